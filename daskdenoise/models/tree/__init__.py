"""A tree whose leaves are the vertices."""
