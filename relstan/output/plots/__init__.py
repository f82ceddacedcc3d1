"""Plots. Each takes `ax=`, returns what it drew on, and never calls `show`."""
