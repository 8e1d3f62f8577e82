"""One Dask graph per step, and the runner that orders and resumes them."""
