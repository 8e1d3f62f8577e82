"""Whether a matrix's first row and first column are labels. Labels may be numbers."""

import re
from collections.abc import Sequence

from daskdenoise.config.errors import InputError
from daskdenoise.readers.names import is_counter
from daskdenoise.readers.tables.cells import any_number, is_fraction, is_number
from daskdenoise.readers.tables.outline import JUDGED_CELLS, Outline, is_wordy
from daskdenoise.readers.tables.table import Table, filled_width, mostly

_WHOLE = re.compile("[0-9]{1,30}")


def find_labels(table: Table, outline: Outline) -> tuple[bool, bool]:
    """Return whether there is a header, and whether each row begins with its name."""
    evidence, options = _Evidence(table, outline), table.intake.options
    header, named = options.header, options.row_names
    if header is None:
        header = evidence.header(named)
    return header, evidence.row_names(header) if named is None else named


class _Evidence:
    def __init__(self, table: Table, outline: Outline) -> None:
        self.table, self.outline, self.rows = table, outline, outline.rows
        self.top = outline.top[: filled_width(outline.top)]
        self.side = [row.first for row in self.rows[1:]]
        self.widest = max(row.filled for row in self.rows)
        start = [line for line, _ in table.head].index(self.rows[0].line)
        self.body = [cells[outline.margin :] for _, cells in table.head[start + 1 :]]
        inner = [
            cell for cells in self.body[:JUDGED_CELLS] for cell in cells[1 : 10 * JUDGED_CELLS]
        ]
        self.inner = [value for value in map(any_number, inner) if value is not None]
        self.fractions = any(map(is_fraction, inner))
        self.worded_side = mostly(map(table.cells.is_text, self.side))
        # The first row and the first column hold the same names, each once.
        self.shared = set(self.top) & set(self.side) - {""}
        self.mirrored = len(self.shared) >= len(self.side) - 1 > 0

    def header(self, named: bool | None) -> bool:
        is_text = self.table.cells.is_text
        if is_wordy(self.table, self.top) or (self.mirrored and any(map(is_text, self.shared))):
            return True
        if named or self.worded_side:
            return (
                not self.top[0]
                or self.mirrored
                or (
                    is_counter(self.top[1:])
                    and len(self.rows) == len(self.top) == self.widest
                    and all(row.width >= len(self.top) for row in self.rows)
                )
            )
        if len(self.top) == len(self.side) and self._could_be_ids(self.top):
            return True  # One row too many, or a header without a corner.
        if named is False or len(self.top) != len(self.rows):
            return False
        if self.mirrored:
            return self._numbers_label_both_sides()
        return is_text(self.top[0]) and self._are_ids(self.top[1:]) and self._are_ids(self.side)

    def row_names(self, header: bool) -> bool:
        if self.worded_side or not self.side:
            return True
        rows = self.rows[header:]
        side, widest = [row.first for row in rows], max(row.filled for row in rows)
        if header:
            corner = not self.top[0] or len(self.top) > len(rows)
            return corner or widest > len(rows) or self.mirrored
        if len({row.width for row in rows}) == 1:
            return widest == len(rows) + 1 and self._could_be_ids(side)
        if not self._could_be_ids(side):
            return False
        wordlike = any(_is_padded(cell) or self.table.cells.is_text(cell) for cell in side)
        if self.fractions or self.outline.count or wordlike:
            return True
        raise _unclear("first column", "--row-names or --no-row-names (row_names=True or False)")

    def _could_be_ids(self, cells: Sequence[str]) -> bool:
        """Whole numbers above every value may also be the distances to one far vertex."""
        whole = len(set(cells)) == len(cells) and all(map(_WHOLE.fullmatch, cells))
        return self._are_ids(cells) or (whole and min(map(int, cells)) > max(self.inner, default=0))

    def _are_ids(self, cells: Sequence[str]) -> bool:
        """Whether these cells are distinct, and written unlike the values."""
        if len(set(cells)) < len(cells) or "" in cells:
            return False
        words = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
        if any(map(is_fraction, words)):
            return sum(map(self.table.cells.is_text, words)) > 1
        padded = any(map(_is_padded, cells))
        numbers = [int(cell) for cell in cells if _WHOLE.fullmatch(cell)]
        consecutive = not words and max(numbers) - min(numbers) == len(numbers) - 1
        unlike = self.fractions and not any(any_number(word) is not None for word in words)
        return padded or unlike or consecutive or sum(map(self.table.cells.is_text, words)) > 1

    def _numbers_label_both_sides(self) -> bool:
        """A symmetric matrix also has its first row in its first column, so that proves little."""
        corner, labels = self.top[0], self.top[1:]
        if self.inner and all(row.filled <= at + 1 for at, row in enumerate(self.rows[1:], 1)):
            return True  # A full row above a lower triangle.
        if is_number(corner):
            suspect = self.fractions and is_counter(labels)
        elif corner == self._diagonal():  # As empty, or as crossed out, as the rest of it.
            if not corner and self._are_ids(labels) and (self.fractions or labels[0] != "1"):
                return True
            suspect = not corner and not any(map(is_fraction, labels)) and self._stand_out(labels)
        elif any(map(is_fraction, labels)):
            suspect = self._stand_out(labels)
            if suspect and not corner:
                return True
            if not suspect and (self.table.cells.is_text(corner) or self._diagonal() is not None):
                self.table.intake.warn(
                    "The first cell is unlike the rest of the diagonal, yet the first row and "
                    "column were read as values. If they are labels, give --header (header=True)."
                )
        elif self._are_ids(labels) or self._stand_out(labels):
            return True
        else:
            suspect = True
        if suspect:
            raise _unclear("first row and column", "--header or --no-header (header=True or False)")
        return False

    def _diagonal(self) -> str | None:
        """Return what every cell of the diagonal holds below the corner, if all are alike."""
        cells = {row[at] if at < len(row) else "" for at, row in enumerate(self.body, 1)}
        return cells.pop() if len(cells) == 1 else None

    def _stand_out(self, labels: list[str]) -> bool:
        numbers = [value for value in map(any_number, labels) if value is not None]
        return numbers == sorted(numbers) or min(numbers) > max(self.inner, default=0)


def _is_padded(cell: str) -> bool:
    return cell[:1] == "0" and cell[1:2].isdigit()


def _unclear(part: str, option: str) -> InputError:
    return InputError(f"the matrix's {part} could be labels or values. Give {option}.")
