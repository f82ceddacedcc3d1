    // centred: the estimates as the priors take them, with a default prior's intercept at the
    // covariates' means.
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
    if (has_logits) {
      theta = where(is_positive(1e300 * logit_width - 1),
                    logit_low + logit_width .* inv_logit(theta), theta);
    }
    if (anchor_steps > 0) {
      // centred[1] is the log of a B-life, and log(scale) = log(B-life) - log(u).
      real log_u = log_quantile(anchor_log_p, stratum_parameters(theta, n_theta, n_strata),
                                anchor_steps);
      estimates[1] -= log_u;
    }
    beta = estimates[1 : K];

    // batch_effect = SD z. Partial centring, for a batch with information I and best effect m:
    //   z = shrink (shrink SD I m + raw),  shrink = 1 / sqrt(1 + SD^2 I)
    // A nested batch passes shrink^2 of its I and I m up to its parent, whose effect then lowers m.
    vector[n_batches] batch_z;
    vector[n_batches] batch_effect;
    if (n_batches > 0) {
      vector[n_batches] spread = exp(estimates)[batch_spread];
      batch_z = tail(raw, n_batches);
      if (is_centred) {
        vector[n_batches] direct = exp(batch_information * append_row(point, 1));
        vector[n_batches] direct_pull = direct .* (batch_centre * append_row(point, 1));
        vector[n_batches] information = direct;
        vector[n_batches] pull = direct_pull;
        for (level in 1 : n_nestings) {
          vector[n_batches] damping = 1 + square(spread) .* information;
          vector[n_batches + 1] informed = cumulative_sum(
            append_row(0, (information ./ damping)[by_parent]));
          vector[n_batches + 1] pulled = cumulative_sum(append_row(0, (pull ./ damping)[by_parent]));
          information = direct + (informed[children_before[2 : n_batches + 1]]
                                  - informed[children_before[1 : n_batches]]);
          pull = direct_pull + (pulled[children_before[2 : n_batches + 1]]
                                - pulled[children_before[1 : n_batches]]);
        }
        vector[n_batches] log_shrink = -0.5 * log1p(square(spread) .* information);
        vector[n_batches] shrink = exp(log_shrink);
        vector[n_batches] gain = square(shrink) .* spread;
        vector[n_batches] alone = gain .* pull + shrink .* batch_z;
        vector[n_batches] inherited = rep_vector(0, n_batches);
        batch_z = alone;
        for (level in 1 : n_nestings) {
          inherited = append_row(0, inherited + spread .* batch_z)[batch_parent];
          batch_z = alone - gain .* information .* inherited;
        }
        log_jacobian += sum(log_shrink);
      }
      batch_effect = spread .* batch_z;
    }
