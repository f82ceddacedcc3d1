"""From files and tables to lifetimes and design matrices."""
