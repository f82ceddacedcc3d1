// Repairs as a Poisson process, whose expected count is the cumulative hazard H = -log R.
//
// @provides repairs

/** log H(u) for kind 8. For kind 9, the log of H(u) less its value `width` earlier in log time. */
vector log_expected_repairs(int kind, vector log_u, vector width, vector theta) {
  vector[rows(log_u)] expected = -log_survival(log_u, theta);
  if (kind == 9) expected += log_survival(log_u - width, theta);
  return log(expected);
}
