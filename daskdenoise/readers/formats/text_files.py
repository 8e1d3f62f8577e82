"""What the adapters of text formats share: decoded lines, and errors that point at one."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.intake import Intake, Reading, listed, shown
from daskdenoise.readers.limits import check_document
from daskdenoise.readers.tables.cells import is_gap, is_number
from daskdenoise.readers.tables.decoding import BLOCK_CHARACTERS, blocks
from daskdenoise.readers.tables.text import read_decoded


@dataclass
class TextFile:
    """A file in a known encoding. It can be walked more than once."""

    source: Source
    encoding: str
    intake: Intake

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank, with its number and without its end."""
        first = 1
        for block in blocks(self.source, self.encoding):
            lines = block.split("\n")[:-1]
            yield from ((at, line) for at, line in enumerate(lines, first) if line.strip())
            first += len(lines)

    def whole(self) -> str:
        """Return all the text, for a parser that cannot stream."""
        parts, size = [], 0
        with self.source.open() as stream, blaming("the file", OSError):
            text = io.TextIOWrapper(stream, self.encoding)
            while part := text.read(BLOCK_CHARACTERS):
                check_document(size := size + len(part))
                parts.append(part)
        return "".join(parts).replace("\ufeff", "").rstrip("\x1a")


def as_text(parse: Callable[[TextFile], Reading]) -> Callable[[Source, Intake], Reading]:
    """Turn a parser of decoded text into a reader of files."""

    def read(source: Source, intake: Intake) -> Reading:
        def attempt(encoding: str, intake: Intake) -> Reading:
            intake.summary["encoding"] = encoding
            return parse(TextFile(source, encoding, intake))

        return read_decoded(source, intake, attempt)

    return read


def unexpected(line: int, text: str, expected: str) -> InputError:
    return InputError(f"line {line}: {shown(text.strip())} is not {expected}. Correct it.")


def is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 19


def is_value(cell: str) -> bool:
    return is_number(cell) or is_gap(cell)


def choose(key: str, value: str, known: Mapping[str, Any]) -> Any:
    """Return what a setting's value stands for. The keys of `known` are in capitals."""
    if value.upper() not in known:
        raise InputError(f"{key} is {shown(value)}. Give one of {listed(known, len(known))}.")
    return known[value.upper()]


def without_comments(file: TextFile, quotes: bool) -> Iterator[tuple[int, str]]:
    """Blank the [comments] of NEXUS and MEGA, which may nest and run over several lines."""
    outside = re.compile(r"""\[|(?<![^\s=\]])(?:'(?:[^']|'')*+'|"[^"]*+")""" if quotes else r"\[")
    inside = re.compile(r"[\[\]]")
    depth = opened = 0
    for number, line in file.lines():
        kept, at, marked = [], 0, depth or "[" in line
        while marked and (found := (inside if depth else outside).search(line, at)):
            if not depth:
                kept.append(line[at : found.end()].removesuffix("["))
                kept.append(" " * (found[0] == "["))
                opened = number
            depth, at = depth + {"[": 1, "]": -1}.get(found[0], 0), found.end()
        if text := "".join([*kept, "" if depth else line[at:]]).strip():
            yield number, text
    if depth:
        raise InputError(f"line {opened}: the comment that opens with '[' never ends. Close it.")
