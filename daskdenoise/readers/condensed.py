"""Condensed vectors: one triangle of a matrix, row by row, without the diagonal.

SciPy, R and MATLAB list the pairs (0,1), (0,2), (0,3)..., which is the upper triangle. NumPy's
`tril_indices` and nilearn list (1,0), (2,0), (2,1)..., the lower one. A vector does not say which.
"""

from collections.abc import Iterator
from math import isqrt
from typing import Any

import numpy as np

from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.readers.dense import read_rows
from daskdenoise.readers.glance import SQUARE, triangle_skew
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.values import Narrowing, as_numbers
from daskdenoise.store.dense import tile_edge

# In standard errors: a skew that shows a geometry, and a lead that favours one order.
CLEAR = 3.0
# The lower order is taken unasked if its skew is also this many times that of the upper.
DECISIVE_RATIO = 1.5
VALUES_AT_ONCE = 2**22
REPLICATES_COMPARED = 20


def condensed_vertices(length: int) -> int | None:
    """Return the n that has `length` pairs, if there is one."""
    n = (1 + isqrt(1 + 8 * length)) // 2
    return n if length and n * (n - 1) // 2 == length else None


def _loaded(part: Any) -> np.ndarray:
    return as_numbers(part.compute() if hasattr(part, "compute") else part)


def settle_order(array: Any, n: int, intake: Intake) -> bool:
    """Note the order of a vector, or of a stack of them. Return whether there is evidence for it.

    In the wrong order values land on the wrong pairs, and the triangles lose their skew.
    """
    intake.obeyed.add("triangle")
    order = intake.options.triangle or intake.vector_order
    intake.summary["triangle"] = order or "upper"
    if order or not intake.measurements:
        return True
    (upper, chance), (lower, _) = (triangle_skew(square) for square in _squares(array, n))
    upper, lower = abs(upper), abs(lower)
    if lower - upper > CLEAR * chance and lower > DECISIVE_RATIO * upper:
        intake.summary["triangle"] = "lower"
        intake.warn(
            "The values show a geometry only as a lower triangle, in the order (1,0), (2,0), "
            "(2,1)..., and were read so. Confirm that with --triangle lower (triangle='lower'), or "
            "give 'upper' for the order of SciPy's pdist."
        )
    elif lower - upper > chance:
        intake.warn(
            "The values were read in the order of SciPy's pdist, but may fit better as a lower "
            "triangle: (1,0), (2,0), (2,1)... Give --triangle upper or lower (triangle=)."
        )
    return max(upper, lower) > CLEAR * chance


def _squares(array: Any, n: int) -> np.ndarray:
    """Return the matrix among some vertices in each order: for a stack, that of the means."""
    some = np.arange(n)[thinning(n, SQUARE)]
    a, b = np.triu_indices(len(some), 1)
    u, v = some[a], some[b]
    places = np.stack([u * (2 * n - u - 3) // 2 + v - 1, v * (v - 1) // 2 + u])
    sums, counts = np.zeros((2, *places.shape))
    rows = range(min(array.shape[0], REPLICATES_COMPARED))
    for before in [(at,) for at in rows] if len(array.shape) == 2 else [()]:
        for span in spans(array.shape[-1], VALUES_AT_ONCE):
            here = (places >= span.start) & (places < span.stop)
            values = _loaded(array[*before, as_slice(span)])[places[here] - span.start]
            sums[here] += np.where(np.isfinite(values), values, 0)
            counts[here] += np.isfinite(values)
    squares = np.full((2, len(some), len(some)), np.nan)
    squares[:, a, b] = squares[:, b, a] = sums / np.where(counts > 0, counts, np.nan)
    return squares


def read_condensed(
    array: Any, n: int, intake: Intake, names: list[str] | None, *before: int
) -> Reading:
    """Read the vector ``array[*before]``, once its order is settled."""
    lower = intake.summary["triangle"] == "lower"

    def rows() -> Iterator[np.ndarray]:
        start, narrow, held, held_from = 0, Narrowing(), np.empty(0), 0
        for vertex in range(n):
            others = range(vertex) if lower else range(vertex + 1, n)
            stop = start + len(others)
            if stop > held_from + len(held):  # One slice of a lazy array serves many rows.
                end = min(start + tile_edge(n) ** 2 + n, array.shape[-1])
                held, held_from = narrow(_loaded(array[*before, start:end])), start
            row = np.full(n, np.nan, np.float32)
            row[as_slice(others)] = held[start - held_from : stop - held_from]
            start = stop
            yield row
        narrow.check()

    intake.summary["layout"] = "condensed vector"
    return read_rows(rows, n, intake, names)
