"""The paper's procedures as Dask graphs."""
