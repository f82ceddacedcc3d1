/** The link: log(scale), given the linear predictor X * beta. */
vector link_log_scale(vector predictor) {
  return predictor;
}
