"""Why a table is neither a matrix nor an edge list, told from the table as a whole.

A reader stops at the first thing that it did not expect, which is often not the cause.
"""

import re

from daskdenoise.readers.arrays import is_stack_of_vectors
from daskdenoise.readers.condensed import condensed_vertices
from daskdenoise.readers.intake import shown
from daskdenoise.readers.tables.cells import is_number
from daskdenoise.readers.tables.outline import left_margin
from daskdenoise.readers.tables.table import Table, filled_width, mostly

# A number with marks about it, such as 18.5(2), 0.3** or [0.02]; or marks alone.
_MARKED = re.compile(r"[\W\d]*[^\w\s][\W\d]*")
_WIDEST_EDGE_LIST = 6


def vectors_shape(table: Table) -> tuple[int, ...] | None:
    """Return the shape of a table of bare numbers, if it could hold condensed vectors."""
    rows = [cells for _, cells in table.head]
    width = len(rows[0])
    if any(len(cells) != width or any(map(table.cells.is_text, cells[:9])) for cells in rows):
        return None
    height = len(rows) if table.whole else sum(1 for _ in table.rows())
    if 1 in (height, width):
        return (height * width,) if (condensed_vertices(height * width) or 0) > 3 else None
    return (height, width) if is_stack_of_vectors((height, width)) else None


def real_cause(table: Table) -> str | None:
    """Return a cause and its remedy, if the table shows a known one."""
    rows = [(line, cells[: filled_width(cells)]) for line, cells in table.head]
    width = max(len(cells) for _, cells in rows)
    if shape := vectors_shape(table):
        return (
            f"the table has {'rows' if shape[1:] else 'a list'} of {shape[-1]:,} numbers, so it is "
            f"not square. If those are the pairs of {condensed_vertices(shape[-1]):,} vertices, "
            "give their order with --triangle upper (as from SciPy's pdist) or lower (triangle=)."
        )
    if width <= _WIDEST_EDGE_LIST:
        return None
    inner = [(line, at, x) for line, cells in rows[1:] for at, x in enumerate(cells[:40]) if at]
    marked = [x for x in inner if table.cells.is_text(x[2]) and _MARKED.fullmatch(x[2])]
    if 4 * len(marked) > len(inner) and len(rows) <= width + 2:
        line, at, cell = marked[0]
        return (
            f"{table.place(line, at)}: {shown(cell)} is not a number, and many cells are like it, "
            "so the table is not numeric. Leave one bare number in each cell or, if one half of "
            "the matrix holds such cells, choose the other with --triangle (triangle=)."
        )
    body = [cells for _, cells in rows if mostly(map(is_number, cells[:40]))]
    if not (table.whole and body) or len(widths := set(map(len, body))) > 1:
        return None
    columns = range(left_margin(table), widths.pop())
    words = [at for at in columns if mostly(table.cells.is_text(cells[at]) for cells in body)]
    values = len(columns) - len(words)
    if values == len(body) and words and words != [columns.start]:
        return (
            f"the numbers form a square matrix, but column {words[-1] + 1} holds words "
            f"({shown(body[0][words[-1]])}). Keep one column of names, as the first, and put "
            "quotes round any name with a space."
        )
    if len(body) > values > _WIDEST_EDGE_LIST and len(body) % values == 0:
        return (
            f"the table has {len(body):,} rows of {values:,} numbers, so it is not square. If it "
            f"holds {len(body) // values:,} matrices, give each in a file of its own. If it is an "
            "edge list, name its columns with --columns (columns=)."
        )
    return None
