"""Links, settings, budgets and errors: what every other part shares."""
