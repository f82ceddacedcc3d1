// Exponential lifetimes, with u = t / scale.
functions {
  #include include/functions.stan

  /** f(u) = exp(-u) */
  vector log_density(vector log_u, vector theta) {
    return -exp(log_u);
  }

  /** R(u) = exp(-u) */
  vector log_survival(vector log_u, vector theta) {
    return -exp(log_u);
  }

  /** F(u) = 1 - R(u) */
  vector log_failure(vector log_u, vector theta) {
    return log_failure_from_hazard(log_u);
  }
}
#include include/program.stan
