"""CSV and TSV files that are safe to open in a spreadsheet."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from daskdenoise.writers.content import VERTEX_COLUMNS, Exportable, Table, row_blocks

# All the digits that float32 is sure of.
_NUMBER = "%.7g"
# Coordinates may lie far from their origin, as the northing 6060000.25 does.
_AXIS, _COORDINATE = re.compile(r"x[0-9]+"), "%.12g"
# What a spreadsheet would run. Apostrophes in front are included, so no two names become one.
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?")
# Level 9, the default, takes several times as long to save a few percent.
_GZIP_LEVEL = 4


def defused(name: str) -> str:
    """Put a name behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{name}" if _FORMULA.match(name) and not _SIGNED_NUMBER.fullmatch(name) else name


def as_cell(name: str) -> str:
    return '"' + defused(name).replace('"', '""') + '"'


def write_matrix(result: Exportable, what: str, path: Path) -> None:
    separator, cells = _separator(path), [as_cell(name) for name in result.labels]
    template = (separator + _NUMBER) * result.n + "\n"
    with open_text(path, cells) as file:
        file.write(separator.join(["vertex", *cells]) + "\n")
        for rows, values in row_blocks(result, what):
            for vertex, row in zip(rows, values, strict=True):
                file.write(cells[vertex] + (template % tuple(row.tolist())).replace("nan", ""))


def write_table(tables: Iterator[Table], labels: list[str], path: Path) -> None:
    separator, cells = _separator(path), [as_cell(name) for name in labels]
    with open_text(path, cells) as file:
        for at, table in enumerate(tables):
            if at == 0:
                file.write(separator.join(table) + "\n")
            columns = [texts(name, column, cells) for name, column in table.items()]
            file.writelines(separator.join(row) + "\n" for row in zip(*columns, strict=True))


def texts(name: str, column: np.ndarray, cells: list[str]) -> Iterator[str]:
    if name in VERTEX_COLUMNS:
        return map(cells.__getitem__, column.tolist())
    if column.dtype == object:
        return map(as_cell, column.tolist())
    real = _COORDINATE if _AXIS.fullmatch(name) else _NUMBER
    form = real if column.dtype.kind == "f" else "%d"
    values = np.ma.masked_where(np.isnan(column), column).tolist()
    return ("" if value is None else form % value for value in values)


def _separator(path: Path) -> str:
    return "\t" if path.name.lower().removesuffix(".gz").endswith(".tsv") else ","


def open_text(path: Path, cells: list[str]) -> IO[str]:
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    encoding = "utf-8" if all(map(str.isascii, cells)) else "utf-8-sig"
    if path.suffix.lower() == ".gz":
        return gzip.open(path, "wt", _GZIP_LEVEL, encoding, newline="")
    return path.open("w", encoding=encoding, newline="")
