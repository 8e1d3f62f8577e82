"""Matrix Market files. SciPy's reader holds the whole matrix in memory, so they are streamed."""

from collections.abc import Iterator
from itertools import chain, islice
from tempfile import TemporaryFile

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.dense import check_square, read_blocks
from daskdenoise.readers.formats.text_files import is_count, unexpected
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.tables.table import BATCH_CELLS, Row, Table
from daskdenoise.readers.values import Narrowing

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")


def read(table: Table) -> Reading:
    banner = next((cells for cells in table.remarks if cells), [])
    words = [word.lower() for word in banner[1:5]]
    allowed = ("matrix",), ("coordinate", "array"), _FIELDS, ("general", "symmetric")
    if len(words) != 4 or any(word not in of for word, of in zip(words, allowed, strict=True)):
        raise InputError(
            f"line 1: the file holds a {shown(' '.join(words))}. Give a real, integer or pattern "
            "matrix that is general or symmetric."
        )
    _, layout, field, symmetry = words
    table.intake.obeyed.add("missing")
    line, sizes = next(_entries(table), table.head[0])
    if len(sizes) != (3 if layout == "coordinate" else 2) or not all(map(is_count, sizes)):
        raise unexpected(line, " ".join(sizes), "the matrix's size")
    n = check_square((int(sizes[0]), int(sizes[1])))
    check_vertices(n, dense=layout == "array")
    if layout == "array":
        return _read_array(table, n, symmetry == "symmetric")
    table.intake.summary["layout"] = "sparse matrix"
    batches = _batches(table, int(sizes[2]), 2 if field == "pattern" else 3)
    return read_pairs((_pairs(table, batch, n) for batch in batches), n, table.intake)


def _entries(table: Table) -> Iterator[Row]:
    return (row for row in table.rows() if not row[1][0].startswith("%"))


def _batches(table: Table, promised: int, width: int) -> Iterator[list[Row]]:
    entries, found = islice(_entries(table), 1, None), 0
    while batch := list(islice(entries, BATCH_CELLS)):
        for line, cells in batch:
            if len(cells) != width:
                raise unexpected(line, " ".join(cells), f"an entry of {width} cells")
        found += len(batch)
        if found > promised:
            break
        yield batch
    if found != promised:
        raise InputError(
            f"the file promises {promised:,} entries and holds "
            f"{'more' if found > promised else format(found, ',')}. Check that it is complete."
        )


def _values(table: Table, batch: list[Row]) -> np.ndarray:
    cells = ["" if len(row) == 3 and row[0] == row[1] else row[-1] for _, row in batch]
    return table.cells.parse(cells, lambda at: table.place(batch[at][0]))


def _pairs(table: Table, batch: list[Row], n: int) -> Batch:
    cells = chain.from_iterable(row[:2] for _, row in batch)
    ends = np.array([int(cell) - 1 if is_count(cell) else -1 for cell in cells]).reshape(-1, 2)
    if (outside := ((ends < 0) | (ends >= n)).any(axis=1)).any():
        line, entry = batch[outside.argmax()]
        raise unexpected(line, " ".join(entry), f"a row and a column from 1 to {n:,}")
    values = _values(table, batch) if len(batch[0][1]) == 3 else np.ones(len(batch))
    return ends[:, 0], ends[:, 1], values


def _read_array(table: Table, n: int, symmetric: bool) -> Reading:
    """The file lists column after column: of a symmetric matrix, each from the diagonal down."""

    def block(rows: range, cols: range) -> np.ndarray:
        u, v = np.ix_(rows, cols)
        first = np.minimum(u, v)
        return values[first * (2 * n - first + 1) // 2 + abs(u - v) if symmetric else v * n + u]

    with TemporaryFile() as file:
        narrow = Narrowing()
        for batch in _batches(table, n * (n + 1) // 2 if symmetric else n * n, 1):
            file.write(narrow(_values(table, batch)).tobytes())
        narrow.check()
        values = np.memmap(file, np.float32, "r")
        return read_blocks(block, n, table.intake, None)
