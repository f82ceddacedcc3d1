// Generalised log-Burr lifetimes, with u = t / scale.
// Log-logistic at k = 1, and Weibull as k grows.
//
// @parameter sigma: positive, prior lognormal(0, 2.5)
// @parameter k: positive, prior lognormal(0, 2)
functions {
  #include include/functions.stan

  /** f(u) = u^(1 / sigma - 1) (1 + u^(1 / sigma) / k)^(-k - 1) / sigma */
  vector log_density(vector log_u, vector theta) {
    real sigma = theta[1];
    real k = theta[2];
    vector[rows(log_u)] w = log_u / sigma;
    return w - log_u - log(sigma) - (k + 1) * log1p_exp(w - log(k));
  }

  /** R(u) = (1 + u^(1 / sigma) / k)^(-k) */
  vector log_survival(vector log_u, vector theta) {
    real sigma = theta[1];
    real k = theta[2];
    return -k * log1p_exp(log_u / sigma - log(k));
  }

  /** F(u) = 1 - R(u); log(1 + exp(w)) is exp(w) below the floor */
  vector log_failure(vector log_u, vector theta) {
    real sigma = theta[1];
    real k = theta[2];
    vector[rows(log_u)] w = log_u / sigma - log(k);
    return log_failure_from_hazard(log(k * log1p_exp(fmax(w, -37.1))) + fmin(w + 37.1, 0));
  }
}
#include include/program.stan
