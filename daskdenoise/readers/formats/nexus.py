"""The DISTANCES block of a NEXUS file, as PAUP*, SplitsTree and phangorn write it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby, islice

from daskdenoise.config.errors import InputError
from daskdenoise.readers.formats import text_files
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text, choose, is_count
from daskdenoise.readers.formats.triangles import Shape, read_cells
from daskdenoise.readers.intake import Reading, listed, shown
from daskdenoise.readers.limits import check_document, check_vertices
from daskdenoise.readers.tables.table import Row

_TOKEN = re.compile(r"""'(?:[^']|'')*+'|"[^"]*+"|[;=]|[^\s;=]+""")
_PUNCTUATION = re.compile("""['";=]""")
_PARTS = {"LOWER": "lower", "UPPER": "upper", "BOTH": "square"}


@dataclass
class _Block:
    taxa: list[str]
    settings: dict[str, str] = field(default_factory=dict)
    matrix: int = 0  # Which of the file's commands holds the values.

    def says(self, flag: str, default: bool) -> bool:
        value = self.settings.get(flag)
        return default if value is None else value.lower() not in ("no", "false")


def recognises(file: Opening) -> bool:
    return file.begins(r"#nexus[ \t]*(\n|\[|begin\s)")


@as_text
def read(file: TextFile) -> Reading:
    blocks = _distance_blocks(file)
    if not blocks:
        raise InputError(
            "this NEXUS file has no DISTANCES block with a MATRIX. If it holds sequences or "
            "trees, compute their pairwise distances and save those."
        )
    several = len(blocks) > 1 or file.intake.options.member
    block = blocks[file.intake.choose_member("block", [*blocks], [*blocks]) if several else "1"]
    count = block.settings.get("ntax", str(len(block.taxa)))
    if not is_count(count) or not int(count):
        raise InputError("the number of taxa is not given. Add DIMENSIONS NTAX= to the block.")
    part = choose("TRIANGLE", block.settings.get("triangle", "lower"), _PARTS)
    n, shape = int(count), Shape(part, block.says("diagonal", True))
    check_vertices(n, dense=True)
    missing = {block.settings.get("missing", "?")}

    def lines() -> Iterator[Row]:
        return next(lines for at, _, lines in _commands(file) if at == block.matrix)

    if not block.says("labels", True):
        if block.says("interleave", False):
            raise InputError("the matrix is interleaved and has no labels. Save it with labels.")
        vertices = block.taxa if len(block.taxa) == n else n
        return read_cells(lines, vertices, shape, file.intake, missing)
    gathered = _interleaved(lines()) if block.says("interleave", False) else None

    def rows() -> Iterator[tuple[str, list[Row]]]:
        return iter(gathered.items()) if gathered else _labelled(lines(), n, shape)

    def cells() -> Iterator[Row]:
        return chain.from_iterable(parts for _, parts in rows())

    return read_cells(cells, _names(rows(), block.taxa, n, shape), shape, file.intake, missing)


def _commands(file: TextFile) -> Iterator[tuple[int, str, Iterator[Row]]]:
    """Yield each command's position, its keyword, and its other tokens line by line."""

    def pieces() -> Iterator[tuple[int, Row]]:
        command = 0
        for at, (number, line) in enumerate(text_files.without_comments(file, True)):
            line = line if at else line[len("#nexus") :]
            tokens = _TOKEN.findall(line) if _PUNCTUATION.search(line) else line.split()
            for ends, run in groupby(tokens, ";".__eq__) if ";" in line else [(False, tokens)]:
                if ends:
                    command += 1
                elif found := list(run):
                    yield command, (number, found)

    for command, group in groupby(pieces(), lambda piece: piece[0]):
        lines = (row for _, row in group)
        number, (keyword, *rest) = next(lines)
        yield command, keyword.lower(), chain([(number, rest)] if rest else [], lines)


def _distance_blocks(file: TextFile) -> dict[str, _Block]:
    """Return the blocks that hold distances, numbered from 1."""
    found: dict[str, _Block] = {}
    kind, block = "", _Block([])
    for at, keyword, lines in _commands(file):
        tokens = (_unquoted(token) for _, row in lines for token in row)
        if keyword == "begin":
            kind, block = next(tokens, "").lower(), _Block(block.taxa)
        elif keyword == "taxlabels":
            block.taxa = list(tokens)
        elif keyword in ("dimensions", "format") and kind == "distances":
            block.settings |= _settings(" ".join(tokens))
        elif keyword == "matrix" and kind == "distances":
            block.matrix, found[str(len(found) + 1)] = at, block
    return found


def _settings(text: str) -> dict[str, str]:
    """A flag is turned off as NODIAGONAL, NO DIAGONAL or DIAGONAL=NO."""
    options = re.findall(r"(?i)\b(no ?)?(\w++)(?: = (\S+))?", text)
    return {key.lower(): "no" if no else value for no, key, value in options}


def _unquoted(token: str) -> str:
    quoted = len(token) > 1 and token[0] == token[-1] and token[0] in "'\""
    return token[1:-1].replace("''", "'") if quoted else token


def _labelled(lines: Iterator[Row], n: int, shape: Shape) -> Iterator[tuple[str, list[Row]]]:
    """Yield each label with the values that follow it."""
    name, vertex, due = None, 0, 0
    parts: list[Row] = []
    for number, tokens in lines:
        at = 0
        while at < len(tokens):
            if not due:
                if name is not None:
                    yield name, parts
                name, parts = _unquoted(tokens[at]), []
                vertex, due, at = vertex + 1, shape.width(min(vertex, n - 1), n), at + 1
            parts.append((number, values := tokens[at : at + due]))
            due, at = due - len(values), at + len(values)
    if name is not None:
        yield name, parts


def _interleaved(lines: Iterator[Row]) -> dict[str, list[Row]]:
    """Gather each label's values from the sections, which hold a few columns each."""
    rows: dict[str, list[Row]] = {}
    size = 0
    for number, (name, *values) in lines:
        check_document(size := size + len(name) + sum(map(len, values)))
        rows.setdefault(_unquoted(name), []).append((number, values))
    return rows


def _names(
    rows: Iterator[tuple[str, list[Row]]], taxa: list[str], n: int, shape: Shape
) -> list[str]:
    names = []
    for vertex, (name, parts) in enumerate(islice(rows, n + 1)):
        if vertex == n or sum(len(values) for _, values in parts) != shape.width(vertex, n):
            raise InputError(
                f"line {parts[0][0]}: the row {shown(name)} does not fit a {shape.layout} of "
                f"{n:,} taxa. Check the rows up to there, and NTAX, TRIANGLE and DIAGONAL."
            )
        names.append(name)
    if len(names) < n:
        raise InputError(f"NTAX is {n:,}, but the matrix has {len(names):,} rows. Complete it.")
    if len(taxa) == n and set(taxa) != set(names) == set(map(str, range(1, n + 1))):
        return [taxa[int(name) - 1] for name in names]  # A taxon may go by its number.
    known = {name.replace("_", " ").casefold() for name in taxa}
    if taxa and (odd := [name for name in names if name.replace("_", " ").casefold() not in known]):
        raise InputError(
            f"these row labels are not among the TAXLABELS: {listed(odd)}. Check their spelling, "
            "the number of values before them, and TRIANGLE, DIAGONAL and LABELS."
        )
    return names
