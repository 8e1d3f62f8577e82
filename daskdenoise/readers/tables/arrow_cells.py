"""Plain cells through Arrow's compiled parsers. None sends the text to the ordinary parser."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from daskdenoise.readers.limits import MAX_FIELD

# What else `str.split` takes for a space, in ASCII.
_ODD_SPACES = "\x0b\x0c\x1c\x1d\x1e\x1f"


class Packed(NamedTuple):
    """Cell i is ``text[bounds[i]:bounds[i + 1]]``, in UTF-8."""

    text: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, cells: Any) -> "Packed":
        _, bounds, text = cells.buffers()
        bounds = np.frombuffer(bounds, np.int32, len(cells) + 1, 4 * cells.offset)
        return cls(np.frombuffer(text or b"", np.uint8), bounds)

    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)


def delimiter(text: str, separator: str) -> str | None:
    """Return the one character that separates these cells, where any run of spaces may."""
    if separator != " ":
        return separator if separator.isascii() else None
    used = [space for space in " \t" + _ODD_SPACES if space in text]
    return used[0] if text.isascii() and used in ([" "], ["\t"]) else None


def split_columns(block: str, rows: int, separator: str, width: int) -> list[Any] | None:
    """Return the columns of a block in which every line has `width` cells."""
    if (mark := delimiter(block, separator)) is None:
        return None
    names = list(map(str, range(width)))
    try:
        data = block.encode()
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=mark, quote_char=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    if len(table) != rows:  # It skips empty lines.
        return None
    columns = [column.combine_chunks() for column in table.columns]
    sizes = [Packed.of(column).sizes() for column in columns]
    if any(part.max() > MAX_FIELD or (separator == " " and not part.all()) for part in sizes):
        return None
    if '"' not in block:
        return columns
    # As R writes names: quotes round every cell of a column, and nowhere else.
    quoted = [at for at, column in enumerate(columns) if sizes[at].min() > 1 and _is_quoted(column)]
    if separator == " " or block.count('"') != 2 * rows * len(quoted):
        return None
    for at in quoted:
        columns[at] = pc.binary_slice(columns[at].view(pa.binary()), 1, -1).view(pa.string())
    return columns


def _is_quoted(column: Any) -> bool:
    text, bounds = Packed.of(column)
    return bool(((text[bounds[:-1]] == ord('"')) & (text[bounds[1:] - 1] == ord('"'))).all())


def split_line(line: str, mark: str) -> Any:
    return pc.split_pattern(_strings([line]), mark).values


def _strings(texts: list[str]) -> Any:
    """Like `pyarrow.array`, which would import pandas."""
    encoded = [text.encode() for text in texts]
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def holds(column: Any, text: str) -> bool:
    return bool(pc.is_in(column, _strings([text])).true_count)


def to_numbers(cells: Any, mark: str | None, gaps: list[str]) -> np.ndarray | None:
    """Return float64, if each cell is a bare number or one of the spellings `gaps`."""
    known: Any = slice(None)
    count, allowed = len(cells), b"-+0123456789eE" + (mark or "").encode()
    if not _is_made_of(cells, allowed) or Packed.of(cells).sizes().min(initial=2) < 2:
        kept = pc.invert(pc.is_in(cells, _strings(gaps)))
        if kept.false_count:
            known, cells = _as_array(kept.cast(pa.uint8()), np.bool_), cells.filter(kept)
        if not _is_made_of(cells, allowed):
            return None
    try:
        cells = pc.replace_substring(cells, ",", ".") if mark == "," else cells
        numbers = cells.cast(pa.float64())
    except pa.ArrowException:
        return None
    values = np.full(count, np.nan)
    values[known] = _as_array(numbers, np.float64)
    return values


def _is_made_of(cells: Any, allowed: bytes) -> bool:
    text, bounds = Packed.of(cells)
    return not text[bounds[0] : bounds[-1]].tobytes().translate(None, allowed)


def _as_array(numbers: Any, dtype: Any) -> np.ndarray:
    stored = np.frombuffer(numbers.buffers()[1] or b"", dtype, numbers.offset + len(numbers))
    return stored[numbers.offset :]
