"""Points in a flat or evenly curved space."""
