"""A text file as a table: its encoding, comments, separator and quoting."""

import copy
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice, takewhile
from typing import TypeVar

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import Source
from daskdenoise.readers.intake import Intake, shown
from daskdenoise.readers.limits import MAX_EMPTY_LINES
from daskdenoise.readers.tables import decoding
from daskdenoise.readers.tables.cells import PLUS_MINUS
from daskdenoise.readers.tables.separators import find_separator
from daskdenoise.readers.tables.splitting import split_grids, split_long_rows, split_rows, trim
from daskdenoise.readers.tables.table import COMMENT_MARKS, Grid, LongRow, Row, Table

Read = TypeVar("Read")

# A mark that touches a word may begin a name, as in #hashtag or #N/A, so its row is looked at.
_SURE_COMMENT = r"(?:#+|%+|//+)(?=[ \n])|##|%%"
# The separator is judged by this many lines at least, if that many blocks hold them.
_OPENING_BLOCKS = 256
_OPENING_LINES = 16
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*\n')
# What networkx.write_edgelist puts after the two names.
_ATTRIBUTES = re.compile(r"(?m)(.)\{(?:'\w+': (?:np\.\w+\()?([^,(){}\n]+)\)?)?\}$")
_SPACED_MARGIN = re.compile(rf"(?<=[0-9%]) *({PLUS_MINUS}) *(?=[.,]?[0-9])")


def read_text(source: Source, intake: Intake, reader: Callable[[Table], Read]) -> Read:
    """Give the file's table to `reader`."""
    intake.obeyed |= {"separator", "comment"}
    return read_decoded(source, intake, lambda code, it: reader(_Text(source, code, it).table()))


def read_decoded(source: Source, intake: Intake, reader: Callable[[str, Intake], Read]) -> Read:
    """Give the file's encoding to `reader`, and another if it turns out not to be UTF-8."""
    intake.obeyed.add("encoding")
    known = decoding.marked_encoding(source) or intake.options.encoding
    encodings = [known] if known else ["utf-8", decoding.FALLBACK_ENCODING]
    for encoding in encodings:
        attempt = copy.deepcopy(intake)
        try:
            if encoding != encodings[0]:
                if decoding.is_partly_utf8(source):
                    break
                line, text = decoding.first_undecodable(source, encodings[0])
                attempt.warn(
                    f"The file is not UTF-8 (line {line}: {shown(text)}), so it was read as "
                    "Windows-1252. If names look wrong, give --encoding (encoding=)."
                )
            return reader(encoding, attempt)
        except UnicodeError:
            continue
    line, text = decoding.first_undecodable(source, encodings[0])
    raise InputError(
        f"line {line}: {shown(text)} is not {encodings[0]} text. If this is a text table, name its "
        "encoding with --encoding (encoding=), or save it as UTF-8."
    )


class _Text:
    def __init__(self, source: Source, encoding: str, intake: Intake) -> None:
        self.source, self.encoding, self.intake = source, encoding, intake
        mark = intake.options.comment
        start = {None: _SURE_COMMENT, "none": "(?!)"}.get(mark, mark)
        self.comment = re.compile(rf"(?m)^[ \t]*+(?:{start}).*")
        self.comments = 0
        with closing(decoding.blocks(source, encoding)) as blocks:  # type: ignore[type-var]
            self.top = self._opening(blocks)
        self.hint = _EXCEL_HINT.match(self.top)
        bare = self.comment.sub("", self.top)
        self.separator: str = (
            intake.options.separator
            or (self.hint and self.hint[1] not in '"\n' and self.hint[1])
            or find_separator(_SPACED_MARGIN.sub(r"\1", _ATTRIBUTES.sub(r"\1\2", bare)))
        )

    def _opening(self, blocks: Iterator[str]) -> str:
        """Return enough of the file, past its comments, to show the separator."""
        taken, lines = [], 0
        for block in islice(blocks, _OPENING_BLOCKS):
            taken.append(block)
            lines += sum(bool(line.strip()) for line in self.comment.sub("", block).split("\n"))
            if lines >= _OPENING_LINES:
                break
        return "".join(taken)

    def table(self) -> Table:
        self.intake.summary |= {"encoding": self.encoding, "separator": self.separator}
        table = Table(self.rows, self.separator, self.intake)
        table.grids, table.long_rows = self.grids, self.long_rows
        above = takewhile(lambda line: not line or self.comment.match(line), self.top.split("\n"))
        split = None if self.separator == " " else self.separator
        for line in filter(None, above):
            table.remarks.append([cell.strip() for cell in line.lstrip("#%/ \t").split(split)])
        return table

    def rows(self) -> Iterator[Row]:
        return split_rows(self._tidy_blocks(), self.separator)

    def grids(self, width: int) -> Iterator[Row | Grid]:
        return split_grids(self._tidy_blocks(), self.separator, width)

    def long_rows(self) -> Iterator[Row | LongRow]:
        return split_long_rows(self._tidy_blocks(), self.separator)

    def _tidy_blocks(self) -> Iterator[str]:
        """Blank the comments and trim the cells, in a way that keeps every line's number."""
        comments = empty = 0
        for at, block in enumerate(decoding.blocks(self.source, self.encoding)):
            if at == 0 and self.hint:
                block = block[block.index("\n") :]
            if any(mark[0] in block for mark in COMMENT_MARKS):
                block, found = self.comment.subn("", block)
                comments += found
            if self.separator == " " and any(mark in block for mark in ("\xb1", "+/", "+-")):
                block = _SPACED_MARGIN.sub(r"\1", block)
            if "}" in block:
                block = _ATTRIBUTES.sub(
                    lambda found: found[1] + found[2] if found[2] else "", block
                )
            empty = 0 if block.strip(f" \t\n{self.separator}") else empty + block.count("\n")
            if empty > MAX_EMPTY_LINES:
                raise InputError(
                    f"more than the limit of {MAX_EMPTY_LINES:,} lines in a row hold no data. "
                    "Remove them."
                )
            yield block if self.separator == " " else trim(block, self.separator)
        self.intake.drop("comment lines", comments - self.comments)  # A later walk adds none.
        self.comments = comments
