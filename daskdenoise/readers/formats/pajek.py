"""Pajek networks.

NetworkX's parser is not used. It misreads files with both arcs and edges, lists of neighbours,
and vertices that have no line, all of which Pajek and igraph write.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.columns import report_columns
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text, is_count, unexpected
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.tables.cells import Cells, any_number, is_gap
from daskdenoise.readers.tables.table import BATCH_CELLS

_LINES = ("*arcs", "*edges", "*links", "*arcslist", "*edgeslist", "*matrix")
# What a project file holds beside its network.
_OTHERS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_PARAMETERS = {"w", "c", "p", "s", "a", "ap", "l", "lp", "lr", "lphi", "lc", "la", "fos", "font"}
_PARAMETERS |= {"h1", "h2", "a1", "a2", "k1", "k2"}
_VERTEX = re.compile(r'\s*(\d{1,18})(?:\s+(?:"(.*?)"(?!\S)|(\S+)).*)?\s*')
_RELATION = re.compile(r'\S+?\s*:\s*(\d+)\s*(?:"(.*)")?')


def recognises(file: Opening) -> bool:
    other = rf"(?:{'|'.join(map(re.escape, _OTHERS))})\b(?s:.*)\n[ \t]*\*(network|vertices)"
    return file.begins(rf"(?:[%#].*\s*+)*+(\*(network[ \t\n]|vertices[ \t]+\d)|{other})")


@as_text
def read(file: TextFile) -> Reading:
    intake, network = file.intake, _Network(file)
    if not network.n:
        raise InputError("this Pajek file holds no network. Give the one that has its *Vertices.")
    relations = list(dict.fromkeys(network.relations.values()))
    if len(relations) > 1 or intake.options.member:
        relations = [intake.choose_member("relation", relations, relations)]
    names = [network.labels.get(at + 1) or str(at + 1) for at in range(network.n)]
    if len(set(names)) < len(names):
        intake.note("Some vertices share a label, so all are named by their numbers.")
        names = [str(at + 1) for at in range(network.n)]

    def batches() -> Iterator[Batch]:
        entries, parser = network.entries(relations), Cells(intake, " ")
        while batch := list(islice(entries, BATCH_CELLS)):
            lines, rows, cols, cells = zip(*batch, strict=True)
            values = parser.parse(cells, lambda at: f"line {lines[at]}")  # noqa: B023
            yield np.array(rows), np.array(cols), values
        report_columns(["source", "target", "value"], [0, 1, 2][: 2 + network.valued], intake)

    intake.obeyed |= {"missing", "decimal"}
    return read_pairs(batches(), names, intake)


class _Network:
    def __init__(self, file: TextFile) -> None:
        self.file, self.valued = file, False
        self.n = self.first_mode = 0
        self.labels: dict[int, str] = {}
        self.relations: dict[int, str] = {}  # For the first line of each section of pairs.
        titles: dict[str, str] = {}
        for start, heading, number, line in self._lines():
            if number == start and heading == "*vertices":
                self._count(number, line)
            elif number == start and heading in _LINES:
                found = _RELATION.match(line)
                key = found[1] if found else "1"
                self.relations[start] = titles.setdefault(key, (found and found[2]) or key)
            elif heading == "*vertices":
                if not (found := _VERTEX.fullmatch(line)) or int(found[1]) in self.labels:
                    raise unexpected(number, line, "a new vertex's number and its label")
                self.labels[self._vertex(number, line, found[1]) + 1] = found[2] or found[3]

    def _lines(self) -> Iterator[tuple[int, str, int, str]]:
        """Yield the network's lines, each after the first line and the heading of its section."""
        start, heading, aside = 0, "", False
        for number, line in self.file.lines():
            if (line := line.strip()).startswith("*"):
                start, last, heading = number, heading, re.split(r"[\s:]", line.lower())[0]
                # A partition or a vector has a *Vertices line of its own.
                own = heading in ("*network", "*vertices", *_LINES)
                owner = last if heading == "*vertices" else heading
                aside = owner in _OTHERS or (aside and not own)
                if not (aside or own):
                    raise unexpected(number, line, "a section of a Pajek network")
            if not aside and not line.startswith(("%", "#")):
                yield start, heading, number, line

    def _count(self, number: int, line: str) -> None:
        if self.n:
            raise InputError(f"line {number}: a second network begins. Save each in its own file.")
        counts = line.split()[1:3]
        if not counts or not all(map(is_count, counts)) or int(counts[-1]) > int(counts[0]):
            raise unexpected(number, line, "*Vertices and their number")
        self.n, self.first_mode = int(counts[0]), int(counts[1]) if counts[1:] else 0
        check_vertices(self.n)

    def _vertex(self, number: int, line: str, cell: str) -> int:
        if not is_count(cell) or not 1 <= int(cell) <= self.n:
            raise InputError(
                f"line {number}: {shown(cell)} in {shown(line)} is not a vertex from 1 to "
                f"{self.n:,}. Correct it, or the count after *Vertices."
            )
        return int(cell) - 1

    def entries(self, relations: list[str]) -> Iterator[tuple[int, int, int, str]]:
        """Yield the line, the two vertices and the value of each pair."""
        # A matrix between two kinds of vertex has rows for the first and columns for the second.
        height, width = self.first_mode or self.n, self.n - self.first_mode
        filled = 0
        for start, heading, number, line in self._lines():
            if number == start and filled not in (0, height * width):
                break
            if number == start or self.relations.get(start) not in relations:
                filled = 0
                continue
            cells = line.split()
            if heading == "*matrix":
                self.valued = self.valued or not {"0", "1"}.issuperset(cells)
                if filled + len(cells) > height * width:
                    raise unexpected(number, line, f"within a matrix of {height} by {width}")
                for at, cell in enumerate(cells, filled):
                    if cell != "0" and any_number(cell) != 0:  # Zero says that there is no line.
                        yield number, at // width, self.first_mode + at % width, cell
                filled += len(cells)
                continue
            value = "1"
            if not heading.endswith("list"):
                if len(cells) < 2:
                    raise unexpected(number, line, "two vertices and a value")
                # Drawing parameters, such as `c Red`, and times may stand in the value's place.
                if cells[2:] and (is_gap(cells[2]) or not _is_parameter(cells[2:])):
                    value, self.valued = cells[2], True
                cells = cells[:2]
            source, *targets = (self._vertex(number, line, cell) for cell in cells)
            for target in targets:
                turned = heading.startswith("*edges") and target < source
                yield (number, target, source, value) if turned else (number, source, target, value)
        if filled not in (0, height * width):
            raise InputError(
                f"the *Matrix holds {filled:,} values, not {height:,} by {width:,}. Complete it."
            )


def _is_parameter(cells: list[str]) -> bool:
    return cells[0].startswith("[") or (len(cells) > 1 and cells[0].lower() in _PARAMETERS)
