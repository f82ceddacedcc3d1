"""From a finished run to tables, criteria, descriptions and files."""
