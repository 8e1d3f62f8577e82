"""A budget of measurements: which pairs to ask a costly function for, and the asking."""
