"""Blocks of lines into cells: row by row, or at one stroke where a block is regular."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from daskdenoise.config.errors import InputError
from daskdenoise.readers.ahead import ahead
from daskdenoise.readers.limits import MAX_FIELD
from daskdenoise.readers.tables.decoding import count_lines
from daskdenoise.readers.tables.table import COMMENT_MARKS, Grid, LongRow, Row

_SPACES = " \t\xa0"
# Arrow takes a moment to import, and another for each call. So it gets only files of this
# many blocks, and single lines from this length.
ARROW_BLOCKS = 16
ARROW_LINE = 4000


def split_rows(blocks: Iterable[str], separator: str, line: int = 1) -> Iterator[Row]:
    # Not `splitlines`, which also splits at characters that a name may hold.
    lines = chain.from_iterable(map(io.StringIO, blocks))
    return _split_at_spaces(lines, line) if separator == " " else _split_at(separator, lines, line)


def split_grids(blocks: Iterator[str], separator: str, width: int) -> Iterator[Row | Grid]:
    """Like `split_rows`, but yield a long run of rows that have `width` bare cells as one grid."""
    line, runs = 1, ahead(_runs(blocks, separator, width))
    for text, columns in runs:
        if columns:
            yield Grid(range(line, line + len(columns[0])), columns)
        elif '"' in _without_needless_quotes(text, separator):  # A quoted cell may run on.
            yield from split_rows(chain([text], (text for text, _ in runs)), separator, line)
        else:
            yield from split_rows([text], separator, line)
        line += len(columns[0]) if columns else count_lines(text)


def _runs(blocks: Iterator[str], separator: str, width: int) -> Iterator[tuple[str, Any]]:
    """Yield runs of blocks, each with its Arrow columns if it has any. The top has none."""
    yield "".join(islice(blocks, 1)), None
    long = False
    while run := list(islice(blocks, ARROW_BLOCKS)):
        columns, text, long = None, "".join(run), long or len(run) == ARROW_BLOCKS
        if long and not _has_comments(text):
            from daskdenoise.readers.tables.arrow_cells import split_columns

            columns = split_columns(text, count_lines(text), separator, width)
        yield text, columns


def split_long_rows(blocks: Iterator[str], separator: str) -> Iterator[Row | LongRow]:
    """Like `split_rows`, but leave a long line of bare cells as it is."""
    lines = chain.from_iterable(map(io.StringIO, blocks))
    for line, text in enumerate(lines, 1):
        # Labels in quotes are usual, and among the values there are none.
        cut = text.find(separator, text.rfind('"')) + 1 or len(text) if '"' in text else 0
        bare = _without_needless_quotes(text[:cut], separator) + text[cut:]
        if '"' in bare:
            yield from split_rows(chain([text], lines), separator, line)
            return
        if len(bare) >= ARROW_LINE and not bare.startswith(COMMENT_MARKS):
            from daskdenoise.readers.tables.arrow_cells import delimiter

            bare = bare.strip() if separator == " " and bare.isascii() else bare[:-1]
            mark = delimiter(bare, separator)
            if mark and not (separator == " " and 2 * mark in bare) and _cells_fit(bare, mark):
                yield LongRow(line, bare, mark)
                continue
        yield from split_rows([text], separator, line)


def _cells_fit(text: str, mark: str) -> bool:
    step = MAX_FIELD // 2
    return all(text.find(mark, at, at + step) >= 0 for at in range(0, len(text) - step, step))


def _has_comments(block: str) -> bool:
    return any(mark[0] in block and f"\n{mark}" in f"\n{block}" for mark in COMMENT_MARKS)


def _without_needless_quotes(block: str, separator: str) -> str:
    """Drop the quotes if each pair encloses one whole, plain cell, as where R wrote the file."""
    if '"' not in block or separator == " ":
        return block
    edge = f"{re.escape(separator)}\n"
    plain = re.fullmatch(rf'(?:(?:"[^"{edge}]*+"|[^"{edge}]*+)[{edge}])*+', block)
    return block.replace('"', "") if plain else block


def trim(block: str, separator: str) -> str:
    """Remove the spaces round each cell. Those inside quotes belong to it."""
    spaces = [space for space in _SPACES if space != separator and space in block]
    borders = [a + b for s in spaces for e in (separator, "\n") for a, b in ((s, e), (e, s))]
    if not (block[0] in spaces or any(border in block for border in borders)):
        return block
    edge, space = f"{re.escape(separator)}\n", "".join(spaces)
    quoted, bare = r'"(?:[^"]++|"")*+"', rf"(?:[{space}]*+[^{edge}{space}]++)*+"
    return re.sub(rf"[{space}]*+({quoted}|{bare})[{space}]*+([{edge}]?)", r"\1\2", block)


def _split_at(separator: str, lines: Iterable[str], first: int) -> Iterator[Row]:
    reader, line = csv.reader(lines, delimiter=separator, strict=True), first
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise _bad_quoting(line, error) from None


def _split_at_spaces(lines: Iterable[str], first: int) -> Iterator[Row]:
    for line, text in enumerate(lines, first):
        cells = text.split() if text.isascii() and '"' not in text else _split_quoted(text, line)
        if len(text) > MAX_FIELD and cells and max(map(len, cells)) > MAX_FIELD:
            raise _bad_quoting(line, "field larger than field limit")
        if cells:
            yield line, cells


def _split_quoted(text: str, line: int) -> list[str]:
    text = text.strip(" \t\n").replace("\t", " ")
    try:
        return next(csv.reader([text], delimiter=" ", skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise _bad_quoting(line, error) from None


def _bad_quoting(line: int, error: object) -> InputError:
    if "field limit" in str(error):
        return InputError(
            f"line {line}: a cell is longer than the limit of {MAX_FIELD:,} characters. Close any "
            "open quote, or name the separator with --separator (separator=)."
        )
    return InputError(
        f"line {line}: a quote is not closed at the end of its cell ({error}). Put the whole cell "
        'in quotes and write a quote inside it as "".'
    )
