"""Text tables, plots and the report."""
