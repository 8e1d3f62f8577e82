"""The steps of the fit as Dask graphs."""
