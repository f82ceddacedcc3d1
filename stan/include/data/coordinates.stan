  // Bounds, and a linear map that centres and scales the estimates (see steps/coordinates.stan).
  int<lower=0, upper=1> use_bounds_jacobian;
  array[P] int sides;  // 0 if unbounded, or as within_bounds names them
  vector[P] low;
  vector[P] high;
  vector[P] origin;
  matrix[P, P] basis;
  matrix[P, P] uncentre;

  // A prior on a B-life.
  int<lower=0> anchor_steps;  // of Newton's method for that quantile, or 0 for no such prior
  real anchor_log_p;          // the log of the fraction failed

  // Partial centring. A batch's log information and best effect are linear in the first P
  // coordinates, which come from the transport map or else from leading_map.
  int<lower=0, upper=1> is_centred;
  matrix[is_centred * n_batches, P + 1] batch_information;
  matrix[is_centred * n_batches, P + 1] batch_centre;
  matrix[is_centred * P, P + 1] leading_map;

  // Where each grouping lies within the next, a batch is centred given those that hold it.
  int<lower=0> n_nestings;
  array[n_nestings > 0 ? n_batches : 0] int batch_parent;         // 1 for none, or its number + 1
  array[n_nestings > 0 ? n_batches : 0] int by_parent;            // the batches, in that order
  array[n_nestings > 0 ? n_batches + 1 : 0] int children_before;  // where each one's children start
