"""One graph, saved in the ways that people, Windows and spreadsheets save it."""

import bz2
import csv
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import numpy as np
import pytest
from reading_helpers import as_text, edge_rows, matrix_rows, seen_text, symmetric

from daskdenoise import InputError
from daskdenoise.readers.files import _zstd

NAMES = ["Zürich", "007", "7", "NA", "New York", "Paris, TX", "4000000000", "=SUM(A1)", "x"]
VALUES = symmetric(len(NAMES))
VALUES[[1, 4], [4, 1]], VALUES[[2, 3], [3, 2]], VALUES[[5, 6], [6, 5]] = np.nan, 0, -1.5
VALUES[[0, 8], [8, 0]] = 1234.5
TABLES = {
    "matrix": matrix_rows(VALUES, NAMES),
    "matrix with corner": [["city", *NAMES], *matrix_rows(VALUES, NAMES)[1:]],
    "edges": [["source", "target", "weight"], *edge_rows(VALUES, NAMES)],
    "edges with own words": [["city", "other", "rtt"], *edge_rows(VALUES, NAMES)],
    "edges without header": edge_rows(VALUES, NAMES),
}


def each_value(rows, change):
    return [[change(c) if re.fullmatch(r"-?\d+\.\d+", c) else c for c in row] for row in rows]


def continental(value):
    return f"{float(value):,.2f}".translate(str.maketrans(",.", ".,"))


def gaps_as(rows, word):
    return [rows[0], *([c or word for c in row] for row in rows[1:])]


def zipped(rows):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/table.csv", as_text(rows))
        archive.writestr("__MACOSX/data/._table.csv", "\0")
        archive.writestr("README.txt", "About the table")
    return packed.getvalue()


def tarred(rows):
    content, entry = as_text(rows).encode(), tarfile.TarInfo("table.csv")
    entry.size = len(content)
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


FORMS = {
    "plain": as_text,
    "semicolons": lambda rows: as_text(rows, ";"),
    "tabs": lambda rows: as_text(rows, "\t"),
    "bars": lambda rows: as_text(rows, "|"),
    "spaces": lambda rows: as_text(gaps_as(rows, "NA"), " "),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: as_text(rows, ";").replace(";", " ; ").replace("\n", " \n"),
    "padded quotes": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "windows line ends": lambda rows: as_text(rows, lineterminator="\r\n"),
    "doubled carriage returns": lambda rows: as_text(rows, lineterminator="\r\r\n"),
    "old mac line ends": lambda rows: as_text(rows, lineterminator="\r"),
    "no last line end": lambda rows: as_text(rows).rstrip("\n"),
    "utf-8 mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "utf-32": lambda rows: as_text(rows).encode("utf-32"),
    "decimal commas": lambda rows: as_text(each_value(rows, lambda c: c.replace(".", ",")), ";"),
    "quoted decimal commas": lambda rows: as_text(each_value(rows, continental)),
    "thousands": lambda rows: as_text(each_value(rows, lambda c: f"{float(c):,.2f}")),
    "exponents": lambda rows: as_text(each_value(rows, lambda c: f"{float(c):.6E}")),
    "typeset minus": lambda rows: as_text(rows).replace("-1.5", "\u22121.5"),
    "excel hint": lambda rows: "sep=;\n" + as_text(rows, ";"),
    "title": lambda rows: "Round trips, 2020\n\n" + as_text(rows, "\t"),
    "title with a comma": lambda rows: "Round trips, all sites\n" + as_text(rows),
    "padded title": lambda rows: as_text([["Results"] + [""] * (len(rows[0]) - 1), *rows]),
    "comments": lambda rows: "# it's \"raw\n" + as_text(rows[:4]) + "#more\n" + as_text(rows[4:]),
    "empty rows": lambda rows: as_text([*rows[:3], [], [""] * len(rows[0]), *rows[3:], ["", ""]]),
    "empty column after": lambda rows: as_text([[*row, ""] for row in rows]),
    "empty column before": lambda rows: as_text([["", *row] for row in rows]),
    "gzip": lambda rows: gzip.compress(as_text(rows).encode()),
    "bzip2": lambda rows: bz2.compress(as_text(rows).encode()),
    "xz": lambda rows: lzma.compress(as_text(rows).encode()),
    "zstd": lambda rows: _zstd().compress(as_text(rows).encode()),
    "zip": zipped,
    "tar": tarred,
}
for word in "NA", "n/a", "NaN", "null", "#N/A", "-", "?", "\\N":
    FORMS[f"missing as {word}"] = lambda rows, word=word: as_text(gaps_as(rows, word))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_like_the_clean_one(form, table):
    result = seen_text(FORMS[form](TABLES[table]))
    result.check(VALUES, NAMES)
    assert result.warnings == []


@pytest.mark.parametrize("table", TABLES)
def test_a_note_below_the_table_is_dropped_with_a_warning(table):
    result = seen_text(as_text(TABLES[table]) + "\nSource: our own survey\n")
    result.check(VALUES, NAMES)
    assert "our own survey" in result.warnings[0]


@pytest.mark.parametrize("table", TABLES)
def test_a_code_page_is_not_guessed_silently(table):
    text = as_text(TABLES[table])
    result = seen_text(text.encode("cp1252"))
    result.check(VALUES, NAMES)
    assert "--encoding" in result.warnings[0]
    named = seen_text(text.replace("Zürich", "Омск").encode("cp1251"), encoding="cp1251")
    assert (named.names[0], named.warnings) == ("Омск", [])


def test_one_stray_byte_does_not_garble_every_name():
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        seen_text("Zürich,b,1\n".encode() + b"c\xe9,b,2\n")
