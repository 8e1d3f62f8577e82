"""Random-walk profiles, for sparse 0/1 graphs and counts."""
