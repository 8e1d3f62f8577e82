"""A table that says something of each vertex, such as its position or the name to show."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import Source, blaming, describe_path
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.parquet import open_file
from daskdenoise.readers.intake import Intake, listed, shown
from daskdenoise.readers.names import id_text, is_counter
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.table import Table, filled_width
from daskdenoise.readers.tables.text import read_text
from daskdenoise.store.locations import locate
from daskdenoise.writers.delimited import defused

# Where each row is, for messages, and its cells.
Rows: TypeAlias = list[tuple[str, list[str]]]

# The shared readers advise options that belong to the measurements, and not to this table.
_ADVICE = re.compile(r"(?<=\.) [A-Z](?:(?!\. [A-Z]).)*(?:--[a-z]|missing=).*$")


@dataclass
class Attributes:
    """The rows that name a vertex, less that name. `vertices` has the position of each."""

    origin: str
    header: list[str]
    rows: Rows
    vertices: np.ndarray
    warnings: list[str]
    separator: str | None

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def numbers(self, columns: range) -> np.ndarray:
        """Return rows x columns, with NaN for a gap. The columns share one decimal mark."""

        def place(at: int) -> str:
            row, column = divmod(at, len(columns))
            return f"{self.origin}, {self.rows[row][0]}, {shown(self.header[columns[column]])}"

        parser = Cells(_intake(decimal=None if self.separator else "."), self.separator, False)
        try:
            values = parser.parse([cells[at] for _, cells in self.rows for at in columns], place)
        except InputError as error:
            plain = " Write a plain number, such as 1234.5, or leave the cell empty."
            raise InputError(_ADVICE.sub(plain, str(error))) from None
        return values.reshape(-1, len(columns))


def read_attributes(given: Any, labels: list[str], argument: str) -> Attributes:
    """Read a file whose first column holds names, or a DataFrame or dict that is keyed by them."""
    known, origin = {label: at for at, label in enumerate(labels)}, argument
    # macOS may store an accent apart from its letter.
    known = {normalize(form, x): at for x, at in known.items() for form in ("NFC", "NFD")} | known
    separator, warnings = None, list[str]()
    if isinstance(given, str | os.PathLike):
        origin = locate(given)
        size = describe_path(origin)["size"] or 0
        try:
            rows, separator, warnings = _read_file(origin, size)
        except InputError as error:
            problem = _ADVICE.sub(" Save it as CSV, in UTF-8.", str(error))
            raise InputError(f"{origin}: {problem}") from None
        warnings = [f"{origin}: {_ADVICE.sub('', text)}" for text in warnings]
    else:
        rows = _read_object(given, argument)
    if separator:  # Our own exports put an apostrophe before a name that looks like a formula.
        known |= {defused(label): at for at, label in enumerate(labels)}
        if rows[0][1][0] in known.keys() - {cells[0] for _, cells in rows[1:]}:
            rows.insert(0, ("", ["vertex"]))  # There is no header.
    width = max(filled_width(cells) for _, cells in rows)
    (_, header), *body = [(place, (cells + [""] * width)[:width]) for place, cells in rows]
    if width < 2 or not body:
        raise InputError(
            f"{origin} holds no table. Give a row for each vertex: its name, then its values."
        )
    key = _key_column(header, body, labels, origin)
    found: dict[int, tuple[str, list[str]]] = {}
    for place, cells in body:
        if (vertex := known.get(cells[key])) is not None:
            if vertex in found:
                raise InputError(f"{origin}, {place}: {shown(cells[key])} came before. Drop one.")
            found[vertex] = place, cells[key + 1 :]
    unknown = [cells[key] for _, cells in body if cells[key] not in known]
    if not found:
        raise InputError(
            f"{origin} names no vertex. It has {listed(unknown, 3)}, and the result has "
            f"{listed(labels, 3)}. Put the names in the first column, or in a DataFrame's index."
        )
    if unknown and len(found) < len(labels):
        warnings.append(
            f"Names in {origin} that no vertex has ({len(unknown):,}) were ignored: "
            f"{listed(unknown)}."
        )
    header = [name or f"column {at}" for at, name in enumerate(header, 1)][key + 1 :]
    return Attributes(origin, header, [*found.values()], np.array([*found]), warnings, separator)


def _key_column(header: list[str], body: Rows, labels: list[str], origin: str) -> int:
    """Return 1 if the first column only numbers the rows, as pandas and R do, and otherwise 0."""
    first, second = ([cells[at] for _, cells in body] for at in (0, 1))
    if header[0] or not all(map(str.isdecimal, first)):
        return 0
    known = set(labels)
    if known.isdisjoint(first):
        return int(len(header) > 2)
    names_follow = 2 * len(known.intersection(second)) > len(second) == len(set(second))
    if names_follow or (is_counter(first) and first != labels[: len(first)]):
        raise InputError(
            f"the rows of {origin} are labelled {listed(first, 3)}, which could be row numbers or "
            "the vertices' names. Put the names in the first column, under a header; in pandas, "
            "use set_index, or rename_axis('vertex') if the index holds them already."
        )
    return 0


def _read_object(given: Any, argument: str) -> Rows:
    if hasattr(given, "itertuples") and given.index.nlevels == 1:
        return _as_text([given.index.name, *given.columns], given.itertuples(name=None))
    if isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 1):
        rows = [(name, *np.ravel(np.array(row, object))) for name, row in given.items()]
        return _as_text(["vertex"], rows)
    raise InputError(
        f"{argument} is a {type(given).__name__}. Give the path of a table, or a DataFrame whose "
        "index has one level, the vertices' names."
    )


def _as_text(header: list[Any], rows: Any) -> Rows:
    return [(f"row {at}", list(map(id_text, row))) for at, row in enumerate([header, *rows])]


def _intake(**options: Any) -> Intake:
    return Intake("", ReadOptions(**options), similarity=False)


def _read_file(location: str, size: int) -> tuple[Rows, str | None, list[str]]:
    """Return the rows from the header on, the separator if it is text, and any warnings."""
    source = Source(location, size, intake := _intake())
    opening = Opening(source, intake.options)
    if opening.raw.startswith(b"PAR1"):
        return _read_parquet(source), None, []
    if opening.package or "\0" in opening.text:
        raise InputError("this is not CSV, TSV or Parquet. Save the table as one of those.")
    table = read_text(source, intake, lambda table: table)
    # The separator is judged by the numbers. Among words, the header shows it better.
    if table.separator == " " and (mark := re.search("[,;]", table.head[0][1][0])):
        intake = _intake(separator=mark[0])
    return read_text(source, intake, _read_rows)


def _read_rows(table: Table) -> tuple[Rows, str | None, list[str]]:
    rows = [row for row in table.rows() if any(row[1])]
    widths = [filled_width(cells) for _, cells in rows]
    usual = Counter(width for width in widths if width > 1).most_common(1)
    start = next((at for at, width in enumerate(widths) if width > 1), 0)  # Below any title.
    if usual and widths[start] == usual[0][0] - 1 == len(rows[start][1]):
        rows[start][1].insert(0, "")  # R's write.table has no header for the names.
    for row, width in zip(rows[start:], widths[start:], strict=True):
        if width > len(rows[start][1]):
            raise InputError(
                f"{table.cite(row)}, has more cells than {table.cite(rows[start])}. Begin with "
                "the header, and put quotes round a cell that holds the separator."
            )
    placed = [(table.place(line), cells) for line, cells in rows[start:]]
    return placed, table.separator, table.intake.warnings


def _read_parquet(source: Source) -> Rows:
    with source.open() as stream, blaming("the Parquet file"):
        table = open_file(stream, source).read()
        columns = table.to_pydict()
        # pandas writes its index last, or only describes it if it is a range.
        index = ((table.schema.pandas_metadata or {}).get("index_columns") or [None])[0]
        if isinstance(index, str):
            columns = {"" if index.startswith("__index_") else index: columns.pop(index)} | columns
        elif index and index["name"]:
            columns = {index["name"]: range(index["start"], index["stop"], index["step"])} | columns
    return _as_text(list(columns), zip(*columns.values(), strict=True))
