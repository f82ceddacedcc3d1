"""Adaptive independence Metropolis: a proposal is fitted to the posterior, and then held fixed."""
