"""Vertex names: numbering them as they come, and matching a matrix's columns to its rows."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, listed
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.name_table import NameTable, interleaved
from daskdenoise.readers.values import is_null

# A column of ids: a code for each row, -1 where it is empty, and what each code stands for.
Coded: TypeAlias = tuple[np.ndarray, Sequence[Any]]

# How databases and spreadsheets write an unknown id. NA is not here: it is Namibia, and sodium.
_NULL_NAMES = ("\\N", "NULL", "#N/A", "<NA>")
# Any Python string survives this, half a surrogate pair included.
_CODEC = ("utf-8", "surrogatepass")


class Numbering:
    """Gives each name a position, in order of first appearance."""

    def __init__(self) -> None:
        self.positions: dict[str, int] = {}
        self._table = NameTable()

    def of(self, names: Sequence[str]) -> np.ndarray:
        text = "".join(names)
        sized = names if text.isascii() else (name.encode(*_CODEC) for name in names)
        sizes = np.fromiter(map(len, sized), np.int64, len(names))
        packed = np.frombuffer(text.encode(*_CODEC), np.uint8)
        return self.of_packed(packed, np.append(0, sizes.cumsum()))

    def of_packed(self, text: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Like `of`, for names in UTF-8 that lie in `text` between each two `bounds`."""
        found, known = self._table.number(text, bounds), len(self.positions)
        check_vertices(self._table.count)
        fresh = (name.decode(*_CODEC) for name in self._table.names(known))
        self.positions.update(zip(fresh, count(known)))
        return found

    def of_columns(self, *columns: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Like `of_packed` for the two ends of some rows. Return the positions, 2 x m."""
        return self.of_packed(*interleaved(*columns)).reshape(-1, 2).T

    def of_coded(
        self, ends: Sequence[Coded], values: Any, intake: Intake, **sides: np.ndarray
    ) -> tuple[Any, ...]:
        """Return a batch of pairs from two coded columns. Without values, each row counts 1."""
        (sources, first), (targets, second) = ends
        # Code -1 finds the empty name at the end.
        names = [*map(id_text, first), *map(id_text, second), ""]
        codes = np.column_stack([sources, np.where(targets < 0, -1, targets + len(first))])
        named = np.array(list(map(bool, names)))[codes].all(axis=1)
        if not named.all():
            intake.drop("rows that lack a name", (~named).sum())
            intake.warn(
                "Rows that lack a vertex name were dropped. If a name such as NA was lost when the "
                "table was loaded, load it again with keep_default_na=False."
            )
        codes = codes[named].ravel()
        arrival = np.full(len(names), len(codes))
        np.minimum.at(arrival, codes, np.arange(len(codes)))
        used = np.argsort(arrival)[: (arrival < len(codes)).sum()]
        positions = np.empty(len(names), np.int32)
        positions[used] = self.of([names[at] for at in used.tolist()])
        values = np.ones(named.sum(), np.float32) if values is None else values[named]
        sides = {name: side[named] for name, side in sides.items()}
        return positions[codes[::2]], positions[codes[1::2]], values, sides

    def finish(self, intake: Intake) -> list[str]:
        """Return the names, with a warning about those that look like accidents."""
        known = self.positions
        if nulls := [name for name in _NULL_NAMES if name in known]:
            intake.warn(
                f"{listed(nulls)} was read as the name of one vertex. "
                "If it stands for an unknown vertex, remove those rows."
            )
        if twins := _look_alikes(known):
            intake.warn(
                f"These names look alike, and were kept apart: {listed(twins)}. "
                "If they are one vertex, spell them the same."
            )
        names = list(known)
        _note_numbers(names, intake)
        return names


def plain_name(name: str) -> str:
    """Return a name less its case, spacing, Unicode form and any final point or .0."""
    return " ".join(normalize("NFKC", name).casefold().split()).removesuffix(".0").rstrip(".")


def _look_alikes(known: Mapping[str, int]) -> list[str]:
    changed: dict[str, str] = {}
    twins = []
    for name in known:
        if (plain := plain_name(name)) != name:
            other = plain if plain in known else changed.setdefault(plain, name)
            twins += [other, name] if other != name else []
    return twins


def _note_numbers(names: list[str], intake: Intake) -> None:
    """People take a numeric id for a position, so say when it is not."""
    if not names or is_counter(names) or not all(n.isdecimal() and len(n) < 19 for n in names):
        return
    ids = set(map(int, names))
    unused = max(ids) - min(ids) + 1 - len(ids)
    text = "The ids are names, not positions: vertices are in order of first appearance."
    if 0 < unused < len(ids):
        text += f" Unused ids between {min(ids)} and {max(ids)} ({unused:,}) are not vertices."
    intake.note(text)


def as_names(labels: Iterable[Any]) -> list[str]:
    return [
        label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
        for label in labels
    ]


def id_text(label: Any) -> str:
    """One gap turns a column of whole numbers into floats, which must still match the other."""
    if type(label) is str:
        return label
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return "" if is_null(label) else as_names([label])[0]


def check_distinct(names: Sequence[str], where: str) -> None:
    if len(set(names)) < len(names):
        repeated = (name for name, times in Counter(names).items() if times > 1)
        raise InputError(
            f"duplicate names in the {where}: {listed(repeated)}. Give each vertex its own name."
        )


def is_counter(names: Sequence[str]) -> bool:
    """Whether these are the names a program makes up: 0, 1, 2 or V1, V2, V3."""
    first = re.fullmatch(r"(|V|X|Var|Column)([01])", names[0]) if names else None
    return first is not None and all(
        name == f"{first[1]}{at}" for at, name in enumerate(names, int(first[2]))
    )


class DifferentLabels(InputError):
    """The rows and the columns do not name the same vertices. Some readers then take all."""


def match_columns(
    rows: list[str] | None, columns: list[str] | None, intake: Intake
) -> tuple[list[str] | None, np.ndarray | None]:
    """Return the vertex names, and the column of each unless both come in the same order."""
    check_distinct(rows or [], "row labels")
    check_distinct(columns or [], "column labels")
    if rows is None or columns is None or rows == columns:
        return rows or columns, None
    place = {name: at for at, name in enumerate(columns)}
    if place.keys() == set(rows):
        intake.note("The columns are in another order than the rows, and were matched by name.")
        return rows, np.array([place[name] for name in rows])
    loose, wanted = (
        {plain_name(name): at for name, at in place.items()},
        list(map(plain_name, rows)),
    )
    if len(loose) == len(columns) == len(rows) and loose.keys() == set(wanted):
        intake.note("Row and column labels differ in case, spacing or form. The rows' were kept.")
        return rows, np.array([loose[name] for name in wanted])
    made_up = place.keys().isdisjoint(rows) and (is_counter(rows) or is_counter(columns))
    made_up = made_up and len(rows) == len(columns)
    if made_up or columns == [_as_r_writes(name) for name in rows]:
        intake.note("One side's labels were made by a program, so columns were taken in order.")
        return (columns if made_up and not is_counter(columns) else rows), None
    raise different_labels(rows, columns, DifferentLabels)


def different_labels(
    rows: list[str], columns: list[str], kind: type[InputError] = InputError
) -> InputError:
    known, place = set(rows), set(columns)
    return kind(
        "the rows and the columns name different vertices. Only in rows: "
        f"{listed(name for name in rows if name not in place) or 'none'}. Only in columns: "
        f"{listed(name for name in columns if name not in known) or 'none'}. Make the labels "
        "agree. If this is an edge list, name its columns with --columns (columns=)."
    )


def _as_r_writes(name: str) -> str:
    """R's data frames rewrite column names, but not row names, as identifiers."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")
