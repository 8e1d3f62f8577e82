"""Each vertex as a convex mix of a few clusters."""
