"""Single pairs: the rule that answers for each, and the pass that applies it."""
