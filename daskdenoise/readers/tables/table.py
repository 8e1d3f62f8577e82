"""A table of text cells that can be walked more than once, and whose first rows are at hand."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, shown
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.units import usual_unit, without_unit

# A line number, from 1, and the cells.
Row: TypeAlias = tuple[int, list[str]]

COMMENT_MARKS = ("#", "%", "//")

# The layout is judged from this many rows, or from fewer if they hold this many cells.
HEAD_ROWS = 400
HEAD_CELLS = 2**20
# Titles and the header lie within this many rows of the top.
PREAMBLE_ROWS = 50
# Cells parsed at once: few enough to stay in the processor's cache.
BATCH_CELLS = 2**16


class Grid(NamedTuple):
    """A long run of rows of one width, with each column as an Arrow array of strings."""

    lines: range
    columns: list[Any]

    def rows(self) -> Iterator[Row]:
        cells = zip(*(column.to_pylist() for column in self.columns), strict=True)
        return zip(self.lines, map(list, cells), strict=True)


class LongRow(NamedTuple):
    """A long line, not yet split. It has no quotes, and `mark` stands between each two cells."""

    line: int
    text: str
    mark: str

    def cells(self) -> list[str]:
        return self.text.split(self.mark)


class Table:
    """`rows` starts a walk, which leaves out comments and empty lines but not rows of empty cells.

    `separator` is None for a worksheet, and a space for any run of spaces and tabs.
    """

    def __init__(self, rows: Callable[[], Any], separator: str | None, intake: Intake) -> None:
        self.rows: Callable[[], Iterator[Row]] = rows
        # The same walk, which may hand over many rows of the given width at once.
        self.grids: Callable[[int], Iterator[Row | Grid]] = lambda width: self.rows()
        # And the same again, which may leave long rows unsplit.
        self.long_rows: Callable[[], Iterator[Row | LongRow]] = lambda: self.rows()
        self.separator, self.intake = separator, intake
        self.cells = Cells(intake, separator)
        self.remarks: list[list[str]] = []  # The comments above the table, split into cells.
        self.head: list[Row] = []  # Without rows of empty cells.
        self.whole = True  # Whether the head is all there is.
        size = 0
        with closing(rows()) as walk:
            for row in walk:
                if len(self.head) == HEAD_ROWS or size > HEAD_CELLS:
                    self.whole = False
                    break
                if any(row[1]):
                    self.head.append(row)
                    size += len(row[1])
        if not self.head:
            raise InputError("the file is empty, or holds only comments. Give one with data.")

    def drop_unit(self) -> None:
        """Take off a unit that the values share. One in any other cell is then an error."""
        if (unit := usual_unit([cells for _, cells in self.head])) is None:
            return
        self.intake.note(f"The values are in {shown(unit)}.")
        rows = self.rows
        self.rows = lambda: ((line, without_unit(cells, unit)) for line, cells in rows())
        self.grids, self.long_rows = lambda width: self.rows(), lambda: self.rows()
        self.head = [(line, without_unit(cells, unit)) for line, cells in self.head]

    def place(self, line: int, column: int | None = None) -> str:
        where = f"{'line' if self.separator else 'row'} {line}"
        return where if column is None else f"{where}, column {column + 1}"

    def quote(self, cells: Sequence[str]) -> str:
        return shown((self.separator or ", ").join(cells[: filled_width(cells)]))

    def cite(self, row: Row) -> str:
        return f"{self.place(row[0])}, {self.quote(row[1])}"

    def skip_titles(self, rows: Sequence[Row]) -> None:
        if rows:
            self.intake.drop("title rows", len(rows))
            self.intake.note(f"Skipped as a title: {self.cite(rows[0])}.")

    def skip_footer(self, rows: Sequence[Row]) -> None:
        if rows:
            self.intake.drop("rows below the table", len(rows))
            self.intake.warn(
                f"The table was taken to end before {self.cite(rows[0])}. "
                "If that is data, the file may be cut short."
            )


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def filled_count(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def mostly(facts: Iterable[object]) -> bool:
    found = [bool(fact) for fact in facts]
    return 2 * sum(found) > len(found)
