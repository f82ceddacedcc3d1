"""Comparing methods, priors and models."""
