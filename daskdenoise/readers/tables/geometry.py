"""Where each row of a text matrix belongs: in a square, or in one triangle."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.names import DifferentLabels, check_distinct, match_columns
from daskdenoise.readers.rectangles import without_totals
from daskdenoise.readers.tables.cells import any_number
from daskdenoise.readers.tables.labels import find_labels
from daskdenoise.readers.tables.outline import Outline, Sketch, not_square
from daskdenoise.readers.tables.table import Table, filled_width


@dataclass(frozen=True)
class Geometry:
    n: int
    names: list[str] | None
    order: np.ndarray | None  # Each vertex's column, unless that is its row.
    skip: int  # Cells before a row's values.
    # For each line of data: its vertex, and the columns that its values fill.
    lines: dict[int, tuple[int, range]]
    # If the columns are other vertices than the rows, their labels. `names` are then the rows'.
    columns: list[str] | None = None


def find_geometry(table: Table, outline: Outline) -> Geometry:
    has_header, named = find_labels(table, outline)
    rows = outline.rows[has_header:]
    if not rows:
        raise InputError("the table has a header and no rows. Give a file with data.")
    table.intake.summary |= {"header": has_header, "row_names": named}
    header = outline.top[: filled_width(outline.top)] if has_header else None
    if header and named:
        # The corner, unless the header has none and each row is a cell longer.
        widest = max(row.filled for row in rows)
        cornerless = header[0] and (
            widest > len(header) or (len(header) <= len(rows) and header[0] in _names(table, rows))
        )
        header = header if cornerless else header[1:]
        geometry = _labelled(table, outline, rows, header)
    else:
        layout = _Layout(table, outline, rows, header, named)
        geometry = layout.triangle() or layout.square()
    if table.separator and not (has_header or named):
        geometry = _with_margin(geometry, outline)
    if outline.count not in (None, geometry.n):
        raise InputError(
            f"the file opens with a count of {outline.count:,} vertices, but holds {geometry.n:,}. "
            "Check that it is complete and holds one matrix."
        )
    return geometry


def _labelled(table: Table, outline: Outline, rows: list[Sketch], header: list[str]) -> Geometry:
    down, across = without_totals(_names(table, rows), header, table.intake)
    if across != slice(0, len(header)):
        rows = [
            replace(
                row,
                width=min(row.width, across.stop + 1) - across.start,
                filled=max(1, min(row.filled, across.stop + 1) - across.start),
            )
            for row in rows
        ]
    layout = _Layout(table, outline, rows[down], header[across], True)
    try:
        geometry = layout.triangle() or layout.square()
    except DifferentLabels:
        geometry = layout.rectangle()
    return replace(geometry, skip=geometry.skip + across.start)


def _with_margin(geometry: Geometry, outline: Outline) -> Geometry:
    """In a bare text matrix, as many empty rows as empty columns at the start are vertices."""
    above = sum(row.line < outline.rows[0].line for row in outline.blanks)
    if (shift := outline.margin) > above:
        return geometry
    lines = {
        line: (vertex + shift, range(columns.start + shift, columns.stop + shift))
        for line, (vertex, columns) in geometry.lines.items()
    }
    return replace(geometry, n=geometry.n + shift, lines=lines)


def _names(table: Table, rows: list[Sketch]) -> list[str]:
    for row in rows:
        if not row.first:
            raise InputError(f"{table.place(row.line)}: the row has no name. Give it one.")
    return [row.first for row in rows]


@dataclass
class _Layout:
    table: Table
    outline: Outline
    rows: list[Sketch]
    header: list[str] | None
    named: bool

    def square(self) -> Geometry:
        rows = self.rows if self.named else self._with_blank_rows()
        n, widest = len(rows), max(row.filled for row in rows) - self.named
        room = max(row.width for row in rows) - self.named
        if self.header is not None and self.named:
            self._match(n)  # Its message names the vertices that one side lacks.
        elif (len(self.header) != n) if self.header else not widest <= n <= room:
            self._check_widths(rows, n)
            raise not_square(f"{n:,}", max(widest, len(self.header or ())) + self.named)
        self._check_widths(rows, n)
        return self._geometry(n, {row.line: (at, range(n)) for at, row in enumerate(rows)})

    def rectangle(self) -> Geometry:
        columns, rows = self.header or [], self.rows
        self._check_widths(rows, len(columns))
        lines = {row.line: (at, range(len(columns))) for at, row in enumerate(rows)}
        names = _names(self.table, rows)
        return Geometry(len(rows), names, None, self.outline.margin + 1, lines, columns)

    def _with_blank_rows(self) -> list[Sketch]:
        """Without labels, a row of empty cells is a vertex if the matrix needs it to be square."""
        n = len(self.header) if self.header else max(row.width for row in self.rows)
        top = self.outline.rows[0].line if self.header else 0
        blanks = [row for row in self.outline.blanks if row.line > top and row.width >= n]
        rows = sorted(self.rows + blanks, key=lambda row: row.line)
        while len(rows) > n and not rows[-1].filled:
            rows.pop()
        lower = all(row.filled <= at + 1 for at, row in enumerate(rows))
        reaches = lower or not rows[-1].filled or any(row.filled == n for row in rows)
        return rows if len(rows) == n and reaches else self.rows

    def _check_widths(self, rows: list[Sketch], n: int) -> None:
        """A short row is accepted only where most are, as when a program trims empty cells."""
        full = n + self.named
        usual = 2 * sum(row.width >= full >= row.filled for row in rows) > len(rows)
        for at, row in enumerate(rows):
            # The last row loses nothing but its diagonal.
            short = row.width < full - (at == n - 1 and self.table.separator != " ")
            trimmed = self.table.separator != " " and row.width == row.filled and not usual
            if (usual or self.header) and (row.filled > full or (short and not trimmed)):
                raise InputError(
                    f"{self.table.place(row.line)}: the row from {self.table.quote(row.start)} "
                    f"has {row.width - self.named:,} values, and the matrix needs {n:,}. Give "
                    "each row a cell per vertex, and put quotes round any that holds the separator."
                )

    def triangle(self) -> Geometry | None:
        spare = min(row.width - row.filled for row in self.rows)
        ragged = [row.width - spare - self.named for row in self.rows]
        padded = [row.filled - self.named for row in self.rows]
        for sizes in ragged, padded:
            steps = {b - a for a, b in pairwise(sizes)}
            if len(sizes) > 2 and steps in ({1}, {-1}) and min(sizes) <= 1:
                return self._triangle(sizes, lower=steps == {1})
        return None

    def _triangle(self, sizes: list[int], lower: bool) -> Geometry | None:
        offset = self.named and self.header is not None and self._is_offset(lower)
        if self.header and self.named and not offset and self._match(len(sizes))[1] is not None:
            return None  # The columns are in another order, so it is a triangle only by chance.
        header = self.header
        if offset and header:
            side = _names(self.table, self.rows)
            header = header[:1] + side if lower else side[:1] + header
        diagonal = min(sizes) == 1 and not offset and self._has_diagonal(lower)
        n = max(sizes) + (not diagonal)
        if header and len(header) != n:
            return None
        lines = {}
        for row, size in zip(self.rows, sizes, strict=True):
            vertex = size - diagonal if lower else n - 1 - size + diagonal
            lines[row.line] = vertex, range(size) if lower else range(n - size, n)
        self.table.intake.summary["layout"] = f"{'lower' if lower else 'upper'} triangle"
        if offset:
            check_distinct(header or [], "labels")
            return Geometry(n, header, None, self.outline.margin + 1, lines)
        return self._geometry(n, lines)

    def _is_offset(self, lower: bool) -> bool:
        """R prints rows B, C, D under columns A, B, C."""
        header, side = self.header or [], _names(self.table, self.rows)
        first, second = (header, side) if lower else (side, header)
        return first[1:] == second[:-1] and first != second

    def _has_diagonal(self, lower: bool) -> bool:
        intake, rows = self.table.intake, self.rows
        known = len(self.header) if self.header else self.outline.count
        if known or self.named:
            return known in (None, len(rows))
        intake.obeyed.add("diagonal")
        if intake.options.diagonal is not None:
            return intake.options.diagonal
        if any(row.width > len(rows) for row in self.outline.blanks):
            return False  # A square whose diagonal is empty, and one row with it.
        edge = [row.last if lower else row.first for row in rows]
        values = {None if self.table.cells.is_missing(cell) else any_number(cell) for cell in edge}
        if len(values) == 1 and values <= {None, 0, 1, 100}:
            return True
        if self._edge_stands_out(lower):
            intake.note("The triangle's edge stands out, so it was taken for the diagonal.")
            return True
        included = lower and all(row.width == len(rows) for row in rows)
        intake.warn(
            f"The triangle has no labels and was taken to {'include' if included else 'leave out'} "
            f"the diagonal, which makes {len(rows) + (not included):,} vertices. Say so or correct "
            "it with --diagonal or --no-diagonal (diagonal=True or False)."
        )
        return included

    def _edge_stands_out(self, lower: bool) -> bool:
        """As in a kinship matrix. If the vertices are merely in order, values fall off in steps."""
        lines, bands = {row.line for row in self.rows}, []
        for line, cells in self.table.head:
            numbers = [any_number(cell) for cell in (cells[::-1] if lower else cells) if cell][:3]
            if line in lines and len(numbers) == 3 and None not in numbers:
                bands.append(numbers)
        if len(bands) < 8:
            return False
        (least, _, _), (edge, second, third), (_, *most) = np.quantile(
            np.array(bands, float), [0.05, 0.5, 0.95], axis=0
        )
        return bool(least > max(most) and edge - second > 10 * abs(second - third))

    def _match(self, n: int) -> tuple[list[str] | None, np.ndarray | None]:
        side = _names(self.table, self.rows) if self.named else None
        if self.header and "" in self.header:
            place = self.table.place(self.outline.rows[0].line)
            raise InputError(f"{place}: a column has no name. Give it one, or remove it.")
        names, order = match_columns(side, self.header, self.table.intake)
        if self.header and len(self.header) != n:
            raise not_square(f"{n:,}", len(self.header) + self.named)
        return names, order

    def _geometry(self, n: int, lines: dict[int, tuple[int, range]]) -> Geometry:
        return Geometry(n, *self._match(n), self.outline.margin + self.named, lines)
