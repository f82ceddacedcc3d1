// The regularised incomplete gamma functions on the log scale. Stan's own have wrong
// or NaN gradients in the shape, and underflow in the tails.
//
// With x = exp(log_x), each tail is x^a exp(-x) / Gamma(a) times a factor near 1 / a
// or 1 / x. The smaller tail is computed, and the larger is its complement.
//
// @cost heavy

/** The 24 Gauss-Legendre nodes on (0, 1). */
row_vector legendre_nodes() {
  return [
    0.0024063900014893447, 0.012635722014345263, 0.0308627239986336,
    0.056792236497799464, 0.08999900701304853, 0.12993790421072282,
    0.17595317403151223, 0.22728926430558022, 0.28310324618697746,
    0.3424786601519183, 0.40444056626319186, 0.4679715535686972,
    0.5320284464313028, 0.5955594337368082, 0.6575213398480817,
    0.7168967538130225, 0.7727107356944198, 0.8240468259684878,
    0.8700620957892772, 0.9100009929869515, 0.9432077635022005,
    0.9691372760013663, 0.9873642779856547, 0.9975936099985107
  ];
}

/** Their weights. */
vector legendre_weights() {
  return [
    0.006170614899994345, 0.01426569431446678, 0.022138719408709706,
    0.02964929245771818, 0.03667324070554008, 0.0430950807659766,
    0.04880932605205696, 0.05372213505798278, 0.05775283402686276,
    0.06083523646390165, 0.06291872817341412, 0.06396909767337601,
    0.06396909767337601, 0.06291872817341412, 0.06083523646390165,
    0.05775283402686276, 0.05372213505798278, 0.04880932605205696,
    0.0430950807659766, 0.03667324070554008, 0.02964929245771818,
    0.022138719408709706, 0.01426569431446678, 0.006170614899994345
  ]';
}

/** c[1] + c[2] x + ... + c[8] x^7 + rest x^8. */
vector eight_terms(vector x, vector c, vector rest) {
  return c[1] + x .* (c[2] + x .* (c[3] + x .* (c[4] + x .* (c[5] + x .* (c[6]
         + x .* (c[7] + x .* (c[8] + x .* rest)))))));
}

/** The lower tail's factor for x up to 3: the sum over k of x^k / (a (a + 1) ... (a + k)). */
vector gamma_series(vector x, real a) {
  vector[24] c = exp(-cumulative_sum(log(a + linspaced_vector(24, 0, 23))));
  vector[rows(x)] rest = eight_terms(x, c[17 : 24], rep_vector(0, rows(x)));
  return eight_terms(x, c[1 : 8], eight_terms(x, c[9 : 16], rest));
}

/** One Newton step toward the s at which the integrand of gamma_integral is exp(-30). */
vector improve_reach(vector s, vector x, real a) {
  vector[rows(s)] grown = x .* expm1(s);
  return s - (grown - a * s - 30) ./ (grown + x - a);
}

/**
 * A tail's factor for x from 3: the integral of exp(a s - x (exp(s) - 1)) over s > 0
 * for the upper tail (side = 1), or over s < 0 for the lower (side = -1).
 */
vector gamma_integral(vector x, real a, vector side) {
  int n = rows(x);
  vector[n] guess = side .* log1p(30 ./ (side .* (x - a) + sqrt(15 * x)));
  vector[n] reach = improve_reach(improve_reach(guess, x, a), x, a);
  matrix[n, 24] s = reach * legendre_nodes();
  return side .* reach .* (exp(a * s - rep_matrix(x, 24) .* (exp(s) - 1)) * legendre_weights());
}

/** log Q(a, x) if upper_tail is 1, log P(a, x) if it is 0. */
vector log_incomplete_gamma(vector log_x, real a, int upper_tail) {
  int n = rows(log_x);
  vector[n] x = exp(log_x);
  vector[n] large = is_positive(log_x - log(3));
  vector[n] large_x = where(large, x, rep_vector(3, n));
  vector[n] above = is_positive(large_x - a);
  vector[n] factor = where(large, gamma_integral(large_x, a, 2 * above - 1),
                           gamma_series((1 - large) .* x, a));
  vector[n] log_tail = a * log_x - x - lgamma(a) + log(factor);
  vector[n] is_upper = large .* above;
  return tail_or_complement(upper_tail ? is_upper : 1 - is_upper, log_tail);
}
