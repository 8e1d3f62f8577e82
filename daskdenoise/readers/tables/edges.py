"""Streaming the rows of an edge list."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.columns import report_columns
from daskdenoise.readers.intake import Reading
from daskdenoise.readers.names import Numbering
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.tables import header_checks as hindsight
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.edge_layout import EdgeLayout, find_edge_layout, too_wide
from daskdenoise.readers.tables.table import (
    BATCH_CELLS,
    COMMENT_MARKS,
    PREAMBLE_ROWS,
    Grid,
    Row,
    Table,
    filled_count,
    filled_width,
)


class _FirstRowIsHeader(Exception):
    """Only the whole file could show it: nothing else names the first row's two vertices."""


def read_edges(table: Table) -> Reading:
    intake, layout = table.intake, find_edge_layout(table)
    dropped = dict(intake.summary["dropped"])
    try:
        return _Edges(table, layout).read()
    except _FirstRowIsHeader:
        comments = {key: n for key, n in intake.summary["dropped"].items() if "comment" in key}
        intake.summary |= {"dropped": dropped | comments, "header": True}
        line, header = layout.top
        report_columns(header, layout.columns, intake)
        return _Edges(table, replace(layout, header=header, first_line=line + 1)).read()


class _Edges:
    def __init__(self, table: Table, layout: EdgeLayout) -> None:
        self.table, self.layout, self.intake = table, layout, table.intake
        self.numbering = Numbering()
        self.weighted = len(layout.columns) == 3
        self.has_header = layout.first_line > layout.top[0]
        self.heading = (
            dict(enumerate(layout.top[1])).get(layout.columns[0]) if self.has_header else None
        )
        self.used = [*layout.columns, *layout.sides.values()]
        self.pick = itemgetter(*self.used)
        self.side_cells = Cells(self.intake, table.separator, measurements=False)
        self.marks = {None: COMMENT_MARKS, "none": ()}.get(
            self.intake.options.comment, (str(self.intake.options.comment),)
        )
        self.notes: list[Row] = []  # Rows of one cell, which only the end of the file may hold.
        self.nameless: Row | None = None
        self.short = False
        self.first_mentions = 0  # Of the first two vertices.

    def read(self) -> Reading:
        return read_pairs(self._batches(), self.numbering, self.intake)

    def _batches(self) -> Iterator[Batch]:
        layout = self.layout
        held: list[Any] = []
        source, target = layout.columns[:2]
        for item in self.table.grids(layout.width):
            if isinstance(item, Grid):
                yield from self._flush(held)  # Those rows settle the decimal mark.
                if parsed := self._parsed(item):
                    yield *self._counted(self.numbering.of_columns(*parsed[0])), *parsed[1:]
                    continue
            for line, cells in item.rows() if isinstance(item, Grid) else (item,):
                if line < layout.first_line:
                    continue
                plain = len(cells) == layout.width and cells[source] and cells[target]
                if (
                    not plain
                    or self.notes
                    or cells[source] == self.heading
                    or cells[0][:1] in "#%/"
                ):
                    if not self._admit((line, cells)):
                        continue
                    cells += [""] * (layout.width - len(cells))
                # Flat, because a list of lists would keep the garbage collector busy.
                held += line, *self.pick(cells)
            if len(held) >= BATCH_CELLS:
                yield from self._flush(held)
        yield from self._flush(held)
        self._conclude()

    def _parsed(self, grid: Grid) -> tuple[Any, ...] | None:
        """Return the grid's names, values and sides, unless a row needs a closer look."""
        from daskdenoise.readers.tables.arrow_cells import Packed, holds

        layout, columns = self.layout, grid.columns
        ends = [Packed.of(columns[at]) for at in layout.columns[:2]]
        if grid.lines[0] < layout.first_line or self.notes:
            return None
        if not all(end.sizes().all() for end in ends):
            return None
        if self.heading is not None and holds(columns[layout.columns[0]], self.heading):
            return None
        values = np.ones(len(grid.lines))
        found = {
            "": self.table.cells.parse_arrow(columns[self.used[2]]) if self.weighted else values
        }
        for option, at in layout.sides.items():
            labels = option == "replicate"
            found[option] = (
                columns[at].to_pylist() if labels else self.side_cells.parse_arrow(columns[at])
            )
        if any(column is None for column in found.values()):
            return None
        return ends, found.pop(""), found

    def _counted(self, ends: np.ndarray) -> np.ndarray:
        self.first_mentions += int((ends < 2).sum())
        return ends

    def _flush(self, held: list[Any]) -> Iterator[Batch]:
        step = 1 + len(self.used)
        lines, *columns = (held[at::step] for at in range(step))
        held.clear()
        if lines:
            yield self._batch(lines, columns)

    def _batch(self, lines: Sequence[int], columns: list[list[str]]) -> Batch:
        names = [""] * (2 * len(lines))
        names[::2], names[1::2] = columns[:2]
        rows, cols = self._counted(self.numbering.of(names).reshape(-1, 2).T)
        for own in np.flatnonzero(rows == cols):
            for cells in columns[2:]:
                cells[own] = ""  # A self-pair is ignored, whatever it holds.

        def place(column: int) -> Callable[[int], str]:
            return lambda at: self.table.place(lines[at], column)

        values, sides = np.ones(len(rows)), dict[str, Any]()
        if self.weighted:
            values, bounds = self.table.cells.parse_bounded(columns[2], place(self.used[2]))
            sides |= {} if bounds is None else {"bounds": bounds}
        for option, at in self.layout.sides.items():
            cells = columns[self.used.index(at)]
            labels = option == "replicate"
            sides[option] = cells if labels else self.side_cells.parse(cells, place(at))
        return rows, cols, values, sides

    def _admit(self, row: Row) -> bool:
        """Decide on a row that is out of the ordinary: use it, drop it and say so, or raise."""
        cells, layout = row[1], self.layout
        if not any(cells):
            return False
        if self.has_header and cells == layout.top[1]:
            self.intake.drop("repeated headers", 1)
            return False
        if cells[0].startswith(self.marks) and not self._fits(cells):
            self.intake.drop("comment lines", 1)
            return False
        named = all(at < len(cells) and cells[at] for at in layout.columns[:2])
        if self._is_note(cells):
            self.notes.append(row)
            if len(self.notes) > PREAMBLE_ROWS:
                raise self._too_short(self.notes[0])
            return False
        if self.notes:
            raise self._too_short(self.notes[0])
        if not named:
            self.nameless = self.nameless or row
            self.intake.drop("rows that lack a name", 1)
            return False
        self._check_width(row)
        return True

    def _fits(self, cells: list[str]) -> bool:
        last = max(self.layout.columns)
        if len(cells) <= last or filled_width(cells) > self.layout.width or filled_count(cells) < 2:
            return False
        return not (self.weighted and self.table.cells.is_text(cells[self.layout.columns[2]]))

    def _is_note(self, cells: list[str]) -> bool:
        if self.table.separator == " ":
            return len(cells) != self.layout.width and not self._has_comment(cells)
        return filled_count(cells) == 1 and len(cells) < self.layout.width

    def _has_comment(self, cells: list[str]) -> bool:
        return any(cell.startswith(self.marks) for cell in cells[self.layout.width :][:1])

    def _check_width(self, row: Row) -> None:
        cells = row[1]
        if filled_width(cells) > self.layout.width and not self._has_comment(cells):
            raise too_wide(self.table, row, self.layout.width)
        if len(cells) <= max(self.layout.columns) and not self.short:
            self.short = True
            self.intake.warn(
                f"Some rows end before their value, which was taken as missing. The first is "
                f"{self.table.cite(row)}."
            )

    def _too_short(self, row: Row) -> InputError:
        line, cells = row
        if filled_width(cells) > self.layout.width:
            return too_wide(self.table, row, self.layout.width)
        return InputError(
            f"{self.table.place(line)}: {self.table.quote(cells)} has {len(cells)} of the table's "
            f"{self.layout.width} cells. Complete the row, or remove it."
        )

    def _conclude(self) -> None:
        known = self.numbering.positions
        for row in self.notes:
            if len(row[1]) > 1 and row[1][0] in known:
                raise self._too_short(row)
        if self.intake.options.header is None:
            if self.has_header:
                hindsight.check_header(self.table, self.layout, known)
            elif self.first_mentions == 2 and hindsight.is_header_after_all(
                self.table, self.layout, known
            ):
                raise _FirstRowIsHeader
        if self.intake.options.comment is None and self.table.separator:
            hindsight.check_marked_names(known, self.intake)
        self.table.skip_footer(self.notes)
        if self.nameless:
            self.intake.warn(
                "Rows that lack a vertex name were dropped. "
                f"The first is {self.table.cite(self.nameless)}."
            )
