// The data, parameters and model that every family shares. docs/stan.md describes them.
//
// @program 2
data {
  // The terms of the likelihood, sorted into blocks of one kind (see likelihood.stan).
  // A negative count divides by its term, for a row that was truncated.
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  int<lower=0, upper=1> has_offset;
  vector[has_offset ? N : 0] log_offset;
  vector[N] log_time;
  vector[N] width;
  vector[N] count;
  int<lower=0> n_blocks;
  array[n_blocks] int kind;
  array[n_blocks] int first;
  array[n_blocks] int last;
  array[n_blocks] int stratum;

  // The batches of all the groupings are numbered together. `batch` has each term's batch in
  // the first grouping, then in the second, and `batch_spread` the estimate of each one's log SD.
  int<lower=0> n_groupings;
  int<lower=0> n_batches;
  array[n_groupings * N] int batch;
  array[n_batches] int batch_spread;

  // The field model's options (see field.stan).
  int<lower=1> parts;
  int<lower=0, upper=1> has_threshold;
  int<lower=0, upper=1> has_defective;
  int<lower=0, upper=1> has_dead;
  int<lower=0, upper=1> guard;

  // Earlier spells, in the order of their terms. Each counts as its length times the ratio of
  // the term's scale to its own, and a term's time is the sum of those and of its own time.
  int<lower=0> n_spells;
  matrix[n_spells, K] spell_X;
  vector[n_spells] spell_offset;
  vector[n_spells] spell_length;
  array[n_spells > 0 ? N + 1 : 0] int spells_before;
  vector[n_spells > 0 ? N : 0] own_time;
  vector[n_spells > 0 ? N : 0] own_span;

  // Repairs (see repairs.stan). If they are imperfect, `repair_factor` says which estimate that
  // is, and a term's time is its run since the last repair, and that share of the age `restored`.
  real likelihood_constant;
  int<lower=0> repair_factor;
  vector[repair_factor > 0 ? N : 0] run_time;
  vector[repair_factor > 0 ? N : 0] restored;

  // The P estimates: beta, then the family's free parameters (their logs, if positive),
  // slopes on those, and the logs of the batch SDs. The family's parameters are linear in
  // the estimates, with one set for each stratum of their covariates.
  int<lower=1> P;
  int<lower=0> n_theta;
  int<lower=1> n_strata;
  vector[n_theta] positive;
  matrix[n_theta * n_strata, P] theta_design;
  vector[n_theta * n_strata] theta_offset;

  // One prior for each estimate (see priors.stan).
  int<lower=0, upper=1> use_prior;
  int<lower=0, upper=1> use_jacobian;
  array[P] int prior_kind;
  array[P] int prior_power;
  array[P] vector[3] prior_arguments;
  real prior_constant;

  // The sampler's coordinates (see coordinates.stan).
  int<lower=0, upper=1> use_bounds_jacobian;
  array[P] int sides;
  vector[P] low;
  vector[P] high;
  vector[P] origin;
  matrix[P, P] basis;
  matrix[P, P] uncentre;
  int<lower=0> anchor_steps;
  real anchor_log_p;

  // The map that straightens a bent posterior (see warp.stan). With no splines there is none.
  int<lower=0> n_splines;
  int<lower=0> n_walls;
  matrix[n_splines > 0 ? P : 0, P] warp_frame;
  matrix[n_walls, P] warp_walls;
  vector[n_splines > 0 ? 52 : 0] warp_driver;
  vector[n_splines > 0 ? 5 : 0] warp_grid;
  matrix[n_splines > 0 ? (P - 1) * (P + 17) : 0, n_splines] warp_table;
  matrix[n_splines > 0 ? P - 1 : 0, 17] warp_behind;

  // Each batch effect is centred as far as its data allow. Their log information and their best
  // value are linear in the first P coordinates, which come from the warp or from `leading_map`.
  int<lower=0, upper=1> is_centred;
  matrix[is_centred * n_batches, P + 1] batch_information;
  matrix[is_centred * n_batches, P + 1] batch_centre;
  matrix[is_centred * P, P + 1] leading_map;
}
parameters {
  vector[P + n_batches] raw;
}
transformed parameters {
  vector[P] estimates;
  vector[K] beta;
  vector[n_theta * n_strata] theta;
  real log_prior = prior_constant - 0.5 * n_batches * log(2 * pi());
  real log_likelihood = likelihood_constant;
  real log_jacobian = 0;
  {
    vector[P] point = raw[1 : P];
    if (n_splines > 0) {
      vector[P + 1] warped = warp_point(raw[1 : P], warp_frame, warp_walls, warp_driver,
                                        warp_grid, warp_table, warp_behind);
      point = warped[1 : P];
      log_jacobian += warped[P + 1];
    } else if (is_centred) {
      point = leading_map * append_row(raw[1 : P], 1);
    }
    if (use_bounds_jacobian) {
      for (p in 1 : P) {
        if (sides[p] > 0) log_jacobian += log_bounds_slope(point[p], sides[p], low[p], high[p]);
      }
    }
    vector[P] centred = origin + basis * within_bounds(point, sides, low, high);
    estimates = uncentre * centred;
    if (n_theta > 0) {
      theta = family_parameters(theta_offset + theta_design * estimates, positive, n_strata);
    }
    if (anchor_steps > 0) {
      // The first coordinate is the log of the B-life that has a prior.
      real log_u = log_quantile(anchor_log_p, stratum_parameters(theta, n_theta, n_strata),
                                anchor_steps);
      estimates[1] -= log_u;
    }
    beta = estimates[1 : K];

    if (use_prior) {
      for (p in 1 : P) {
        if (prior_kind[p] == 12) {
          log_prior += beta_lpdf(centred[p] | prior_arguments[p][1], prior_arguments[p][2]);
        } else {
          log_prior += log_prior_term(centred[p], prior_kind[p], prior_arguments[p],
                                      prior_power[p], use_jacobian);
        }
      }
    }

    vector[N] predictor = X * beta;
    if (n_batches > 0) {
      vector[n_batches] z = tail(raw, n_batches);
      vector[n_batches] spread = exp(estimates)[batch_spread];
      if (is_centred) {
        vector[n_batches] gain = spread .* exp(batch_information * append_row(point, 1));
        vector[n_batches] log_shrink = -0.5 * log1p(spread .* gain);
        vector[n_batches] shrink = exp(log_shrink);
        z = shrink .* (shrink .* gain .* (batch_centre * append_row(point, 1)) + z);
        log_jacobian += sum(log_shrink);
      }
      log_prior -= 0.5 * dot_self(z);
      vector[n_batches] effect = spread .* z;
      for (g in 1 : n_groupings) {
        predictor += effect[batch[(g - 1) * N + 1 : g * N]];
      }
    }
    vector[N] log_scale = link_log_scale(predictor);
    if (has_offset) log_scale += log_offset;
    vector[N] log_age = log_time;
    vector[N] log_span = width;
    if (n_spells > 0) {
      vector[n_spells + 1] carried = cumulative_sum(
        append_row(0, spell_length .* exp(spell_X * beta + spell_offset)));
      vector[N] age = own_time + (carried[spells_before[2 : N + 1]] - carried[spells_before[1 : N]]);
      log_age = log(age);
      log_span = log1p(own_span ./ age);
    }
    if (repair_factor > 0) log_age = log(run_time + estimates[repair_factor] * restored);
    for (b in 1 : n_blocks) {
      int i = first[b];
      int j = last[b];
      vector[n_theta] own = stratum_parameters(theta, n_theta, stratum[b]);
      if (kind[b] > 7) {
        log_likelihood += dot_product(
          count[i : j],
          log_expected_repairs(kind[b], log_age[i : j] - log_scale[i : j], log_span[i : j], own));
      } else if (parts + has_threshold + has_defective + has_dead > 1) {
        log_likelihood += dot_product(
          count[i : j],
          field_log_likelihood(kind[b], log_age[i : j], log_span[i : j], log_scale[i : j], own,
                               parts, has_threshold, has_defective, has_dead, guard));
      } else {
        log_likelihood += dot_product(
          count[i : j],
          row_log_likelihood(kind[b], log_age[i : j], log_span[i : j], log_scale[i : j], own));
      }
    }
  }
}
model {
  target += log_likelihood;
  target += log_jacobian;
  if (use_prior) {
    target += log_prior;
  }
}
