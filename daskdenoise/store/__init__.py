"""Zarr layouts, and tiles in and out of them."""
