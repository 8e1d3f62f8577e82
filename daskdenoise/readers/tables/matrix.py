"""Streaming the rows of a matrix, on a second walk, once its geometry is known."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from daskdenoise.model.errors import InputError
from daskdenoise.readers.dense import read_rows
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.tables.geometry import Geometry, find_geometry
from daskdenoise.readers.tables.outline import outline_of
from daskdenoise.readers.tables.table import BATCH_CELLS, Row, Table
from daskdenoise.readers.values import Narrowing

_TOTALS = {"total", "totals", "grand total", "sum", "all"}


def read_matrix(table: Table) -> Reading:
    intake = table.intake
    intake.obeyed |= {"row_names", "diagonal"}
    geometry = find_geometry(table, outline_of(table))
    if geometry.names and geometry.names[-1].lower() in _TOTALS:
        intake.warn(
            f"The last row and column, {shown(geometry.names[-1])}, were read as a vertex. "
            "If they are totals, remove them."
        )
    return read_rows(lambda: _full_rows(table, geometry), geometry.n, intake, geometry.names)


def _full_rows(table: Table, geometry: Geometry) -> Iterator[np.ndarray]:
    """Yield a row for every vertex: a triangle without its diagonal has no line for one."""
    n, done, seen, narrow = geometry.n, 0, 0, Narrowing()
    for batch in _batches(table, geometry):
        for (line, _), values in zip(batch, _parse(table, geometry, batch), strict=True):
            vertex, columns = geometry.lines[line]
            yield from np.full((vertex - done, n), np.nan, np.float32)
            row = np.full(n, np.nan, np.float32)
            row[columns.start : columns.start + len(values)] = narrow(values)
            yield row if geometry.order is None else row[geometry.order]
            done, seen = vertex + 1, seen + 1
    if seen < len(geometry.lines):
        raise InputError("the file changed while it was being read. Run again once it is complete.")
    yield from np.full((n - done, n), np.nan, np.float32)
    narrow.check()
    table.cells.check_sentinel()


def _batches(table: Table, geometry: Geometry) -> Iterator[list[Row]]:
    """Yield rows of value cells, several at once so that together they show the decimal mark."""
    batch, size = [], 0
    for line, cells in table.rows():
        if line not in geometry.lines:
            continue
        vertex, columns = geometry.lines[line]
        cells = cells[geometry.skip : geometry.skip + len(columns)]
        own = (vertex if geometry.order is None else geometry.order[vertex]) - columns.start
        if 0 <= own < len(cells):
            cells[own] = "nan"  # The diagonal is ignored, whatever it holds.
        batch.append((line, cells))
        size += len(cells)
        if size >= BATCH_CELLS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _parse(table: Table, geometry: Geometry, batch: list[Row]) -> list[np.ndarray]:
    cells: list[str] = []
    starts = []
    for _, row in batch:
        starts.append(len(cells))
        cells += row

    def place(at: int) -> str:
        row = bisect_right(starts, at) - 1
        return table.place(batch[row][0], geometry.skip + at - starts[row])

    return np.split(table.cells.parse(cells, place), starts[1:])
