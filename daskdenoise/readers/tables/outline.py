"""A first walk over a matrix, which notes each row's shape and sets titles and notes aside."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

from daskdenoise.config.errors import InputError
from daskdenoise.readers.columns import named_ends, names_vertices
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.tables.cells import any_number, is_gap, is_number
from daskdenoise.readers.tables.table import (
    COMMENT_MARKS,
    PREAMBLE_ROWS,
    LongRow,
    Row,
    Table,
    filled_width,
    mostly,
)

# Whether a row is words or values is judged by this many of its cells.
JUDGED_CELLS = 20
_ROW_NUMBER = re.compile(r"[\[(]?([0-9]{1,9})[:.)\]]?")


@dataclass(frozen=True, slots=True)
class Sketch:
    """One row, less its values."""

    line: int
    width: int
    filled: int
    start: list[str]  # The first few cells.
    last: str  # The last filled cell.

    @property
    def first(self) -> str:
        return self.start[0]


@dataclass
class Outline:
    rows: list[Sketch]  # From the header, if there is one, to the last row; none is empty.
    blanks: list[Sketch]  # Rows of empty cells.
    top: list[str]  # All the cells of the first of `rows`.
    margin: int  # Empty columns to the left, which the rest leaves out.
    count: int | None  # The number of vertices, if the file opens with it.


def is_wordy(table: Table, cells: list[str]) -> bool:
    """Whether the cells after the first are words, rather than values."""
    filled = [cell for cell in cells[1:JUDGED_CELLS] if cell]
    return bool(filled) and 2 * sum(map(table.cells.is_text, filled)) >= len(filled)


def left_margin(table: Table) -> int:
    """Count the empty columns before a table. An upper triangle's own first column is kept."""
    rows = [cells for _, cells in table.head if sum(map(bool, cells[:JUDGED_CELLS])) > 1]
    margin = min((len(list(takewhile(lambda cell: not cell, cells))) for cells in rows), default=0)
    margin = margin if mostly(cells[margin] for cells in rows) else 0
    return margin + _has_row_numbers([cells[margin:] for cells in rows])


def _has_row_numbers(rows: list[list[str]]) -> bool:
    """Whether numbers stand before the labels, as from Clustal, or a frame saved with its index."""
    if _counts_named_rows(rows):
        return True
    lower = rows[len(rows) // 2 :]
    if len(rows) < 5 or not all(len(cells) > 4 and cells[0].isdecimal() for cells in lower):
        return False
    labels = {cells[1].casefold() for cells in lower}
    if len(labels) < len(lower):
        return False
    headers = (cells for cells in rows[:PREAMBLE_ROWS] if not is_number(cells[0]))
    return any(
        len(labels - set(map(str.casefold, cells[1:]))) <= 1
        and (len(cells) > len(rows) or not any(map(is_number, labels)))
        for cells in headers
    )


def _counts_named_rows(rows: list[list[str]]) -> bool:
    """Whether rows begin 1:, 2:, 3: or the like, then have a name of their own, and then values."""
    counted = [(int(found[1]), row) for row in rows if (found := _ROW_NUMBER.fullmatch(row[0]))]
    if len(counted) < max(3, len(rows) - 1) or max(len(row) for _, row in counted) < 5:
        return False
    first, names = counted[0][0], [row[1] for _, row in counted]
    marked = not any(row[0].isdecimal() for _, row in counted)
    square = all(len(row) == len(counted) + 2 for _, row in counted)
    return (
        first <= 1
        and [number for number, _ in counted] == list(range(first, first + len(counted)))
        and len(set(names)) == len(names)
        and (not mostly(is_number(name) or is_gap(name) for name in names) or (marked and square))
        and all(
            mostly(is_number(x) or is_gap(x) for x in row[2:JUDGED_CELLS] or "0")
            for _, row in counted
        )
    )


def is_labelled(table: Table, margin: int) -> bool:
    """Whether a header names several vertices, and each row below it one more."""
    rows = [cells[margin:] for _, cells in table.head if filled_width(cells) > margin + 1]
    side = [cells[0] for cells in rows[len(rows) // 2 :]]
    header = [cells for cells in rows[:PREAMBLE_ROWS] if is_wordy(table, cells)][-1:]
    if not header or len(set(side)) < len(side):
        return False
    if table.intake.options.layout == "matrix":
        return True
    named = names_vertices(header[0][1:]) and not named_ends(header[0][:JUDGED_CELLS])
    return named and mostly(map(table.cells.is_text, side))


def outline_of(table: Table) -> Outline:
    margin = left_margin(table)
    rows: list[Sketch] = []
    blanks: list[Sketch] = []
    widest, labelled = 0, is_labelled(table, margin)
    for row in table.long_rows():
        if isinstance(row, LongRow) and (sketch := _sketch_long(row, margin)):
            cells = sketch.start
        else:
            cells = (row.cells() if isinstance(row, LongRow) else row[1])[margin:] or [""]
            filled = filled_width(cells)
            sketch = Sketch(row[0], len(cells), filled, cells[:4], cells[filled - 1])
        filled = sketch.filled
        if filled and cells[0].startswith(COMMENT_MARKS) and _is_comment(table, cells):
            table.intake.drop("comment lines", 1)
        elif filled:
            rows.append(sketch)
        elif len(blanks) <= max(widest, sketch.width):
            blanks.append(sketch)
        widest = max(widest, sketch.width)
        check_vertices(widest - 1, dense=True)
        check_vertices(len(rows))
        if len(rows) > widest + 2 * PREAMBLE_ROWS and not labelled:
            raise not_square(f"more than {len(rows) - 1:,}", widest)
    rows, count = _without_titles(table, rows, margin)
    top = next((cells[margin:] for line, cells in table.head if line == rows[0].line), None)
    if top is None:
        raise not_square(f"{len(rows):,}", widest)
    return Outline(rows, blanks, top, margin, count)


def _sketch_long(row: LongRow, margin: int) -> Sketch | None:
    """Describe a row by its two ends, unless it is nearly empty or may be a comment."""
    width, filled = row.text.count(row.mark) + 1 - margin, row.text.rstrip(row.mark)
    start = filled.split(row.mark, margin + 4)[margin:-1]
    if len(start) < 4 or start[0].startswith(COMMENT_MARKS):
        return None
    last = filled[filled.rfind(row.mark) + 1 :]
    return Sketch(row.line, width, width - (len(row.text) - len(filled)), start, last)


def not_square(rows: str, columns: int) -> InputError:
    return InputError(
        f"the table has {rows} rows of up to {columns:,} cells, so it is not square. Check that it "
        "is complete, with one row and one column per vertex. Say if it has labels with --header "
        "and --row-names (header=, row_names=) or, for an edge list, name its columns with "
        "--columns (columns=)."
    )


def _is_comment(table: Table, cells: list[str]) -> bool:
    """Whether a row that begins with a comment mark is prose, and not labels or a #N/A."""
    if table.intake.options.comment or not table.separator or table.cells.is_missing(cells[0]):
        return False
    labels = {row[0] for _, row in table.head}
    if mostly(label.startswith(COMMENT_MARKS) for label in labels):
        return False
    if filled_width(cells) == 1:
        return not any(cells[0] in row[1:] for _, row in table.head[:PREAMBLE_ROWS])
    return is_wordy(table, cells) and labels.isdisjoint(cells[1:])


def _without_titles(
    table: Table, rows: list[Sketch], margin: int
) -> tuple[list[Sketch], int | None]:
    head = {line: cells[margin:] for line, cells in table.head[: 2 * PREAMBLE_ROWS]}
    wordy = {row.line for row in rows if is_wordy(table, head.get(row.line, row.start))}
    solid = [row for row in rows if row.line not in wordy and row.filled > 1]
    if not solid:
        last = table.cite(table.head[-1])
        raise InputError(
            f"the table is not numeric, or nothing in it is measured ({last}). "
            "Give numbers or, for an edge list, name its columns with --columns (columns=)."
        )
    widest = max(row.filled for row in solid)
    labelled = mostly(table.cells.is_text(row.first) for row in solid)

    def is_prose(row: Sketch) -> bool:
        short = row.filled == 1 or (not labelled and row.filled < min(4, widest - 1))
        return row.line in wordy or (short and table.cells.is_text(row.first))

    above = list(takewhile(lambda row: is_prose(row) or row.filled < min(3, widest), rows))
    headers = [at for at, row in enumerate(above) if row.line in wordy and row.filled >= widest - 1]
    start = headers[-1] if headers else len(list(takewhile(is_prose, rows)))
    stop = len(rows) - len(
        list(takewhile(lambda row: is_prose(row) and row.filled < widest, rows[:start:-1]))
    )
    if labelled:
        header = head.get(rows[start].line) if headers else None
        is_vertex = _lone_label_test(table, solid, header)
        while not headers and start and is_vertex(rows[start - 1]):
            start -= 1
        while stop < len(rows) and is_vertex(rows[stop]):
            stop += 1
    count = _count_in(rows[start:stop])
    table.skip_titles([_as_row(row) for row in rows[:start]])
    start += count is not None
    table.skip_footer([_as_row(row) for row in rows[stop:]])
    return rows[start:stop], count


def _lone_label_test(
    table: Table, solid: list[Sketch], header: list[str] | None
) -> Callable[[Sketch], bool]:
    """A word alone in its row is a title or a note, or else a vertex without a value there."""
    names = set(header or ())
    if mostly(row.first in names for row in solid):
        return lambda row: row.first in names
    if table.intake.options.diagonal is not None:
        complete = table.intake.options.diagonal
    else:
        edges = [row.last for row in solid], [row.start[1] for row in solid]
        diagonal = any(set(map(any_number, edge)) in ({0}, {1}) for edge in edges)
        gaps = all(table.cells.is_missing(row.last) for row in solid)
        complete = diagonal or gaps or all(row.width == len(solid) + 1 for row in solid)
    spaced = any(" " in row.first for row in solid)
    padded = all(row.width > row.filled for row in solid)

    def is_vertex(row: Sketch) -> bool:
        alike = (spaced or " " not in row.first) and (row.width > 1 or not padded)
        return row.filled == 1 and alike and not complete

    return is_vertex


def _count_in(rows: list[Sketch]) -> int | None:
    """Return the number of vertices if the first row gives it, as in PHYLIP."""
    if len(rows) < 3 or rows[0].filled > 1 or not re.fullmatch("[0-9]{1,9}", rows[0].first):
        return None
    n = int(rows[0].first)
    # Above a row of two numbers, it is more likely the tip of a triangle.
    tip = rows[1].filled == 2 and is_number(rows[1].first)
    return n if n == len(rows) - 1 or (n > 1 and not tip) else None


def _as_row(row: Sketch) -> Row:
    return row.line, row.start
