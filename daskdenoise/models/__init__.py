"""The families of models that enter the contest."""
