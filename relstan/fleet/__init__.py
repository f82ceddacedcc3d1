"""Fitting one model to each of many groups."""
