"""PHYLIP's distance files: a count, then named rows that may run over several lines.

Nothing in a file says whether it is a square or a triangle, or where a name ends. Each reading is
therefore tried, and only one that gives every row its due number of values is taken.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product
from typing import NamedTuple, TypeAlias

from daskdenoise.config.errors import InputError
from daskdenoise.readers.formats.opening import OPENING_BYTES, Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text, is_count, is_value, unexpected
from daskdenoise.readers.formats.triangles import Shape, read_cells
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.tables.cells import any_number, is_fraction, is_number
from daskdenoise.readers.tables.table import Row

Lines: TypeAlias = Iterable[tuple[int, str]]
# Splits a line into a name and the rest.
Naming: TypeAlias = Callable[[str], tuple[str, str]]

# In the strict form a name has this many characters, spaces included, and nothing need follow it.
NAME_WIDTH = 10
# This many rows tell PHYLIP from an edge list or a bare triangle that opens with one number.
_FIRST_ROWS = 5
_COMMENT = re.compile(r"\s*(#+|%+|//+)(\s|$)")
_WORD = re.compile(r'"[^"]*"|\S+')


def _up_to_tab(line: str) -> tuple[str, str]:
    name, tab, rest = line.strip().partition("\t")
    if not tab and any(map(is_fraction, name.split()[1:])):
        return "", ""
    return name, rest


def _up_to_value(line: str) -> tuple[str, str]:
    later = islice(_WORD.finditer(line), 1, None)
    at = next((word.start() for word in later if is_value(word[0])), len(line))
    return line[:at], line[at:]


def _fixed_width(line: str) -> tuple[str, str]:
    name = line[:NAME_WIDTH]
    return ("", "") if any(map(is_fraction, name.split()[1:])) else (name, line[NAME_WIDTH:])


class _Form(NamedTuple):
    shape: Shape
    naming: Naming


_SHAPES = [Shape("square"), *(Shape(*each) for each in product(("lower", "upper"), (True, False)))]
_FORMS = [_Form(*each) for each in product(_SHAPES, (_up_to_value, _up_to_tab, _fixed_width))]


class _Misfit(Exception):
    """The line at which a form fails, its text, and what the form expects there."""


def recognises(file: Opening) -> bool:
    if file.options.columns or file.options.layout == "edges" or file.options.row_names is False:
        return False
    lines = file.text.split("\n")[: None if len(file.raw) < OPENING_BYTES else -1]
    top = list(islice(_content(enumerate(lines, 1)), 2))
    if len(top) < 2 or not is_count(count := top[0][1].strip()) or int(count) < 3:
        return False
    forms = _forms(lambda: enumerate(lines, 1), int(count), len(file.raw) == OPENING_BYTES)
    # A triangle without names would pass for one named by its first column. Mash leads with a tab.
    if is_number(top[1][1].split()[0]) and not top[0][1].startswith("\t"):
        return bool(forms) and forms[0].shape.part == "square"
    return bool(forms)


@as_text
def read(file: TextFile) -> Reading:
    n = int(next(_content(file.lines()))[1])
    misfits = []
    for form in _forms(file.lines, n, False) or _FORMS:
        rest = _content(file.lines())
        try:
            names = [name for name, _ in _rows(rest, n, form)]
            break
        except _Misfit as misfit:
            misfits.append(misfit.args)
    else:
        raise unexpected(*max(misfits))
    if len(names) < n:
        raise InputError(
            f"the file opens with a count of {n:,} vertices, but holds {len(names):,}. "
            "Check that it is complete."
        )
    for line, text in islice(rest, 1):
        if any(map(is_number, text.split())):
            raise InputError(
                f"line {line}: {shown(text)} follows the count of {n:,} vertices that the file "
                "opens with. Correct the count, or give one matrix at a time."
            )
        file.intake.warn(f"The table was taken to end before line {line}, {shown(text)}.")

    def cells() -> Iterator[Row]:
        return (part for _, parts in _rows(_content(file.lines()), n, form) for part in parts)

    return read_cells(cells, names, form.shape, file.intake)


def _content(lines: Lines) -> Iterator[tuple[int, str]]:
    return ((at, line) for at, line in lines if line.strip() and not _COMMENT.match(line))


def _forms(lines: Callable[[], Lines], n: int, cut: bool) -> list[_Form]:
    """Return the forms that fit the first rows, best first. `cut` says that more lines follow."""
    merits = {}
    for form in _FORMS:
        rows = []
        try:
            for name, parts in islice(_rows(_content(lines()), n, form), _FIRST_ROWS):
                rows.append((name, [cell for _, cells in parts for cell in cells]))
        except _Misfit:
            continue
        values = (cell for _, cells in rows for cell in cells[:_FIRST_ROWS])
        if len(rows) < (1 if cut else min(n, _FIRST_ROWS)) or any('"' in cell for cell in values):
            continue
        merit = 0
        if form.shape.diagonal:
            own = (row[at - form.shape.columns(at, n).start] for at, (_, row) in enumerate(rows))
            merit = 1 if set(map(any_number, own)) in ({0}, {1}, {100}, {None}) else -1
        merits[form] = merit
    return sorted(merits, key=lambda form: -merits[form])


def _rows(lines: Iterator[tuple[int, str]], n: int, form: _Form) -> Iterator[tuple[str, list[Row]]]:
    """Yield each name with its lines of values, until there are `n` or the lines run out."""
    next(lines)
    seen = set()
    for vertex, (number, line) in zip(range(n), lines, strict=False):
        name, rest = form.naming(line)
        name = name.strip()
        name = name[1:-1] if len(name) > 2 and name[0] == name[-1] == '"' else name
        parts, due = [(number, rest.split())], form.shape.width(vertex, n)
        misfit = _Misfit(number, line, f"a new name and {due:,} values")
        due -= len(parts[0][1])
        while due > 0 and name:
            if (following := next(lines, None)) is None:
                return
            cells = following[1].split()
            # Where names are numbers, only an indent shows that a row goes on.
            if not is_value(cells[0]) or (is_number(name) and not following[1][0].isspace()):
                raise misfit
            parts.append((following[0], cells))
            due -= len(cells)
        if due or not name or name in seen or not all(map(is_value, parts[0][1][:1])):
            raise misfit
        seen.add(name)
        yield name, parts
