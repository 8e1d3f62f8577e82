"""A worksheet of an `.xlsx` file, as a table of text cells."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time
from tempfile import TemporaryDirectory
from typing import IO, Any

from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.tables.layout import read_table
from daskdenoise.readers.tables.table import HEAD_ROWS, Row, Table, filled_count, filled_width

# Excel's own limit. A file that claims more would have us walk through the empty rows.
MAX_ROWS = 2**20


def read(source: Source, intake: Intake) -> Reading:
    # The table is walked several times, and parsing its XML is by far the slowest part.
    with TemporaryDirectory() as folder:
        with open(f"{folder}/rows", "w") as copy:
            width = _copy_sheet(source, intake, copy)

        def rows() -> Iterator[Row]:
            with open(f"{folder}/rows") as file:
                for number, cells in map(json.loads, file):
                    yield number, cells + [""] * (width - len(cells))

        return read_table(Table(rows, None, intake))


def _copy_sheet(source: Source, intake: Intake, copy: IO[str]) -> int:
    load = require("openpyxl", "excel").load_workbook
    with (
        source.open() as first,
        source.open() as second,
        blaming("the workbook"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it cannot keep.
        values, formulas = load(first, True, data_only=True), load(second, True)
        usable = [sheet.title for sheet in values.worksheets if _holds_table(sheet)]
        every = [sheet.title for sheet in values.worksheets]
        name = intake.choose_member("sheet", usable or every, every)
        width = 0
        for number, cells in _rows(values[name], formulas[name], _awaits_calculation(source)):
            width = max(width, len(cells))
            copy.write(json.dumps([number, cells]) + "\n")
        return width


def _awaits_calculation(source: Source) -> bool:
    """XlsxWriter saves 0 for each formula, and asks whoever opens the file to calculate it."""
    # openpyxl reports this flag as set even where the file does not have it.
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        settings = archive.read("xl/workbook.xml")
    return re.search(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""", settings) is not None


def _holds_table(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs write a wrong size.
    rows = sheet.iter_rows(max_row=HEAD_ROWS)
    wide = sum(filled_count([_text(cell) for cell in row]) > 1 for row in rows)
    return sheet.sheet_state == "visible" and wide > 1


def _rows(values: Any, formulas: Any, uncalculated: bool) -> Iterator[Row]:
    formulas.reset_dimensions()
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if number > MAX_ROWS:
            raise InputError(f"the sheet has more than Excel's {MAX_ROWS:,} rows. Save it as CSV.")
        for cell, formula in zip(row, written, strict=True):
            unsaved = cell.value is None or (uncalculated and cell.value == 0)
            if formula.data_type == "f" and cell.data_type == "n" and unsaved:
                raise InputError(
                    f"cell {formula.coordinate}: the formula {shown(str(formula.value))} has no "
                    "saved value. Open the workbook in a spreadsheet program, recalculate it, "
                    "and save it again."
                )
        cells = [_text(cell) for cell in row]
        yield number, cells[: filled_width(cells)]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # An id such as 007.
    return "" if value is None else str(value).strip()
