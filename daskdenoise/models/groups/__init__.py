"""Groups: a block model, with each vertex's chance of belonging to each."""
