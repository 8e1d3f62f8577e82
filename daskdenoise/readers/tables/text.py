"""A text file as a table: its encoding, comments, separator and quoting."""

import copy
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, takewhile

from daskdenoise.model.errors import InputError
from daskdenoise.readers.files import Source
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import MAX_EMPTY_LINES, MAX_FIELD
from daskdenoise.readers.tables import decoding
from daskdenoise.readers.tables.phylip import join_wrapped
from daskdenoise.readers.tables.separators import find_separator
from daskdenoise.readers.tables.table import Row, Table

COMMENT_MARKS = ("#", "%", "//")
# A mark that touches a word may begin a name, as in #hashtag or #N/A, so its row is looked at.
_SURE_COMMENT = r"(?:#+|%+|//+)(?=[ \n])|##|%%"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*\n')
# What networkx.write_edgelist puts after the two names.
_ATTRIBUTES = re.compile(r"(?m)(.)\{(?:'\w+': (?:np\.\w+\()?([^,(){}\n]+)\)?)?\}$")
_SPACES = " \t\xa0"


def read_text(source: Source, intake: Intake, reader: Callable[[Table], Reading]) -> Reading:
    """Give the file's table to `reader`, and once more if it turns out not to be UTF-8."""
    intake.obeyed |= {"encoding", "separator", "comment"}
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
            return reader(_Text(source, encoding, attempt).table())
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
            self.top = next((block for block in blocks if self.comment.sub("", block).strip()), "")
        self.hint = _EXCEL_HINT.match(self.top)
        self.separator: str = (
            intake.options.separator
            or (self.hint and self.hint[1] not in '"\n' and self.hint[1])
            or find_separator(_ATTRIBUTES.sub(r"\1\2", self.comment.sub("", self.top)))
        )

    def table(self) -> Table:
        self.intake.summary |= {"encoding": self.encoding, "separator": self.separator}
        table = Table(self.rows, self.separator, self.intake)
        above = takewhile(lambda line: not line or self.comment.match(line), self.top.split("\n"))
        split = None if self.separator == " " else self.separator
        for line in filter(None, above):
            table.remarks.append([cell.strip() for cell in line.lstrip("#%/ \t").split(split)])
        return table

    def rows(self) -> Iterator[Row]:
        # Not `splitlines`, which also splits at characters that a name may hold.
        lines = chain.from_iterable(map(io.StringIO, self._tidy_blocks()))
        if self.separator == " ":
            return join_wrapped(_split_at_spaces(lines))
        return _split_at(self.separator, lines)

    def _tidy_blocks(self) -> Iterator[str]:
        """Blank the comments and trim the cells, in a way that keeps every line's number."""
        comments = 0
        for at, block in enumerate(decoding.blocks(self.source, self.encoding)):
            if at == 0 and self.hint:
                block = block[block.index("\n") :]
            if any(mark[0] in block for mark in COMMENT_MARKS):
                block, found = self.comment.subn("", block)
                comments += found
            if "}\n" in block:
                block = _ATTRIBUTES.sub(
                    lambda found: found[1] + found[2] if found[2] else "", block
                )
            yield block if self.separator == " " else _trim(block, self.separator)
        self.intake.drop("comment lines", comments - self.comments)  # A later walk adds none.
        self.comments = comments


def _trim(block: str, separator: str) -> str:
    """Remove the spaces round each cell. Those inside quotes belong to it."""
    spaces = [space for space in _SPACES if space != separator and space in block]
    touching = (
        space + edge in block or edge + space in block
        for space in spaces
        for edge in (separator, "\n")
    )
    if not (block[0] in spaces or any(touching)):
        return block
    edge, space = f"{re.escape(separator)}\n", "".join(spaces)
    quoted, bare = r'"(?:[^"]++|"")*+"', rf"(?:[{space}]*+[^{edge}{space}]++)*+"
    return re.sub(rf"[{space}]*+({quoted}|{bare})[{space}]*+([{edge}]?)", r"\1\2", block)


def _split_at(separator: str, lines: Iterable[str]) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, strict=True)
    line = last = 0
    try:
        for cells in reader:
            if cells:
                last = line + 1
                yield last, cells
            elif line - last > MAX_EMPTY_LINES:
                raise _too_empty(line)
            line = reader.line_num
    except csv.Error as error:
        raise _bad_quoting(line + 1, error) from None


def _split_at_spaces(lines: Iterable[str]) -> Iterator[Row]:
    last = 0
    for line, text in enumerate(lines, 1):
        cells = text.split() if text.isascii() and '"' not in text else _split_quoted(text, line)
        if len(text) > MAX_FIELD and cells and max(map(len, cells)) > MAX_FIELD:
            raise _bad_quoting(line, "field larger than field limit")
        if cells:
            last = line
            yield line, cells
        elif line - last > MAX_EMPTY_LINES:
            raise _too_empty(line)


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


def _too_empty(line: int) -> InputError:
    return InputError(
        f"line {line}: more than the limit of {MAX_EMPTY_LINES:,} lines in a row hold no data. "
        "Remove them."
    )
