"""Tiles of the observed graph, and sums over them."""
