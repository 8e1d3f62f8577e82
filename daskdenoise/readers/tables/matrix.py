"""Streaming the rows of a matrix, on a second walk, once its geometry is known."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.dense import read_rows
from daskdenoise.readers.intake import Reading
from daskdenoise.readers.rectangles import read_rectangle
from daskdenoise.readers.tables.cells import any_number
from daskdenoise.readers.tables.geometry import Geometry, find_geometry
from daskdenoise.readers.tables.outline import outline_of
from daskdenoise.readers.tables.table import BATCH_CELLS, LongRow, Row, Table
from daskdenoise.readers.values import Narrowing

# A line number, the row's values, and their bounds or 0.
_Values: TypeAlias = tuple[int, np.ndarray, Any]


def read_matrix(table: Table) -> Reading:
    intake = table.intake
    intake.obeyed |= {"row_names", "diagonal"}
    geometry = find_geometry(table, outline_of(table))
    if geometry.columns is not None:
        blocks = _blocks(table, geometry)
        return read_rectangle(blocks, geometry.names or [], geometry.columns, intake)
    return read_rows(
        lambda: _full_rows(table, geometry),
        geometry.n,
        intake,
        geometry.names,
        lambda: _full_rows(table, geometry, bounds=True) if table.cells.bounded else None,
    )


def _full_rows(table: Table, geometry: Geometry, bounds: bool = False) -> Iterator[np.ndarray]:
    """Yield a row for every vertex: a triangle without its diagonal has no line for one."""
    n, done, narrow = geometry.n, 0, Narrowing()
    for line, values, limits in chain.from_iterable(_batches(table, geometry)):
        vertex, columns = geometry.lines[line]
        yield from np.full((vertex - done, n), np.nan, np.float32)
        row = np.full(n, np.nan, np.float32)
        row[columns.start : columns.start + len(values)] = limits if bounds else narrow(values)
        yield row if geometry.order is None else row[geometry.order]
        done = vertex + 1
    yield from np.full((n - done, n), np.nan, np.float32)
    narrow.check()


def _blocks(table: Table, geometry: Geometry) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    for batch in _batches(table, geometry):
        block = np.full((len(batch), len(geometry.columns or ())), np.nan)
        bounds = np.zeros(block.shape, np.int8)
        for at, (_, values, limits) in enumerate(batch):
            block[at, : len(values)], bounds[at, : len(values)] = values, limits
        yield block, bounds if bounds.any() else None


def _batches(table: Table, geometry: Geometry) -> Iterator[list[_Values]]:
    """Yield rows of values. Several are parsed at once, so that they show the decimal mark."""
    batch: list[Row] = []
    size = seen = 0
    place = {name: at for at, name in enumerate(geometry.columns or ())}
    for row in table.long_rows():
        if (line := row[0]) not in geometry.lines:
            continue
        vertex, columns = geometry.lines[line]
        span, seen = slice(geometry.skip, geometry.skip + len(columns)), seen + 1
        own = (vertex if geometry.order is None else geometry.order[vertex]) - columns.start
        if place and geometry.names:
            own = place.get(geometry.names[vertex], -1)
        if (
            isinstance(row, LongRow)
            and not batch
            and (values := _parse_long(table, row, span, own)) is not None
        ):
            yield [(line, values, 0)]
            continue
        cells = (row.cells() if isinstance(row, LongRow) else row[1])[span]
        if (half := table.intake.options.triangle) and geometry.order is None and not place:
            # The other half need not hold numbers at all.
            other = range(own + 1, len(cells)) if half == "lower" else range(min(own, len(cells)))
            cells = ["nan" if at in other else cell for at, cell in enumerate(cells)]
        if 0 <= own < len(cells):
            if (value := any_number(cells[own])) is not None:
                table.intake.diagonal.append(value)
            cells[own] = "nan"  # The diagonal is ignored, whatever it holds.
        batch.append((line, cells))
        size += len(cells)
        if size >= BATCH_CELLS:
            yield _parse(table, geometry, batch)
            batch, size = [], 0
    if batch:
        yield _parse(table, geometry, batch)
    if seen < len(geometry.lines):
        raise InputError("the file changed while it was being read. Run again once it is complete.")


def _parse_long(table: Table, row: LongRow, span: slice, own: int) -> np.ndarray | None:
    from daskdenoise.readers.tables.arrow_cells import split_line

    values = table.cells.parse_arrow(split_line(row.text, row.mark)[span])
    if values is not None and 0 <= own < len(values):
        table.intake.diagonal += [] if np.isnan(values[own]) else [float(values[own])]
        values[own] = np.nan
    return values


def _parse(table: Table, geometry: Geometry, batch: list[Row]) -> list[_Values]:
    cells: list[str] = []
    starts = []
    for _, row in batch:
        starts.append(len(cells))
        cells += row

    def place(at: int) -> str:
        row = bisect_right(starts, at) - 1
        return table.place(batch[row][0], geometry.skip + at - starts[row])

    values, bounds = table.cells.parse_bounded(cells, place)
    runs = map(slice, starts, [*starts[1:], None])
    return [
        (line, values[run], 0 if bounds is None else bounds[run])
        for (line, _), run in zip(batch, runs, strict=True)
    ]
