"""PHYLIP's distance files: a count, then named rows that may run over several lines."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from daskdenoise.readers.tables.cells import is_gap, is_number
from daskdenoise.readers.tables.table import Row

# A name has this many characters, spaces included, and nothing need follow it.
NAME_WIDTH = 10
_VALUE = re.compile(r"-?[0-9]+\.[0-9]+")
# An edge list may open with a count too. A matrix has a wider row among its first few.
_FIRST_ROWS = 8
_EDGE_CELLS = 4


def join_wrapped(rows: Iterator[Row]) -> Iterator[Row]:
    """Give each PHYLIP row one name and all its values. Any other table passes unchanged."""
    top = list(islice(rows, _FIRST_ROWS))
    counted = len(top) > 2 and len(top[0][1]) == 1 and top[0][1][0].isdecimal()
    named = counted and not is_number(top[1][1][0])
    if named and max(len(cells) for _, cells in top) > _EDGE_CELLS:
        yield top[0]
        yield from _joined(chain(top[1:], rows), int(top[0][1][0][:12]))
    else:
        yield from top
        yield from rows


def _joined(rows: Iterator[Row], n: int) -> Iterator[Row]:
    line, held = next(rows)
    held = _with_one_name(held)
    for number, cells in rows:
        if len(held) + len(cells) <= n + 1 and _continues(held, cells):
            held += cells
        else:
            yield line, held
            line, held = number, _with_one_name(cells)
    yield line, held


def _continues(held: list[str], cells: list[str]) -> bool:
    """A name may be a whole number too, but then the values beside it are written otherwise."""
    if cells[0].isdecimal():
        return len(held) > 1 and all(map(str.isdecimal, held[1:]))
    return is_number(cells[0])


def _with_one_name(cells: list[str]) -> list[str]:
    words = 1
    while words < len(cells) and not (is_number(cells[words]) or is_gap(cells[words])):
        if len(" ".join(cells[:words])) >= NAME_WIDTH - 1:
            break
        words += 1
    name = " ".join(cells[:words])
    if _VALUE.fullmatch(name[NAME_WIDTH:]):
        return [name[:NAME_WIDTH], name[NAME_WIDTH:], *cells[words:]]
    return [name, *cells[words:]]
