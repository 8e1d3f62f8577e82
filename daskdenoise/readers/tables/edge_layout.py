"""Where an edge list starts, whether it has a header, and which columns to read."""

from collections import Counter
from dataclasses import dataclass

from daskdenoise.config.errors import InputError
from daskdenoise.readers import columns
from daskdenoise.readers.names import is_counter
from daskdenoise.readers.tables.cells import is_fraction, is_number
from daskdenoise.readers.tables.table import (
    PREAMBLE_ROWS,
    Row,
    Table,
    filled_count,
    filled_width,
    mostly,
)


@dataclass(frozen=True)
class EdgeLayout:
    top: Row  # The header, or else the first row of data.
    header: list[str] | None
    first_line: int
    columns: list[int]
    width: int  # A row has no data beyond this many cells.
    sides: dict[str, int]  # The columns of weights, censoring marks and replicates.


def find_edge_layout(table: Table) -> EdgeLayout:
    survey = _Survey(table)
    if len(table.head) == 1 and all(map(table.cells.is_text, table.head[0][1][:3])):
        raise InputError("the table has a header and no rows. Give a file with data.")
    start, has_header = survey.find_start()
    table.skip_titles(table.head[:start])
    top, body = table.head[start], table.head[start + has_header :]
    if not body:
        raise InputError("the table has a header and no rows. Give a file with data.")
    header = survey.aligned(top[1], body) if has_header else survey.header_in_comment()
    content = survey.content + ["nothing"] * (len(header or ()) - survey.width)
    chosen = columns.choose_columns(header, content, table.intake)
    if chosen[2:] and content[chosen[2]] == "text" and not table.intake.options.columns:
        line, cells = body[-1]
        raise InputError(
            f"column {chosen[2] + 1} is not numeric: {table.place(line)} is {table.quote(cells)}. "
            "Give bare numbers there, or name the columns to read with --columns (columns=)."
        )
    if not table.intake.options.columns and _are_measurements(body, chosen):
        raise columns.unclear_columns(header, survey.width)
    samples = [[cells[at] for _, cells in body if at < len(cells)] for at in chosen]
    columns.check_roles(samples, chosen, table.intake)
    columns.report_columns(header, chosen, table.intake)
    table.intake.summary["header"] = has_header
    sides = columns.side_columns(header, len(content), table.intake)
    width = max(survey.filled, filled_width(header or ()), max([*chosen, *sides.values()]) + 1)
    if table.intake.options.columns:
        width = max(width, survey.width)
    return EdgeLayout(top, header, top[0] + has_header, chosen, width, sides)


def _are_measurements(body: list[Row], chosen: list[int]) -> bool:
    """Whether the supposed names are fractions that the two columns do not share."""
    a, b = ([cells[at] for _, cells in body if at < len(cells)] for at in chosen[:2])
    fractions = mostly(map(is_fraction, a)) or mostly(map(is_fraction, b))
    return fractions and 4 * len(set(a) & set(b)) < min(len(set(a)), len(set(b)))


class _Survey:
    """What the rows of data look like, judged by the lower half of the head."""

    def __init__(self, table: Table) -> None:
        self.table, self.options = table, table.intake.options
        rows = [cells for _, cells in table.head if filled_count(cells) > 1]
        if not rows:
            line, cells = table.head[0]
            raise InputError(
                f"no row has two cells ({table.place(line)} is {table.quote(cells)}), so this is "
                "neither a square matrix nor an edge list. Check the file, or name its separator "
                "with --separator (separator=)."
            )
        widths = Counter(map(len, rows[len(rows) // 3 :]))
        self.width = max(widths, key=lambda width: (widths[width], width))
        if table.separator != " " and self.width == 2 and widths[3] > max(1, widths[2] / 10):
            self.width = 3  # Rows without a value end early.
        usual = [cells for cells in rows if len(cells) == self.width]
        self.content = [self._content(at, usual) for at in range(self.width)]
        self.filled = max(at + 1 for at, held in enumerate(self.content) if held != "nothing")
        self.telling = self._telling(usual[len(usual) // 2 :])

    def _telling(self, rows: list[list[str]]) -> list[int]:
        """Return the columns in which a word marks a header. Among numeric ids, one need not."""
        used = [at for at, held in enumerate(self.content) if held != "nothing"]
        if len(used) == 3 and self.content[used[2]] == "numbers":
            return used[2:]
        return [at for at in used if not any(self.table.cells.is_text(row[at]) for row in rows)]

    def _content(self, at: int, rows: list[list[str]]) -> columns.Content:
        if not any(cells[at] for cells in rows):
            return "nothing"
        lower = rows[len(rows) // 2 :]
        return "text" if mostly(self.table.cells.is_text(row[at]) for row in lower) else "numbers"

    def find_start(self) -> tuple[int, bool]:
        """Return the position in the head of the table's first row, and if that is a header."""
        rows = [cells for _, cells in self.table.head]
        top = range(min(PREAMBLE_ROWS, len(rows)))
        if self.options.header is not False:
            for at in top:
                if self._is_surely_header(rows[at], rows[at + 1 :]):
                    return at, True
                if self._is_data(rows[at]) and self._recurs(rows[at], rows[at + 1 :]):
                    break
        start = next((at for at in top if self._is_data(rows[at])), 0)
        # A row above that names known vertices is data with a fault, to be reported.
        while start and self._recurs(rows[start - 1], rows[start:]):
            start -= 1
        above = rows[start - 1] if start else []
        if filled_count(above) > 1 and self._could_be_header(above, rows[start:]):
            return start - 1, self.options.header is not False
        return start, bool(self.options.header)

    def _is_data(self, cells: list[str]) -> bool:
        if filled_count(cells) < 2 or len(cells) < self.filled or filled_width(cells) > self.width:
            return False
        numeric = [cells[at] for at in self.telling]
        texts = sum(map(self.table.cells.is_text, numeric))
        return texts == 0 or 2 * texts < len(numeric)

    def _recurs(self, cells: list[str], below: list[list[str]]) -> bool:
        """Whether this row shares a name with those below, as a title or a header would not."""
        if filled_count(cells) < 2:
            return False
        named = [at for at, held in enumerate(self.content) if held != "nothing"]
        named = [at for at in named if self.content[at] == "text"] or named[:2]
        known = {row[at] for row in below if row != cells for at in named if at < len(row)}
        shared = [at < len(cells) and cells[at] in known - {""} for at in named]
        return any(shared) if len(cells) == self.width else all(shared)

    def _is_surely_header(self, cells: list[str], below: list[list[str]]) -> bool:
        words = [cell.lstrip("#%/ ") for cell in cells if cell]
        wanted = {name.casefold() for name in self.options.columns or () if not name.isdecimal()}
        wanted |= {n.casefold() for n in self.options.side_columns().values() if not n.isdecimal()}
        if wanted and wanted <= {word.casefold() for word in words}:
            return True
        if len(words) < 2 or (
            self.table.separator == " " and not self._could_be_header(cells, below)
        ):
            return False
        if is_counter(words) and words[0] != "1":
            return not self._is_data(cells) or (
                "text" in self.content and not self._recurs(cells, below)
            )
        if len(words) > 2 and columns.is_value_name(words[-1]):
            return not self._is_data(cells)
        named = columns.named_ends(words) is not None
        return named and not (self._is_data(cells) and self._recurs(cells, below))

    def _could_be_header(self, cells: list[str], below: list[list[str]]) -> bool:
        if self.table.separator != " ":
            return len(cells) >= self.filled or self._lacks_corner(cells, below)
        return len(cells) == self.width or self._lacks_corner(cells, below)

    def _lacks_corner(self, header: list[str], below: list[list[str]]) -> bool:
        """R leaves the column of row numbers out of the header."""
        numbers = [cells[0] for cells in below]
        fresh = len(set(numbers)) == len(numbers) and all(map(str.isdecimal, numbers))
        return len(header) == self.width - 1 > 1 and self.filled == self.width and fresh

    def aligned(self, cells: list[str], body: list[Row]) -> list[str]:
        """Return the header's name for each column."""
        header = [cells[0].lstrip("#%/ ") or cells[0], *cells[1:]]
        if self._lacks_corner(cells, [row for _, row in body]):
            return ["", *header]
        if len(header) < self.filled:
            line, row = next((row for row in body if len(row[1]) > len(header)), body[0])
            raise too_wide(self.table, (line, row), len(header))
        return header + [""] * (self.width - len(header))

    def header_in_comment(self) -> list[str] | None:
        """numpy.savetxt and the SNAP collection put the header in a comment."""
        wanted = set(self.options.columns or ())
        for cells in reversed(self.table.remarks):
            if len(cells) == self.width and (wanted & set(cells) or columns.named_ends(cells)):
                return None if any(map(is_number, cells)) else cells
        return None


def too_wide(table: Table, row: Row, width: int) -> InputError:
    line, cells = row
    return InputError(
        f"{table.place(line)}: {table.quote(cells)} has {filled_width(cells)} cells, and the table "
        f"has {width} columns. Put quotes round a name or a number that holds the separator, or "
        "name the separator with --separator (separator=)."
    )
