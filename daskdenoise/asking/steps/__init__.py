"""The rounds of asking, as Dask graphs."""
