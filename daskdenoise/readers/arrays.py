"""Anything that slices like a NumPy array: a matrix, a condensed vector, or a stack of either."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import MIN_VERTICES
from daskdenoise.graph.protocol import as_slice
from daskdenoise.readers.condensed import condensed_vertices, read_condensed, settle_order
from daskdenoise.readers.dense import Block, check_square, not_square, read_blocks
from daskdenoise.readers.intake import Intake, Reading, check_replicates
from daskdenoise.readers.values import as_numbers, check_dtype
from daskdenoise.store.dense import tile_edge

# Tiles of a Dask array computed together: 270 MB as float64.
LAZY_TILES = 8


def read_array(
    array: Any, intake: Intake, names: list[str] | None = None, order: np.ndarray | None = None
) -> Reading:
    """`order` gives each vertex's column."""
    check_dtype(array.dtype)
    shape = tuple(map(int, array.shape))
    if len(shape) == 3 and shape[0] and shape[1] == shape[2]:
        n = check_square(shape[1:])
        return _read_stack(
            shape[0], intake, lambda at, own: read_blocks(_blocks(array, order, at), n, own, names)
        )
    if len(shape) == 1 and (size := condensed_vertices(shape[0])):
        settle_order(array, size, intake)
        return read_condensed(array, size, intake, names)
    if is_stack_of_vectors(shape):
        return _read_vectors(array, intake, names)
    return read_blocks(_blocks(array, order), check_square(shape), intake, names)


def is_stack_of_vectors(shape: tuple[int, ...]) -> bool:
    """Whether it could be one. Narrower tables are far more often coordinates, or edge lists."""
    oblong = len(shape) == 2 and 0 < shape[0] != shape[1]
    return oblong and (condensed_vertices(shape[1]) or 0) >= MIN_VERTICES


def _read_vectors(array: Any, intake: Intake, names: list[str] | None) -> Reading:
    """A table of features may have such a width by chance, but its columns show no geometry."""
    (count, length), n = array.shape, condensed_vertices(array.shape[1]) or 0
    if not settle_order(array, n, intake):
        confirm = (
            f"If each row holds the {length:,} pairs of {n:,} vertices, say in which order, with "
            "--triangle upper (as from SciPy's pdist) or lower (triangle=)."
        )
        if count > length:
            raise InputError(f"{not_square(array.shape)} {confirm}")
        intake.warn(f"The rows were read as condensed vectors, but show no geometry. {confirm}")
    return _read_stack(count, intake, lambda at, own: read_condensed(array, n, own, names, at))


def _read_stack(count: int, intake: Intake, read: Callable[[int, Intake], Reading]) -> Reading:
    check_replicates(count)
    parts = []
    for at in range(count):
        try:
            parts.append(read(at, replace(intake, url=f"{intake.url}/{at}")))
        except InputError as error:
            raise InputError(f"replicate {at + 1}: {error}") from None
    return replace(parts[-1], replicates=[part.graph for part in parts])


def _blocks(array: Any, order: np.ndarray | None, *before: int) -> Block:
    def block(rows: range, cols: range) -> Any:
        if order is None:
            return array[*before, as_slice(rows), as_slice(cols)]
        return array[*before, as_slice(rows)][:, order[as_slice(cols)]]

    return _computing(block, array.shape[-1]) if hasattr(array, "compute") else block


def _computing(block: Block, n: int) -> Block:
    """Compute several tiles of a row at once, since a lazy array's chunks often span them."""
    width = LAZY_TILES * tile_edge(n)

    @lru_cache(maxsize=1)
    def computed(rows: range, start: int) -> np.ndarray:
        return as_numbers(block(rows, range(start, min(start + width, n))).compute())

    def tile(rows: range, cols: range) -> np.ndarray:
        skip = cols.start % width
        return computed(rows, cols.start - skip)[:, skip : skip + len(cols)]

    return tile
