"""Telling a matrix from an edge list."""

from functools import partial

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.arrays import read_array
from daskdenoise.readers.columns import named_ends
from daskdenoise.readers.intake import Reading
from daskdenoise.readers.tables.cells import is_fraction, is_number
from daskdenoise.readers.tables.diagnosis import real_cause, vectors_shape
from daskdenoise.readers.tables.edge_layout import too_wide
from daskdenoise.readers.tables.edges import read_edges
from daskdenoise.readers.tables.matrix import read_matrix
from daskdenoise.readers.tables.outline import JUDGED_CELLS, is_labelled, left_margin
from daskdenoise.readers.tables.table import (
    PREAMBLE_ROWS,
    Table,
    filled_count,
    filled_width,
    mostly,
)

# Two names and a value.
_EDGE_WIDTH = 3


def read_table(table: Table) -> Reading:
    options = table.intake.options
    table.intake.obeyed |= {"layout", "header", "decimal", "missing"}
    table.drop_unit()
    if options.triangle and not options.asked_layout and (shape := vectors_shape(table)):
        return read_array(_all_numbers(table).reshape(shape), table.intake)
    try:
        layout = options.asked_layout or _find_layout(table)
        return read_edges(table) if layout == "edges" else read_matrix(table)
    except InputError:
        if not options.columns and (cause := real_cause(table)):
            raise InputError(cause) from None
        raise


def _all_numbers(table: Table) -> np.ndarray:
    rows, width = [], len(table.head[0][1])
    for line, cells in table.rows():
        if len(cells) != width:
            raise too_wide(table, (line, cells), width)
        rows.append(table.cells.parse(cells, partial(table.place, line)))
    return np.array(rows)


def _find_layout(table: Table) -> str:
    margin, is_text = left_margin(table), table.cells.is_text
    rows = [cells[margin:] for _, cells in table.head if filled_count(cells) > 1]
    if _is_evidently_matrix(table):
        return "matrix"
    worded = [any(map(is_text, cells[1:JUDGED_CELLS])) for cells in rows]
    numeric = [cells for cells, words in zip(rows, worded, strict=True) if not words]
    # Past the first column, a matrix has no words but for its header and perhaps its diagonal.
    lower = rows[len(rows) // 2 :]
    if not rows or any(
        mostly(at < len(cells) and is_text(cells[at]) for cells in lower)
        for at in range(1, JUDGED_CELLS)
    ):
        return "edges"
    # Where spaces separate, a title's words say nothing of the table's width.
    measured = (numeric or rows) if table.separator == " " else rows
    width, height = max(map(filled_width, measured)), len(numeric)
    if height > width + 2 and not is_labelled(table, margin):
        return "edges"
    if any(_is_edge_header(cells, rows) for cells in rows[:PREAMBLE_ROWS]):
        return "edges"
    if width <= _EDGE_WIDTH:
        if height == width == len(rows) and not any(is_text(cells[0]) for cells in rows):
            raise _unclear(height)
        labelled = len(rows) == width and set(rows[0][1:]) == {cells[0] for cells in rows[1:]}
        return "matrix" if labelled else "edges"
    if table.whole and height == width == len(rows) and _begins_with_ids(rows):
        raise _unclear(height)
    return "matrix"


def _is_evidently_matrix(table: Table) -> bool:
    """Whether it is a small triangle, or a square without any number, which no edge list is."""
    rows = [cells for _, cells in table.head]
    widths = [len(cells) for cells in rows]
    if widths[-3:] == [1, 2, 3] and len(rows) <= 4:
        return True
    square = widths[-1] > _EDGE_WIDTH and len(rows) - widths[-1] in (0, 1)
    return square and not any(is_number(cell) for cells in rows for cell in cells[1:])


def _is_edge_header(cells: list[str], rows: list[list[str]]) -> bool:
    """A matrix may have vertices named u and v, but then it has a row for each, or many columns."""
    ends = named_ends(cells[:JUDGED_CELLS])
    if ends is None or any(len(cells[at]) == 1 and len(cells) > _EDGE_WIDTH + 1 for at in ends):
        return False
    return not any(row[0] == cells[ends[1]] for row in rows)


def _begins_with_ids(rows: list[list[str]]) -> bool:
    """Whether two columns of small whole numbers stand before columns of fractions."""
    ids = all(cell.isdecimal() for cells in rows for cell in cells[:2])
    varied = (
        ids
        and len({cells[0] for cells in rows}) < len(rows)
        and len({cells[1] for cells in rows}) > 2
    )
    return varied and mostly(is_fraction(cell) for cells in rows for cell in cells[2:JUDGED_CELLS])


def _unclear(size: int) -> InputError:
    return InputError(
        f"the table has {size} rows of {size} numbers, and could be a matrix or an edge list. "
        "Give --layout matrix or --layout edges (layout=)."
    )
