"""Shortest paths along the measured pairs, for graphs that join only neighbours."""
