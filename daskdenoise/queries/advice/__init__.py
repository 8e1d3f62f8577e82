"""Which pairs to measure next. `posterior.py` has the score, and `plan.py` makes the list."""
