"""Vertex names: numbering them as they come, and matching a matrix's columns to its rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from daskdenoise.model.errors import InputError
from daskdenoise.readers.intake import Intake, listed
from daskdenoise.readers.limits import check_vertices

# How databases and spreadsheets write an unknown id. NA is not here: it is Namibia, and sodium.
_NULL_NAMES = ("\\N", "NULL", "#N/A", "<NA>")


class Numbering:
    """Gives each name a position, in order of first appearance."""

    def __init__(self) -> None:
        self.positions: defaultdict[str, int] = defaultdict(count().__next__)

    def of(self, names: Sequence[str]) -> np.ndarray:
        found = np.fromiter(map(self.positions.__getitem__, names), np.int32, len(names))
        check_vertices(len(self.positions))
        return found

    def of_pairs(self, sources: Sequence[str], targets: Sequence[str]) -> np.ndarray:
        """Return a row of positions for the sources and one for the targets."""
        names = [""] * (2 * len(sources))
        names[::2], names[1::2] = sources, targets
        return self.of(names).reshape(-1, 2).T

    def finish(self, intake: Intake) -> list[str]:
        """Return the names, with a warning about those that look like accidents."""
        known = self.positions
        if nulls := [name for name in _NULL_NAMES if name in known]:
            intake.warn(
                f"{listed(nulls)} was read as the name of one vertex. "
                "If it stands for an unknown vertex, remove those rows."
            )
        if padded := [name for name in known if name != name.strip() and name.strip() in known]:
            intake.warn(
                f"These names differ from others only by spaces, and were kept apart: "
                f"{listed(padded)}."
            )
        return list(known)


def as_names(labels: Iterable[Any]) -> list[str]:
    return [
        label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
        for label in labels
    ]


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
    made_up = place.keys().isdisjoint(rows) and (is_counter(rows) or is_counter(columns))
    if made_up or columns == [_as_r_writes(name) for name in rows]:
        intake.note("One side's labels were made by a program, so columns were taken in order.")
        return (columns if made_up and not is_counter(columns) else rows), None
    known = set(rows)
    raise InputError(
        "the rows and the columns name different vertices. Only in rows: "
        f"{listed(name for name in rows if name not in place) or 'none'}. Only in columns: "
        f"{listed(name for name in columns if name not in known) or 'none'}. Make the labels "
        "agree. If this is an edge list, name its columns with --columns (columns=)."
    )


def _as_r_writes(name: str) -> str:
    """R's data frames rewrite column names, but not row names, as identifiers."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")
