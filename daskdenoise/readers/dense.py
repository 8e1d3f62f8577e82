"""A full matrix into a dense graph, tile by tile and as given: the survey compares its halves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from math import isqrt
from typing import Any, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_array, as_slice, spans
from daskdenoise.readers.glance import Glance
from daskdenoise.readers.intake import Intake, Reading, check_replicates, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.screening import Codes, screen
from daskdenoise.readers.values import Narrowing, as_numbers, check_dtype, out_of_range
from daskdenoise.store.dense import DenseGraph, create_dense, fits_bytes, tile_edge

Block: TypeAlias = Callable[[range, range], Any]
Tiles: TypeAlias = Iterator[tuple[range, range, Any]]

# Tiles of a Dask array computed together: 270 MB as float64.
LAZY_TILES = 8


def check_square(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"the input has shape {tuple(shape)}, which is not square. Give one row and one "
            "column per vertex, or name an edge list's columns with --columns (columns=)."
        )
    if shape[0] == 0:
        raise InputError("the input is empty. Give measurements between pairs of vertices.")
    return int(shape[0])


def read_array(
    array: Any, intake: Intake, names: list[str] | None = None, order: np.ndarray | None = None
) -> Reading:
    """Read anything that slices like a NumPy array. `order` gives each vertex's column."""
    check_dtype(array.dtype)
    if len(array.shape) == 1:
        return _read_condensed(array, intake, names)
    if len(array.shape) == 3:
        return _read_stack(array, intake, names, order)
    n = check_square(array.shape)
    return read_blocks(_blocks_of(array, order), n, intake, names)


def _blocks_of(array: Any, order: np.ndarray | None, *before: int) -> Block:
    def block(rows: range, cols: range) -> Any:
        if order is None:
            return array[*before, as_slice(rows), as_slice(cols)]
        return array[*before, as_slice(rows)][:, order[as_slice(cols)]]

    return _computing(block, array.shape[-1]) if hasattr(array, "compute") else block


def _read_stack(
    array: Any, intake: Intake, names: list[str] | None, order: np.ndarray | None
) -> Reading:
    count, rows, cols = array.shape
    if rows != cols or not count:
        raise InputError(
            f"the input has shape {tuple(array.shape)}, which is not square, nor a stack of square "
            "matrices. Put replicates along the first axis: replicates x vertices x vertices."
        )
    check_replicates(count)
    n, parts = check_square((rows, cols)), []
    for at in range(count):
        own = replace(intake, url=f"{intake.url}/{at}")
        try:
            parts.append(read_blocks(_blocks_of(array, order, at), n, own, names))
        except InputError as error:
            raise InputError(f"replicate {at + 1}: {error}") from None
    return replace(parts[0], replicates=[part.graph for part in parts])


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


def read_blocks(block: Block, n: int, intake: Intake, names: list[str] | None) -> Reading:
    check_vertices(n, dense=True)
    url, codes = f"{intake.url}/matrix", intake.missing_numbers()

    def noting(rows: range, cols: range) -> Any:
        values = as_numbers(block(rows, cols))
        if rows.start == cols.start == 0:
            intake.diagonal = np.diag(values).tolist()
        return values

    graph = write_tiles(lambda: _tiles(noting, n), n, url, names, codes)
    return finish_dense(graph, intake, names)


def read_rows(
    rows: Callable[[], Iterable[np.ndarray]],
    n: int,
    intake: Intake,
    names: list[str] | None,
    bounds: Callable[[], Iterable[np.ndarray] | None] = lambda: None,
) -> Reading:
    """Read a matrix that comes one full row at a time. `rows` may be called again to start over.

    `bounds` is asked afterwards, for the rows of bounds if there are any.
    """
    check_vertices(n, dense=True)
    graph = write_tiles(
        lambda: tiles_of_rows(rows(), n), n, f"{intake.url}/matrix", names, intake.missing_numbers()
    )
    if bounds() is not None:
        graph = with_side(graph, "bounds", lambda: tiles_of_rows(bounds() or (), n))
    return finish_dense(graph, intake, names)


def with_side(graph: DenseGraph, name: str, tiles: Callable[[], Tiles]) -> DenseGraph:
    write_tiles(tiles, graph.n, graph.side(name).url, None)
    return replace(graph, sides=(*graph.sides, name))


def tiles_of_rows(rows: Iterable[np.ndarray], n: int) -> Tiles:
    edge = tile_edge(n)
    stripe = np.empty((edge, n), np.float32)
    for vertex, row in enumerate(rows):
        at = vertex % edge
        stripe[at] = row
        if at == edge - 1 or vertex == n - 1:
            for cols in spans(n, edge):
                yield range(vertex - at, vertex + 1), cols, stripe[: at + 1, as_slice(cols)]


def write_tiles(
    tiles: Callable[[], Tiles],
    n: int,
    url: str,
    names: list[str] | None,
    codes: Sequence[float] = (),
) -> DenseGraph:
    """Store bytes if the first tile fits them, and start again with floats if a later does not."""
    write = partial(_write, n=n, url=url, names=names, codes=codes)
    return write(tiles(), True) or write(tiles(), False)


def _write(
    tiles: Tiles, try_bytes: bool, n: int, url: str, names: list[str] | None, codes: Sequence[float]
) -> Any:
    graph, as_bytes, narrow = None, False, Narrowing()
    for rows, cols, given in tiles:
        given = as_numbers(given)
        values = narrow(given)
        if codes:
            values = np.where(np.isin(values, codes), np.float32("nan"), values)
        if rows == cols:
            values = values.copy()
            np.fill_diagonal(values, np.nan)
        if np.isinf(values).any():
            row, col = np.argwhere(np.isinf(values))[0]
            ends = [shown(names[at]) if names else at for at in (rows[row], cols[col])]
            raise out_of_range(f"row {ends[0]}, column {ends[1]}", given[row, col])
        if graph is None:
            as_bytes = try_bytes and fits_bytes(values[:1]) and fits_bytes(values)
            graph = create_dense(url, n, as_bytes, len(rows))
        elif as_bytes and not fits_bytes(values):
            return None
        graph.write(rows, cols, values)
    narrow.check()
    return graph


def _tiles(block: Block, n: int) -> Tiles:
    runs = spans(n, tile_edge(n))
    return ((rows, cols, block(rows, cols)) for rows in runs for cols in runs)


def finish_dense(graph: DenseGraph, intake: Intake, names: list[str] | None) -> Reading:
    """A matrix leaves no pair out, so its gaps stay missing unless the user calls them zero."""
    intake.summary.setdefault("layout", "matrix")
    intake.summary["absent"] = intake.options.absent or "missing"
    if not graph.ours and (given := intake.missing_numbers()):
        graph = _copy(graph, graph.read, f"{intake.url}/matrix", names, given)
        intake.summary.pop("in_place", None)
    codes = (
        screen(Glance.of_matrix(graph, intake.diagonal), intake, bool(graph.sides))
        if intake.screened
        else Codes([])
    )
    if intake.options.absent != "zero" and not codes.values:
        return intake.finish(graph, names)

    def block(rows: range, cols: range) -> np.ndarray:
        values = graph.read(rows, cols)
        if intake.options.absent == "zero":
            # A gap opposite a measurement stays, or the mean of the two would halve it.
            values = np.where(np.isnan(values) & ~(abs(graph.read(cols, rows).T) > 0), 0, values)
        return codes.blank(values, as_array(rows)[:, None], as_array(cols))

    intake.summary.pop("in_place", None)
    return intake.finish(_copy(graph, block, f"{intake.url}/filled", names), names)


def _copy(
    graph: DenseGraph, block: Block, url: str, names: list[str] | None, codes: Sequence[float] = ()
) -> DenseGraph:
    copy = write_tiles(lambda: _tiles(block, graph.n), graph.n, url, names, codes)
    for name in graph.sides:
        copy = with_side(copy, name, partial(_tiles, graph.side(name).read, graph.n))
    return copy


def condensed_vertices(length: int) -> int | None:
    """Return the n that has `length` pairs, if there is one."""
    n = (1 + isqrt(1 + 8 * length)) // 2
    return n if length and n * (n - 1) // 2 == length else None


def _read_condensed(vector: Any, intake: Intake, names: list[str] | None) -> Reading:
    n = condensed_vertices(int(vector.shape[0]))
    if n is None:
        raise InputError(
            f"the input is a vector of {vector.shape[0]:,} values: not square, and not the "
            "n(n-1)/2 values that scipy's pdist returns. Give a square matrix."
        )

    def rows() -> Iterator[np.ndarray]:
        start, narrow, held, held_from = 0, Narrowing(), np.empty(0), 0
        for vertex in range(n):
            stop = start + n - 1 - vertex
            if stop > held_from + len(held):  # One slice of a lazy array serves many rows.
                part = vector[start : min(start + tile_edge(n) ** 2 + n, vector.shape[0])]
                held = narrow(as_numbers(part.compute() if hasattr(part, "compute") else part))
                held_from = start
            row = np.full(n, np.nan, np.float32)
            row[vertex + 1 :] = held[start - held_from : stop - held_from]
            start = stop
            yield row
        narrow.check()

    intake.summary["layout"] = "condensed vector"
    return read_rows(rows, n, intake, names)
