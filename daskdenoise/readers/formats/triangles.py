"""A matrix given as a stream of cells, which fill a square or a triangle row by row."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_slice
from daskdenoise.readers.dense import check_square, read_rows
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import check_distinct
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.table import Row
from daskdenoise.readers.values import Narrowing


class Shape(NamedTuple):
    part: str  # "lower", "upper" or "square".
    diagonal: bool = True

    def columns(self, vertex: int, n: int) -> range:
        """Return the columns of a vertex's row, its own among them."""
        return range(vertex * (self.part == "upper"), vertex + 1 if self.part == "lower" else n)

    def width(self, vertex: int, n: int) -> int:
        return len(self.columns(vertex, n)) - (not self.diagonal)

    def size(self, n: int) -> int:
        return (n * n if self.part == "square" else n * (n + 1) // 2) - n * (not self.diagonal)

    @property
    def layout(self) -> str:
        return "matrix" if self.part == "square" else f"{self.part} triangle"


def read_cells(
    cells: Callable[[], Iterable[Row]],
    vertices: list[str] | int,
    shape: Shape,
    intake: Intake,
    missing: Collection[str] = (),
    unit: str = "line",
) -> Reading:
    """Store what each call of `cells` yields: numbered lines of values, which may end anywhere.

    `vertices` is their names or their number. `missing` adds the format's own spellings of it.
    """
    n, names = (vertices, None) if isinstance(vertices, int) else (len(vertices), vertices)
    check_vertices(check_square((n, n)), dense=True)
    check_distinct(names or [], "file")
    _check_size(cells(), shape, n)
    intake.obeyed |= {"missing", "decimal"}
    intake.summary["layout"] = shape.layout
    parser = Cells(intake, " ")

    def place(before: int, at: int) -> str:
        """Only an error asks, so the file is simply walked again."""
        lines = (line for line, row in cells() for _ in row)
        return f"{unit} {next(islice(lines, before + at, None), 0)}"

    def rows() -> Iterator[np.ndarray]:
        narrow, before, flat = Narrowing(), 0, chain.from_iterable(row for _, row in cells())
        for vertex in range(n):
            columns, width = shape.columns(vertex, n), shape.width(vertex, n)
            if len(row := list(islice(flat, width))) < width:
                raise InputError("the file changed while it was being read. Run again.")
            own = vertex - columns.start
            if shape.diagonal:
                row[own] = "nan"  # It is ignored, whatever it holds.
            if missing:
                row = ["nan" if cell in missing else cell for cell in row]
            parsed, before = narrow(parser.parse(row, partial(place, before))), before + width
            values = np.full(n, np.nan, np.float32)
            values[as_slice(columns)] = parsed if shape.diagonal else np.insert(parsed, own, np.nan)
            yield values
        narrow.check()

    return read_rows(rows, n, intake, names)


def _check_size(cells: Iterable[Row], shape: Shape, n: int) -> None:
    """Counting first keeps a false header from costing memory, or shifting values between rows."""
    widths = (len(row) for _, row in cells if row)
    first = list(islice(widths, n + 1))
    declared = (
        f"it declares a {shape.layout} of {n:,} vertices, {'with' if shape.diagonal else 'without'}"
        " the diagonal. Check that it is complete, and that its header is right."
    )
    if (found := sum(first) + sum(widths)) != shape.size(n):
        raise InputError(
            f"the file promises {shape.size(n):,} entries and holds {found:,}: {declared}"
        )
    due = [width for vertex in range(n) if (width := shape.width(vertex, n))]
    if first != due and first == due[::-1] and len(first) > 2:
        raise InputError(f"the file's rows form the other triangle: {declared}")
