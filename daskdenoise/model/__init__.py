"""Links, settings, the paper's scales and errors: what every other part shares."""
