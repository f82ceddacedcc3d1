// Lognormal lifetimes, with u = t / scale.
//
// @parameter sigma: positive, prior lognormal(0, 2.5)
// @cost medium
functions {
  #include include/functions.stan

  /** f(u) = phi(log(u) / sigma) / (sigma u) */
  vector log_density(vector log_u, vector theta) {
    real sigma = theta[1];
    return -0.5 * square(log_u / sigma) - log_u - log(sigma * sqrt(2 * pi()));
  }

  /** R(u) = 1 - Phi(log(u) / sigma) */
  vector log_survival(vector log_u, vector theta) {
    real sigma = theta[1];
    return log_normal_tail(log_u / sigma);
  }

  /** F(u) = Phi(log(u) / sigma) */
  vector log_failure(vector log_u, vector theta) {
    real sigma = theta[1];
    return log_normal_tail(-log_u / sigma);
  }
}
#include include/program.stan
