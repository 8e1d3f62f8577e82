"""Guesses made from the top of an edge list, tested once all its names are known."""

import re
from collections.abc import Collection
from itertools import islice

from daskdenoise.config.errors import InputError
from daskdenoise.readers.columns import are_twins, named_ends
from daskdenoise.readers.intake import Intake, listed
from daskdenoise.readers.tables.cells import is_number
from daskdenoise.readers.tables.edge_layout import EdgeLayout
from daskdenoise.readers.tables.table import COMMENT_MARKS, HEAD_ROWS, Table


def check_header(table: Table, layout: EdgeLayout, names: Collection[str]) -> None:
    """Warn if the row taken for a header may be data."""
    cells = layout.top[1]
    if named_ends(cells) is None and any(name in names for name in _first_names(layout)):
        table.intake.warn(
            f"The header ({table.cite(layout.top)}) names a vertex. If it is data, give "
            "--no-header (header=False)."
        )


def is_header_after_all(table: Table, layout: EdgeLayout, names: Collection[str]) -> bool:
    """Judge a first row that was taken for data, and whose two names no other row has."""
    ends, cells = _first_names(layout), layout.top[1]
    values = [cells[at] for at in layout.columns[2:] if at < len(cells)]
    if len(set(ends)) < 2 or len(names) == 2 or any(map(is_number, ends + values)):
        return False
    shape = _shape(ends[0])
    if shape != ends[0] and shape in map(_shape, islice(names, 2, HEAD_ROWS)):
        return False  # Such as n1 and n2 above n3 and n4.
    if are_twins(*ends) and len(ends[0]) > 1:
        return True
    raise InputError(
        f"{table.cite(layout.top)}, could be a header or a pair: no other row has either name. "
        "Give --header or --no-header (header=True or False)."
    )


def check_marked_names(names: Collection[str], intake: Intake) -> None:
    """A name such as #tag is real, unless it is another vertex's name behind a comment mark."""
    marked = [name for name in names if name.startswith(COMMENT_MARKS)]
    if twins := [name for name in marked if name.lstrip("#%/") in names]:
        mark = next(filter(twins[0].startswith, COMMENT_MARKS))
        raise InputError(
            f"{listed(twins)} could be a name, or the start of a row that is commented out. "
            f"Give --comment '{mark}' or --comment none (comment=)."
        )
    if marked:
        intake.note(f"Read as names, not comments: {listed(marked)}. --comment changes that.")


def _first_names(layout: EdgeLayout) -> list[str]:
    return [layout.top[1][at] for at in layout.columns[:2] if at < len(layout.top[1])]


def _shape(name: str) -> str:
    return re.sub(r"\d+", "\0", name)
