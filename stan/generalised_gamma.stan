// Generalised gamma lifetimes (Stacy's form), with u = t / scale: u^shape is gamma(k).
// Weibull at k = 1, gamma at shape = 1, and lognormal as k grows.
//
// @parameter shape: positive, prior lognormal(0, 2.5)
// @parameter k: positive, prior lognormal(0, 1)
functions {
  #include include/functions.stan
  #include include/incomplete_gamma.stan

  /** f(u) = shape u^(shape k - 1) exp(-u^shape) / Gamma(k) */
  vector log_density(vector log_u, vector theta) {
    real shape = theta[1];
    real k = theta[2];
    return log(shape) + (shape * k - 1) * log_u - exp(shape * log_u) - lgamma(k);
  }

  /** R(u) = Q(k, u^shape) */
  vector log_survival(vector log_u, vector theta) {
    real shape = theta[1];
    real k = theta[2];
    return log_incomplete_gamma(shape * log_u, k, 1);
  }

  /** F(u) = P(k, u^shape) */
  vector log_failure(vector log_u, vector theta) {
    real shape = theta[1];
    real k = theta[2];
    return log_incomplete_gamma(shape * log_u, k, 0);
  }
}
#include include/program.stan
