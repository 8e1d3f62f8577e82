"""A low-rank model of the means."""
