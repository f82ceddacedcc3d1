// Helpers for tails. They choose between formulas with masks of 0 and 1, not with
// branches: whole-vector expressions are what both engines run fastest.

/** 1 where x is positive, 0 where it is negative. Its gradient is 0. */
vector is_positive(vector x) {
  return round(inv_logit(x));
}

/** `yes` where mask is 1, `no` where it is 0. Both must be finite. */
vector where(vector mask, vector yes, vector no) {
  return mask .* yes + (1 - mask) .* no;
}

/** x, held between low and high. */
vector clamp(vector x, real low, real high) {
  return fmin(fmax(x, low), high);
}

/** log(p) where mask is 1 and log(1 - p) where it is 0, given log(p). */
vector tail_or_complement(vector mask, vector log_p) {
  return where(mask, log_p, log1m_exp(log_p));
}

/**
 * log(F) = log(1 - exp(-H)), given the log of the cumulative hazard H.
 * F equals H to the last digit below the clamp, and 1 above it.
 */
vector log_failure_from_hazard(vector log_H) {
  return log1m_exp(-exp(clamp(log_H, -37.1, 6.5))) + fmin(log_H + 37.1, 0);
}

/** log(1 - Phi(w)): erfc up to |w| = 25, and its asymptotic series beyond. */
vector log_normal_tail(vector w) {
  int n = rows(w);
  vector[n] upper_side = is_positive(w);
  vector[n] distance = (2 * upper_side - 1) .* w;
  vector[n] far = is_positive(distance - 25);
  vector[n] x = where(far, distance, rep_vector(25, n));
  vector[n] r = inv_square(x);
  vector[n] series = log1p(r .* (-1 + r .* (3 + r .* (-15 + r .* (105 - 945 * r)))))
                     - 0.5 * square(x) - log(x * sqrt(2 * pi()));
  vector[n] direct = log(0.5 * erfc((1 - far) .* distance / sqrt2()));
  return tail_or_complement(upper_side, where(far, series, direct));
}
