"""Blocks of pairs, exactly symmetric.

A model's rounding depends on which vertex of a pair comes first, and SciPy and scikit-bio reject
a matrix that is off in the last bit. So each pair is worked out one way round, and copied.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from daskdenoise.config.budget import size_text
from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.runtime.memory_limit import memory_limit

if TYPE_CHECKING:
    import dask.array

Query: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Pairs are worked out in tiles of this edge, or as many, which bounds the temporaries.
EDGE = 1024
LISTED_PAIRS = 256  # Looked up at once, which costs a block of their square.
# One answer may take this share of the machine's memory.
LARGEST_ANSWER = 0.25


def block(query: Query, rows: np.ndarray, cols: np.ndarray, dtype: type = float) -> np.ndarray:
    """Return ``query(rows, cols)``. Swapping `rows` and `cols` gives exactly the transpose."""
    values: np.ndarray = np.empty((len(rows), len(cols)), dtype)
    if np.array_equal(rows, cols):
        _fill_square(values, query, rows)
    elif (len(rows), rows.tobytes()) < (len(cols), cols.tobytes()):
        _fill_wide(values, query, rows, cols)
    else:
        _fill_wide(values.T, query, cols, rows)
    return values


def of_pairs(query: Query, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the query's value for each pair ``(u[i], v[i])``, as float32."""
    values = np.empty(len(u), np.float32)
    for some in map(as_slice, spans(len(u), LISTED_PAIRS)):
        (rows, i), (cols, j) = (np.unique(end[some], return_inverse=True) for end in (u, v))
        values[some] = query(rows, cols)[i, j]
    return values


def check_size(rows: int, cols: int, itemsize: int) -> None:
    size, limit = rows * cols * itemsize, LARGEST_ANSWER * memory_limit()
    if size > limit:
        raise InputError(
            f"{rows:,} x {cols:,} values take {size_text(size)}, over the {size_text(limit)} "
            "allowed here. Ask for fewer rows, or use neighbours(), to_dask() or export()."
        )


def lazy_matrix(query: Query, n: int, edge: int) -> "dask.array.Array":
    """Return all pairs as a Dask array, worked out chunk by chunk when it is used."""
    import dask
    import dask.array as da

    vertices = da.arange(n, chunks=edge)
    shared = dask.delayed(query, traverse=False)  # One copy in the graph, not one per chunk.
    arguments = shared, None, vertices, "i", vertices, "j"
    return da.blockwise(block, "ij", *arguments, meta=np.empty((0, 0)), token="distances")


def _fill_square(values: np.ndarray, query: Query, vertices: np.ndarray) -> None:
    edges = [as_slice(span) for span in spans(len(vertices), EDGE)]
    for at, down in enumerate(edges):
        values[down, down] = _mirrored(query(vertices[down], vertices[down]))
        for across in edges[at + 1 :]:
            values[down, across] = tile = query(vertices[down], vertices[across])
            values[across, down] = tile.T


def _fill_wide(values: np.ndarray, query: Query, rows: np.ndarray, cols: np.ndarray) -> None:
    for down in map(as_slice, spans(len(rows), EDGE)):
        for across in map(as_slice, spans(len(cols), EDGE**2 // max(len(rows[down]), 16))):
            values[down, across] = query(rows[down], cols[across])
    # Vertices on both sides have their pairs twice.
    _, in_rows, in_cols = np.intersect1d(rows, cols, return_indices=True)
    for span in spans(len(in_rows), max(1, EDGE**2 // max(len(in_rows), 1))):
        these, onward = as_slice(span), slice(span.start, None)
        upper = values[np.ix_(in_rows[these], in_cols[onward])]
        upper[:, : len(span)] = _mirrored(upper[:, : len(span)])
        values[np.ix_(in_rows[these], in_cols[onward])] = upper
        values[np.ix_(in_rows[onward], in_cols[these])] = upper.T


def _mirrored(square: np.ndarray) -> np.ndarray:
    return np.where(np.tri(len(square), dtype=bool), square.T, square)
