// A path that levels off, as a first-order reaction does. The plateau is its whole change.
//
// @parameter plateau: positive, prior lognormal(0, 1.5)
// @by_unit plateau
// @reading_scale plateau
functions {
  #include include/path_functions.stan

  /** y = start + plateau (1 - exp(-rate x)) */
  vector path(vector x, vector start, vector rate, matrix theta, real direction) {
    return start - direction * theta[ : , 1] .* expm1(-rate .* x);
  }

  /** x = -log(1 - (limit - start) / plateau) / rate, which is infinite if the plateau is short */
  vector first_passage(vector limit, vector start, vector rate, matrix theta, real direction) {
    return -log(fmax(1 - direction * (limit - start) ./ theta[ : , 1], 0)) ./ rate;
  }

  /** The rate at which most of the change has happened by x. */
  real log_usual_rate(real x, real start, real rise, vector theta) {
    return -log(x);
  }
}
#include include/path_program.stan
