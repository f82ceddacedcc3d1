// Exponential power lifetimes, with u = t / scale.
// The hazard is a bathtub when shape < 1.
//
// @parameter shape: positive, prior lognormal(0, 2.5)
functions {
  #include include/functions.stan

  /** f(u) = shape u^(shape - 1) exp(u^shape) R(u) */
  vector log_density(vector log_u, vector theta) {
    real shape = theta[1];
    vector[rows(log_u)] power = exp(shape * log_u);
    return log(shape) + (shape - 1) * log_u + power - expm1(power);
  }

  /** R(u) = exp(1 - exp(u^shape)) */
  vector log_survival(vector log_u, vector theta) {
    real shape = theta[1];
    return -expm1(exp(shape * log_u));
  }

  /** F(u) = 1 - R(u), which is u^shape below the clamp and 1 above it */
  vector log_failure(vector log_u, vector theta) {
    real shape = theta[1];
    vector[rows(log_u)] w = shape * log_u;
    return log1m_exp(-expm1(exp(clamp(w, -37.1, 1.873)))) + fmin(w + 37.1, 0);
  }
}
#include include/program.stan
