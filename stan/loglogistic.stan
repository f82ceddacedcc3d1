// Log-logistic lifetimes, with u = t / scale.
//
// @parameter sigma: positive, prior lognormal(0, 2.5)
functions {
  #include include/functions.stan

  /** f(u) = u^(1 / sigma - 1) R(u)^2 / sigma */
  vector log_density(vector log_u, vector theta) {
    real sigma = theta[1];
    vector[rows(log_u)] w = log_u / sigma;
    return w - log_u - log(sigma) - 2 * log1p_exp(w);
  }

  /** R(u) = 1 / (1 + u^(1 / sigma)) */
  vector log_survival(vector log_u, vector theta) {
    real sigma = theta[1];
    return -log1p_exp(log_u / sigma);
  }

  /** F(u) = 1 / (1 + u^(-1 / sigma)) */
  vector log_failure(vector log_u, vector theta) {
    real sigma = theta[1];
    return -log1p_exp(-log_u / sigma);
  }
}
#include include/program.stan
