// The functions that every family shares. The family itself defines log_density,
// log_survival and log_failure of u = t / scale, each taking (vector log_u, vector theta).
#include include/numerics.stan
#include include/link.stan
#include include/likelihood.stan
#include include/priors.stan
#include include/coordinates.stan
#include include/draws.stan
