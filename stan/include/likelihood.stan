/**
 * The two ends of an interval as log probabilities, larger first, on whichever side of
 * the median keeps their digits. The interval is log_u to log_u + width.
 */
matrix interval_ends(vector log_u, vector width, vector theta) {
  int n = rows(log_u);
  vector[n] lower_survival = log_survival(log_u, theta);
  vector[n] upper_failure = log_failure(log_u + width, theta);
  vector[n] late = is_positive(-log2() - lower_survival);
  // Where nothing outlives the upper end, its log survival may overflow: leave it out.
  vector[n] gone = is_positive(1 + 1e280 * fmax(upper_failure, -1))
                   .* is_positive(lower_survival + 600);
  vector[n] upper_survival = log_survival(log_u + (1 - gone) .* width, theta) - 700 * gone;
  return append_col(where(late, lower_survival, upper_failure),
                    where(late, upper_survival, log_failure(log_u, theta)));
}

/** log(F(upper) - F(lower)). */
vector log_interval(vector log_u, vector width, vector theta) {
  matrix[rows(log_u), 2] ends = interval_ends(log_u, width, theta);
  return ends[ : , 1] + log1m_exp(ends[ : , 2] - ends[ : , 1]);
}

/** The same for a narrow interval: where its ends nearly cancel, integrate the density. */
vector log_narrow_interval(vector log_u, vector width, vector theta) {
  int n = rows(log_u);
  matrix[n, 2] ends = interval_ends(log_u, width, theta);
  vector[n] gap = ends[ : , 1] - ends[ : , 2];
  vector[n] cancels = is_positive(0.02 - gap);
  vector[n] middle = log_u + 0.5 * width;
  vector[n] reach = sqrt(0.15) * width;
  vector[n] sides = log_sum_exp(log_density(middle - reach, theta) - reach,
                                log_density(middle + reach, theta) + reach);
  vector[n] three_point = log_sum_exp(sides + log(5), log_density(middle, theta) + log(8))
                          + middle + log(width / 18);
  return where(cancels, three_point, ends[ : , 1] + log1m_exp(-gap - cancels));
}

/**
 * Each row's log likelihood, for rows of one kind.
 *
 * @param kind 1 failed at the time, 2 survived it, 3 failed before it, 4 failed in an
 *   interval from it, 5 the same in a narrow one, 6 entered observation at it
 * @param width log(upper / lower) of an interval
 */
vector row_log_likelihood(int kind, vector log_time, vector width, vector log_scale,
                          vector theta) {
  vector[rows(log_time)] log_u = log_time - log_scale;
  vector[rows(log_time)] result;
  if (kind == 1) {
    result = log_density(log_u, theta) - log_scale;
  } else if (kind == 2) {
    result = log_survival(log_u, theta);
  } else if (kind == 3) {
    result = log_failure(log_u, theta);
  } else if (kind == 4) {
    result = log_interval(log_u, width, theta);
  } else if (kind == 5) {
    result = log_narrow_interval(log_u, width, theta);
  } else {
    result = -log_survival(log_u, theta);
  }
  return result;
}
