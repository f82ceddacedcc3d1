"""The public models, the one `Fit`, and their comparison."""
