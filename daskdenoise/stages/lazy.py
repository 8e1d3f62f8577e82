"""A result's whole matrix as a Dask array, worked out chunk by chunk when it is used."""

import dask
import dask.array as da
import numpy as np

from daskdenoise.kernels.answer import Answer


def lazy_distances(answer: Answer, edge: int) -> da.Array:
    vertices = da.arange(answer.n, chunks=edge)
    shared = dask.delayed(answer, traverse=False)  # One copy in the graph, not one per chunk.
    return da.blockwise(
        Answer.distances,
        "ij",
        *(shared, None, vertices, "i", vertices, "j"),
        meta=np.empty((0, 0)),
        token="distances",
    )
