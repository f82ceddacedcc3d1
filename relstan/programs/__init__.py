"""Stan source: families, priors and includes."""
