// Degradation: y = start + rate x + noise, with a normal start and a lognormal rate for each unit.
//
// A unit's readings enter through their least-squares line, so the cost is that of the units.
// The starts are integrated out, and then drawn given the rest. Each log rate is centred as far as
// its readings allow, which leaves a nearly standard normal score.
functions {
  #include ../include/priors.stan
}
data {
  int<lower=1> J;
  int<lower=1> K;
  matrix[J, K] X;
  vector[J] log_offset;
  real direction;                  // 1 if the paths rise, -1 if they fall
  vector[J] n;
  vector[J] mean_x;
  vector[J] mean_y;
  vector[J] squares_x;             // about the unit's mean
  vector[J] slope;
  real residual_squares;           // of all the units, about their own lines
  vector[J] reference;             // a guess at each rate, which only the coordinates depend on

  // The values: beta, log sd(log rate), start, log sd(start), log noise. Those that are not fixed
  // are the P estimates, and the priors are on those with the intercept at the covariates' means.
  int<lower=1> P;
  vector[K + 4] held;
  matrix[K + 4, P] placement;
  vector[P] origin;
  vector[P] unit;
  array[P] int sides;              // 1 with a lower bound at the origin, 3 with two a unit apart
  array[P] int prior_kind;
  array[P] int prior_power;
  array[P] vector[3] prior_arguments;
}
parameters {
  vector[P + J] raw;
}
transformed parameters {
  vector[K + 4] values;
  vector[J] rate;
  real log_prior = 0;
  real log_rest;
  {
    vector[P] centred = origin + unit .* raw[1 : P];
    real log_jacobian = 0;
    for (p in 1 : P) {
      if (sides[p] == 1) {
        centred[p] = origin[p] + unit[p] * exp(raw[p]);
        log_jacobian += raw[p];
      } else if (sides[p] == 3) {
        centred[p] = origin[p] + unit[p] * inv_logit(raw[p]);
        log_jacobian += log_inv_logit(raw[p]) + log1m_inv_logit(raw[p]);
      }
      log_prior += log_prior_term(centred[p], prior_kind[p], prior_arguments[p], prior_power[p], 1);
    }
    values = held + placement * centred;
    vector[J] typical = X * values[1 : K] + log_offset;
    real spread = exp(values[K + 1]);
    real noise_variance = exp(2 * values[K + 4]);
    vector[J] mean_variance = exp(2 * values[K + 3]) + noise_variance ./ n;
    vector[J] height = direction * (mean_y - values[K + 2]);

    // Given the values, the likelihood is normal in a rate. Near the reference, so is it in the log.
    vector[J] within = squares_x / noise_variance;
    vector[J] precision = within + square(mean_x) ./ mean_variance;
    vector[J] pull = within .* slope * direction + mean_x .* height ./ mean_variance;
    vector[J] information = precision .* square(reference);
    vector[J] variance = inv(information + inv_square(spread));
    vector[J] log_rate = typical + sqrt(variance) .* tail(raw, J) + variance
                         .* (information .* (log(reference) - typical - 1) + reference .* pull);
    rate = exp(log_rate);

    log_rest = log_jacobian + 0.5 * sum(log(variance ./ mean_variance))
               - J * values[K + 1] - 0.5 * dot_self((log_rate - typical) / spread)
               - (sum(n) - J) * values[K + 4] - 0.5 * residual_squares / noise_variance
               - 0.5 * dot_product(within, square(rate - direction * slope))
               - 0.5 * sum(square(height - rate .* mean_x) ./ mean_variance);
  }
}
model {
  target += log_prior + log_rest;
}
