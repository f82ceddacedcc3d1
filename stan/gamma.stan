// Gamma lifetimes, with u = t / scale.
//
// @parameter shape: positive, prior lognormal(0, 4)
functions {
  #include include/functions.stan
  #include include/incomplete_gamma.stan

  /** f(u) = u^(shape - 1) exp(-u) / Gamma(shape) */
  vector log_density(vector log_u, vector theta) {
    real shape = theta[1];
    return (shape - 1) * log_u - exp(log_u) - lgamma(shape);
  }

  /** R(u) = Q(shape, u) */
  vector log_survival(vector log_u, vector theta) {
    real shape = theta[1];
    return log_incomplete_gamma(log_u, shape, 1);
  }

  /** F(u) = P(shape, u) */
  vector log_failure(vector log_u, vector theta) {
    real shape = theta[1];
    return log_incomplete_gamma(log_u, shape, 0);
  }
}
#include include/program.stan
