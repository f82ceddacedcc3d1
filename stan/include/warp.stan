// A map from a standard normal onto a bent posterior, from tables that Python has measured.
// Whatever they hold it is a bijection, so it assumes nothing of the family.
//
// @provides warp

/** The heights of n smooth steps at each score z, then their slopes. The ends run on straight. */
matrix warp_steps(vector z, int n) {
  real width = 11.9 / n;
  matrix[rows(z), n] distance = (rep_matrix(z / width, n) - rep_matrix(
    linspaced_row_vector(n, 0.5 - 0.5 * n, 0.5 * n - 0.5), rows(z))) / 0.65;
  row_vector[n] lowest = one_hot_row_vector(n, 1);
  row_vector[n] highest = one_hot_row_vector(n, n);
  vector[rows(z)] below = -3 * (z + 5.95) / width;
  vector[rows(z)] above = 3 * (z - 5.95) / width;
  return append_col(
    0.5 * erfc(-distance / sqrt2()) + (log1p_exp(above) * highest - log1p_exp(below) * lowest) / 3,
    (exp(-0.5 * square(distance)) / (0.65 * sqrt(2 * pi()))
     + inv_logit(above) * highest + inv_logit(below) * lowest) / width);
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
  row_vector[102] first_steps = warp_steps(z[1 : 1], 51)[1];
  vector[51] first_sizes = exp(driver[2 : 52]);
  real first = driver[1] + first_steps[1 : 51] * first_sizes;
  real log_jacobian = grid[5] + log(first_steps[52 : 102] * first_sizes);
  vector[d + 1] point = frame[ : , 1] * first;
  if (d > 0) {
    real place = grid[4] + grid[3] * asinh((first - grid[1]) / (grid[2] * grid[3]));
    vector[rows(table)] given = table * warp_splines(place, cols(table));
    matrix[d, 34] steps = warp_steps(z[2 : d + 1], 17);
    matrix[d, 17] sizes = to_matrix(exp(segment(given, d + 1, 17 * d)), d, 17);
    vector[17] ones = rep_vector(1, 17);
    vector[d] others = head(given, d) + to_matrix(tail(given, d * d), d, d)
                                        * (((steps[ : , 1 : 17] - behind) .* sizes) * ones);
    point += frame[ : , 2 : d + 1] * others;
    if (rows(walls) > 0) {
      point += frame[ : , d + 1] * max(walls * head(append_row([1, first]', others), d + 1));
    }
    log_jacobian += sum(log((steps[ : , 18 : 34] .* sizes) * ones));
  }
  return append_row(point, log_jacobian);
}
