"""A full matrix into a dense graph, tile by tile and as given: the survey compares its halves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import isqrt
from typing import Any, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_array, as_slice, spans
from daskdenoise.readers.glance import Glance
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.layers import Layer
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.screening import Codes, screen
from daskdenoise.readers.selection import empty_triangle, in_triangle, kept_vertices
from daskdenoise.readers.values import Narrowing, as_numbers, out_of_range
from daskdenoise.store.dense import DenseGraph, create_dense, fits_bytes, tile_edge

Block: TypeAlias = Callable[[range, range], Any]
Tiles: TypeAlias = Iterator[tuple[range, range, Any]]


def check_square(shape: tuple[int, ...]) -> int:
    if 0 in shape:
        raise InputError("the input is empty. Give measurements between pairs of vertices.")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise not_square(shape)
    return int(shape[0])


def not_square(shape: tuple[int, ...]) -> InputError:
    """Name what the shape most likely holds."""
    shape = tuple(map(int, shape))
    pairs = [size > 20 and isqrt(1 + 8 * size) ** 2 == 1 + 8 * size for size in shape]
    if len(shape) == 1:
        n = (1 + isqrt(1 + 8 * shape[0])) // 2
        cause = (
            f"A vector as from SciPy's pdist has {n * (n - 1) // 2:,} values for {n:,} vertices, "
            f"and {n * (n + 1) // 2:,} for {n + 1:,}. Check that it is complete, or give a matrix."
        )
    elif len(shape) == 3:
        cause = "Put replicates along the first axis: replicates x vertices x vertices."
    elif len(shape) != 2:
        cause = "Give vertices x vertices, or replicates x vertices x vertices."
    elif abs(shape[0] - shape[1]) == 1:
        cause = f"Remove any {'row' if shape[0] > shape[1] else 'column'} of ids or of totals."
    elif shape[1] in (2, 3, 4) and shape[0] > shape[1]:
        cause = (
            "If each row is a pair, name its columns with --columns (columns=). If each is a "
            "point, give their distances, as from SciPy's pdist."
        )
    else:
        cause = (
            "If rows and columns are different vertices, give both labels. If the columns are "
            "features, give the distances between the rows, as from SciPy's pdist."
        )
    if len(shape) == 2 and pairs[0] and not pairs[1]:
        cause += " If each column is a condensed vector, give the transpose."
    return InputError(f"the input has shape {shape}, which is not square. {cause}")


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
    graph, names = _selected(graph, intake, names)
    if graph.ours:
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


def _selected(
    graph: DenseGraph, intake: Intake, names: list[str] | None
) -> tuple[DenseGraph, list[str] | None]:
    """Return the vertices that are not excluded, and the triangle that was asked for."""
    intake.obeyed.add("triangle")
    kept, names = kept_vertices(graph.n, names, intake)
    triangle = None if "triangle" in intake.summary else intake.options.triangle  # Not a vector's.
    filled = [False]
    if len(kept) == graph.n and not triangle:
        return graph, names

    def tiles(whole: DenseGraph) -> Tiles:
        for rows, cols, found in _tiles(Layer(whole, kept).block, len(kept)):
            inside = in_triangle(as_array(rows)[:, None], as_array(cols), triangle)
            filled[0] |= bool((inside & (abs(found.values) > 0)).any())
            yield rows, cols, np.where(inside, found.values, np.float32("nan"))

    part = write_tiles(partial(tiles, graph), len(kept), f"{intake.url}/selected", names)
    if triangle and not filled[0]:
        raise empty_triangle(triangle)
    for name in graph.sides:
        part = with_side(part, name, partial(tiles, graph.side(name)))
    return part, names


def _copy(
    graph: DenseGraph, block: Block, url: str, names: list[str] | None, codes: Sequence[float] = ()
) -> DenseGraph:
    copy = write_tiles(lambda: _tiles(block, graph.n), graph.n, url, names, codes)
    for name in graph.sides:
        copy = with_side(copy, name, partial(_tiles, graph.side(name).read, graph.n))
    return copy
