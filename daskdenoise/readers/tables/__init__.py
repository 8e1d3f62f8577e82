"""Rows of text cells, from a text file or a worksheet, into a matrix or an edge list."""
