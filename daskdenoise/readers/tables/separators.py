"""Finding what separates the cells of a text table."""

import re
from collections import Counter

from daskdenoise.readers.tables.cells import is_gap, is_number
from daskdenoise.readers.tables.table import mostly
from daskdenoise.readers.tables.units import UNIT

# In order of preference. A space, which stands for any run of spaces and tabs, is the last resort.
_MARKS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')
# Looked at: this many lines, and this much of each.
_LINES = 200
_CHARACTERS = 400


def find_separator(text: str) -> str:
    """Judge by lines without comments. Names may hold any mark, so the numbers decide."""
    lines = [_unquoted(line) for line in text.split("\n") if line.strip()][:_LINES]
    marks = [mark for mark in _MARKS if _is_usual(mark, lines)]
    if not marks:
        return " "
    best = max(marks, key=lambda mark: _merit(mark, lines))
    is_no_separator = {",": _commas_are_decimal, "\t": _tabs_are_spacing}.get(best, _is_in_names)
    return " " if is_no_separator(lines, best) else best


def _unquoted(line: str) -> str:
    """Replace each quoted cell by a stand-in of its kind, which holds no separator."""
    line = UNIT.sub("", line[: 4 * _CHARACTERS]) + line[4 * _CHARACTERS :]
    return _QUOTED.sub(lambda cell: "0" if is_number(cell[0][1:-1]) else "q", line)[:_CHARACTERS]


def _is_usual(mark: str, lines: list[str]) -> bool:
    # The second half alone serves a short table under many lines of title.
    return any(mostly(mark in line for line in part) for part in (lines, lines[len(lines) // 2 :]))


def _ends_in_values(rows: list[list[str]]) -> bool:
    return mostly(len(row) > 1 and (is_number(row[-1]) or is_gap(row[-1])) for row in rows)


def _merit(mark: str, lines: list[str]) -> tuple[bool, int, int]:
    rows = [_cells(line, mark) for line in lines]
    digits = sum(len(cell.strip()) for row in rows for cell in row if is_number(cell))
    return _ends_in_values(rows), digits, Counter(map(len, rows)).most_common(1)[0][1]


def _cells(line: str, mark: str | None) -> list[str]:
    return line.split(mark)[: -1 if len(line) == _CHARACTERS else None]  # Less a cut cell.


def _is_in_names(lines: list[str], mark: str) -> bool:
    """As in "gi|42|ref 0.1 0.2", where only spaces set the values apart."""
    rows = [_cells(line, None) for line in lines]
    spaced = mostly(len(row) > 2 and mark in row[0] for row in rows) and _ends_in_values(rows)
    return spaced and not _ends_in_values([_cells(line, mark) for line in lines])


def _commas_are_decimal(lines: list[str], mark: str) -> bool:
    rows = [_cells(line, None) for line in lines]
    rows = rows[len(rows) // 2 :]
    with_commas = (cell for row in rows for cell in row if mark in cell)
    return mostly(len(row) > 2 for row in rows) and all(map(is_number, with_commas))


def _tabs_are_spacing(lines: list[str], mark: str) -> bool:
    """Whether tabs only line columns up, or stand beside spaces that also separate."""
    lines = lines[1:] or lines
    tabbed = {len(line.rstrip().split(mark)) for line in lines}
    # Only for the narrow rows of an edge list: in a matrix, two tabs enclose an empty cell.
    spaced = {len(line.split()) for line in lines}
    if len(tabbed) > 1 and spaced in ({2}, {3}):
        return True
    if (tabbed, spaced) == ({2}, {3}) and all(is_number(line.split()[2]) for line in lines):
        return not any(" " in line.strip().rpartition(mark)[2] for line in lines)
    return mostly(_holds_numbers(line.strip().rpartition(mark)[2]) for line in lines)


def _holds_numbers(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))
