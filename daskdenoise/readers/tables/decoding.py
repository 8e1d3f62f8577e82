"""Bytes into blocks of whole lines."""

import codecs
import io
from collections.abc import Iterator

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.limits import MAX_LINE

# Few enough that a block's cells stay in the processor's cache.
BLOCK_CHARACTERS = 2**16
# What Windows calls ANSI in western locales. It holds all the letters of Latin-1.
FALLBACK_ENCODING = "cp1252"
_SNIFFED_BYTES = 4096
# The marks of UTF-32 begin like those of UTF-16, so they come first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def marked_encoding(source: Source) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of wide characters."""
    with source.open() as stream:
        start = stream.read(_SNIFFED_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [start[at::4].count(0) > len(start) / 16 for at in range(4)]
    patterns = {"0101": "utf-16-le", "1010": "utf-16-be", "0111": "utf-32-le", "1110": "utf-32-be"}
    return patterns.get("".join(str(int(zero)) for zero in zeros))


def blocks(source: Source, encoding: str) -> Iterator[str]:
    """Yield whole lines, each ending in a line feed, however the file ends them."""
    with source.open() as stream:
        text, line = io.TextIOWrapper(stream, encoding), 1
        while True:
            with blaming("the file", OSError):
                block = text.read(BLOCK_CHARACTERS)
                begun = len(block) - block.rfind("\n") - 1
                rest = text.readline(MAX_LINE + 1 - begun)
            if not block:
                return
            if begun + len(rest.rstrip("\n")) > MAX_LINE:
                number = line + block.count("\n")
                raise InputError(
                    f"line {number} is longer than the limit of {MAX_LINE:,} characters. "
                    "Check that the file is a table, with one row to a line."
                )
            # A marked file joined to another leaves its mark mid-way. DOS ends text with Ctrl-Z.
            block = (block + rest).replace("\ufeff", "").rstrip("\x1a")
            if "\0" in block:
                number = line + block.count("\n", 0, block.index("\0"))
                raise InputError(
                    f"line {number} holds a zero byte, so the file is damaged or not text. Give a "
                    "text table, .npy, .npz, Matrix Market, Parquet, .xlsx, Zarr or cooler file."
                )
            yield block if block.endswith("\n") else block + "\n"
            line += count_lines(block)


def count_lines(text: str) -> int:
    """Several times faster than `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10))


def is_partly_utf8(source: Source) -> bool:
    """Whether some letter beyond ASCII is valid UTF-8, as hardly any is in Windows-1252."""
    with source.open() as stream:
        text = io.TextIOWrapper(stream, "utf-8", "ignore")
        return not all(map(str.isascii, iter(lambda: text.read(BLOCK_CHARACTERS), "")))


def first_undecodable(source: Source, encoding: str) -> tuple[int, str]:
    """Return the number of the first line that is not in `encoding`, and its text."""
    with source.open() as stream:
        text, number = io.TextIOWrapper(stream, encoding, "replace"), 1
        try:
            for line in iter(lambda: text.readline(MAX_LINE), ""):
                if (at := line.find("\ufffd")) >= 0:
                    return number, line[max(0, at - 20) :].rstrip("\n")
                number += 1
        except UnicodeError:  # UTF-16 without its mark fails before any line.
            pass
    return number, ""
