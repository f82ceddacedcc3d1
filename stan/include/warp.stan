// A map from a standard normal onto a bent posterior, from tables that Python has measured.
// Whatever they hold it is a bijection, so it assumes nothing of the family.
//
// @provides warp

/** The heights of 17 smooth steps at each score z, then their slopes. The ends run on straight. */
matrix warp_steps(vector z) {
  int n = rows(z);
  matrix[n, 17] distance = (rep_matrix(z, 17)
                            - rep_matrix(linspaced_row_vector(17, -5.6, 5.6), n)) / 0.455;
  row_vector[17] lowest = one_hot_row_vector(17, 1) / 0.7;
  row_vector[17] highest = one_hot_row_vector(17, 17) / 0.7;
  vector[n] below = -4 * (z + 5.95);
  vector[n] above = 4 * (z - 5.95);
  return append_col(
    0.5 * erfc(-distance / sqrt2()) + (log1p_exp(above) * highest - log1p_exp(below) * lowest) / 4,
    exp(-0.5 * square(distance)) / (0.455 * sqrt(2 * pi()))
    + inv_logit(above) * highest + inv_logit(below) * lowest);
}

/** Cubic B-splines on the knots -1 to n - 2, at a place held within the inner ones. */
vector warp_splines(real place, int n) {
  vector[n] distance = abs(fmin(fmax(place, 0), n - 3) - linspaced_vector(n, -1, n - 2));
  vector[n] outer = fmax(2 - distance, 0);
  vector[n] inner = fmax(1 - distance, 0);
  return (outer .* square(outer) - 4 * inner .* square(inner)) / 6;
}

/** The point for the scores z, followed by the log Jacobian. See Warp in warp.py. */
vector warp_point(vector z, matrix frame, matrix walls, vector driver, vector grid,
                  matrix table, matrix behind) {
  int d = rows(z) - 1;
  matrix[d + 1, 34] steps = warp_steps(z);
  matrix[d + 1, 17] heights = steps[ : , 1 : 17] - behind;
  vector[17] first_sizes = exp(driver[2 : 18]);
  real first = driver[1] + heights[1] * first_sizes;
  real log_jacobian = grid[3] + log(steps[1, 18 : 34] * first_sizes);
  vector[d + 1] point = frame[ : , 1] * first;
  if (d > 0) {
    vector[rows(table)] given = table * warp_splines((first - grid[1]) / grid[2], cols(table));
    matrix[d, 17] sizes = to_matrix(exp(segment(given, d + 1, 17 * d)), d, 17);
    vector[17] ones = rep_vector(1, 17);
    vector[d] others = head(given, d) + to_matrix(tail(given, d * d), d, d)
                                        * ((heights[2 : d + 1] .* sizes) * ones);
    point += frame[ : , 2 : d + 1] * others;
    if (rows(walls) > 0) {
      point += frame[ : , d + 1] * max(walls * head(append_row([1, first]', others), d + 1));
    }
    log_jacobian += sum(log((steps[2 : d + 1, 18 : 34] .* sizes) * ones));
  }
  return append_row(point, log_jacobian);
}
