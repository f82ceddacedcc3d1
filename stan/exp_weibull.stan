// Exponentiated Weibull lifetimes, with u = t / scale. Weibull at power = 1.
// The hazard is a bathtub when shape > 1 and shape * power < 1.
//
// @parameter shape: positive, prior lognormal(0, 2.5)
// @parameter power: positive, prior lognormal(0, 1)
functions {
  #include include/functions.stan

  /** F(u) = (1 - exp(-u^shape))^power */
  vector log_failure(vector log_u, vector theta) {
    real shape = theta[1];
    real power = theta[2];
    return power * log_failure_from_hazard(shape * log_u);
  }

  /** f(u) = power (1 - exp(-u^shape))^(power - 1) shape u^(shape - 1) exp(-u^shape) */
  vector log_density(vector log_u, vector theta) {
    real shape = theta[1];
    real power = theta[2];
    vector[rows(log_u)] w = shape * log_u;
    return log(power * shape) + (power - 1) * log_failure_from_hazard(w) + w - log_u - exp(w);
  }

  /** R(u) = 1 - F(u), which is power * exp(-u^shape) above the cap */
  vector log_survival(vector log_u, vector theta) {
    real shape = theta[1];
    vector[rows(log_u)] w = shape * log_u;
    vector[rows(log_u)] capped = fmin(w, 4.1);
    return log1m_exp(log_failure(capped / shape, theta)) + (exp(capped) - exp(w));
  }
}
#include include/program.stan
