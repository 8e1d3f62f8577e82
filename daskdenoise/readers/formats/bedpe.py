"""BEDPE and `cooler dump --join`: edge lists in which three columns name each vertex."""

import re
from collections.abc import Iterator
from dataclasses import replace

from daskdenoise.config.errors import InputError
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import is_count, is_value, unexpected
from daskdenoise.readers.intake import Intake, Reading, listed
from daskdenoise.readers.tables.cells import is_gap, is_number, to_number
from daskdenoise.readers.tables.layout import read_table
from daskdenoise.readers.tables.table import Row, Table

_ENDS = ("source", "target")
_LOCUS_CELLS = 6
_CHROMOSOME = re.compile(r"[#\s]*(chr|seq|contig|scaffold)", re.IGNORECASE)
_PREAMBLE = ("#", "track ", "track\t", "browser ")
# The file is judged by this many lines, of this many cells at most.
_JUDGED_LINES = 100
_WIDEST = 40
# Where several columns hold numbers, the first of these is the measurement.
_VALUES = ("count", "observed", "o", "contactcount", "score")
_FEW_ROWS = 20  # Among more, true counts repeat.
_CHOOSE = "Name the value with --columns source,target,VALUE (columns=), or leave VALUE out."


def recognises(file: Opening) -> bool:
    """Two ordered intervals in every row. No matrix has those, as its diagonal crosses them."""
    ends = tuple((file.options.columns or _ENDS)[:2])
    if ends != _ENDS or file.options.layout == "matrix":
        return False
    lines = file.text.split("\n", _JUDGED_LINES)[:_JUDGED_LINES]
    mark = "\t" if "\t" in "".join(lines[-2:]) else r"\s*[,;|]\s*|\s+"
    rows = [re.split(mark, line.replace('"', "").strip(), maxsplit=_WIDEST) for line in lines]
    rows = [row for row in rows if len(row) >= _LOCUS_CELLS]
    start = next((at for at, row in enumerate(rows) if _is_record(row)), len(rows))
    body = [row for row in rows[start:] if not row[0].startswith("#") and not _is_header(row)]
    pairs = list(filter(_is_pair, body))
    if not pairs or len(pairs[0]) > _WIDEST:
        return False
    if any(map(_is_header, rows[:start])):
        return True
    above = [row for row in rows[:start] if not " ".join(row).startswith(_PREAMBLE)]
    sound = all(_is_record(row) or "." in (row[0], row[3]) for row in body)
    return sound and not above and (not is_value(pairs[0][3]) or len(body) > len(pairs[0]) + 1)


def _position(cell: str) -> int | None:
    if is_count(cell):
        return int(cell)
    value = to_number(cell, ".")  # pandas may write 100000 as 100000.0, and R as 1e+05.
    return int(value) if value is not None and value >= 0 and value.is_integer() else None


def _is_pair(cells: list[str]) -> bool:
    spans = (map(_position, cells[at : at + 2]) for at in (1, 4))
    return all(start is not None and end is not None and start < end for start, end in spans)


def _is_unmapped(end: list[str]) -> bool:
    return end[0] in (".", "") or not {"-1", "-1.0"}.isdisjoint(end[1:])


def _is_record(cells: list[str]) -> bool:
    unmapped = _is_unmapped(cells[:3]) or _is_unmapped(cells[3:6])
    return _is_pair(cells) or (unmapped and is_number(cells[1]) and is_number(cells[4]))


def _is_header(cells: list[str]) -> bool:
    if len(cells) < _LOCUS_CELLS or any(map(is_number, cells[1:3] + cells[4:6])):
        return False
    return [bool(_CHROMOSOME.match(cells[at])) for at in (0, 1, 3)] == [True, False, True]


def read(table: Table) -> Reading:
    intake = table.intake
    wide = [row for row in table.head if len(row[1]) >= _LOCUS_CELLS]
    start, first = next((row for row in wide if _is_record(row[1])), table.head[0])
    above = [*table.remarks, *(cells for line, cells in wide if line < start)]
    named = next(filter(_is_header, above), [])
    extra = [*named, *map(str, range(len(named) + 1, len(first) + 1))][_LOCUS_CELLS:]
    # The other columns keep their places, so that numbers mean the same in options and errors.
    header = [*_ENDS, "", "", "", "", *extra]
    body = [cells for line, cells in wide if line >= start]
    columns = intake.options.columns or (*_ENDS, *_value_column(header, body, intake))
    intake.options = replace(intake.options, columns=columns, header=True)

    def rows() -> Iterator[Row]:
        yield start - 1, list(header)
        for line, cells in table.rows():
            if line >= start and any(cells) and not cells[0].startswith("#"):
                if len(cells) >= _LOCUS_CELLS and cells[1] == "".join(named[1:2]):
                    continue  # The header again, where files were joined.
                ends = [_locus(line, cells, at) for at in (0, 3)]
                yield line, [*ends, "", "", "", "", *cells[_LOCUS_CELLS:]]

    return read_table(Table(rows, table.separator, intake))


def _locus(line: int, cells: list[str], at: int) -> str:
    """Name an interval as the bins of a cooler file are named. An unmapped end has no name."""
    if len(cells) >= _LOCUS_CELLS:
        if _is_unmapped(cells[at : at + 3]):
            return ""
        if None not in (span := [_position(cell) for cell in cells[at + 1 : at + 3]]):
            return f"{cells[at]}:{span[0]}-{span[1]}"
    raise unexpected(line, " ".join(cells), "two intervals, each a chromosome, a start and an end")


def _value_column(header: list[str], rows: list[list[str]], intake: Intake) -> list[str]:
    held = {
        name: [row[at] for row in rows if at < len(row) and not is_gap(row[at])]
        for at, name in enumerate(header[_LOCUS_CELLS:], _LOCUS_CELLS)
    }
    numeric = [key for key, cells in held.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    # Without a header, BEDPE has a name, a score and two strands, and cooler has a count.
    stranded = "10" in held and set(held.get("9", []) + held["10"]) <= {"+", "-"}
    numeric = [name for name in numeric if name.lower() not in ("name", "id")]
    if "7" in numeric and (stranded or _are_serial(held["7"])):
        numeric.remove("7")
        if not (stranded and numeric):
            intake.warn(f"The numbers in column 7 were taken for names. {_CHOOSE}")
    elif numeric == ["7"] and len(set(filter(is_count, held["7"]))) == len(rows) > _FEW_ROWS:
        intake.warn(f"Column 7 was taken for values, but could hold numbered names. {_CHOOSE}")
    if numeric[:1] == ["8"] and len(set(held["8"])) > 1:  # A constant only fills the place.
        return ["8"]
    chosen = [name for wanted in _VALUES for name in numeric if name.lower() == wanted]
    if len(numeric) > 1 and not chosen:
        raise InputError(f"several columns hold numbers ({listed(numeric)}). {_CHOOSE}")
    return (chosen or numeric)[:1]


def _are_serial(cells: list[str]) -> bool:
    """Whether these are whole numbers that only rise, or that leave out none between them."""
    ids = sorted({int(cell) for cell in cells if is_count(cell)})
    gapless = len(ids) > 4 and ids[-1] - ids[0] < len(ids)
    return len(ids) == len(cells) > 4 and (gapless or ids == list(map(int, cells)))
