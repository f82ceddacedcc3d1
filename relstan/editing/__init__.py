"""Tools for users who edit the Stan: a new family, its checks, and the whole program."""
