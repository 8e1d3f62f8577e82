"""Labelled tables whose rows and columns name different vertices, or end in totals."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import takewhile
from typing import Any

import numpy as np

from daskdenoise.readers.intake import Intake, Reading, listed, shown
from daskdenoise.readers.names import different_labels, plain_name
from daskdenoise.readers.pairs import Batch, read_pairs

# What spreadsheets, pandas and R call the margins of a table.
_TOTALS = re.compile(
    r"(grand |row |column |col )?(totals?|sums?)|all|total (result|general|général|geral)"
    r"|totale( complessivo)?|gesamt(ergebnis|summe)?|summe|eindtotaal|totaal|(общий )?итого?"
    r"|总计|合计|総計|合計"
)
# This many labels are compared for spelling, and this many rows and columns for symmetry.
_COMPARED = 30


def without_totals(rows: list[str], columns: list[str], intake: Intake) -> list[slice]:
    """Return the rows and the columns that are left once the totals at their ends are dropped."""
    parts, found = [], []
    for what, labels in ("rows", rows), ("columns", columns):
        first, last = (
            len(list(takewhile(_is_total, side[:-2]))) for side in (labels, labels[::-1])
        )
        parts.append(slice(first, len(labels) - last))
        found += labels[:first] + labels[len(labels) - last :]
        intake.drop(f"{what} of totals", first + last)
    if found:
        intake.warn(
            f"{shown(found[0])} was dropped as a line of totals. If it is a vertex, rename it."
        )
    return parts


def _is_total(label: str) -> bool:
    """ALL and SUM are more likely an airport or a gene."""
    return label not in ("ALL", "SUM") and bool(_TOTALS.fullmatch(plain_name(label).rstrip(":")))


def read_rectangle(
    blocks: Iterable[tuple[np.ndarray, np.ndarray | None]],
    rows: list[str],
    columns: list[str],
    intake: Intake,
) -> Reading:
    """Read blocks of whole rows, each with its bounds or None, as a graph on all the labels."""
    if _are_misspelt(rows, columns):
        raise different_labels(rows, columns)
    place = {name: at for at, name in enumerate(dict.fromkeys(rows + columns))}
    targets = np.array([place[name] for name in columns])

    def batches() -> Iterator[Batch]:
        start, corner = 0, list[Any]()
        for values, bounds in blocks:
            corner += list(values[: _COMPARED - len(corner), :_COMPARED])
            u, v = np.nonzero(~np.isnan(values))
            yield (
                u + start,
                targets[v],
                values[u, v],
                {} if bounds is None else {"bounds": bounds[u, v]},
            )
            start += len(values)
        if len(rows) == len(columns) and rows[0] != columns[0] and _is_symmetric(np.array(corner)):
            raise different_labels(rows, columns)

    only = [
        [name for name in a if name not in b]
        for a, b in ((rows, set(columns)), (columns, set(rows)))
    ]
    intake.warn(
        f"The rows and the columns name different vertices, so the graph holds all {len(place):,}. "
        f"Only in rows: {listed(only[0], 3) or 'none'}. Only in columns: "
        f"{listed(only[1], 3) or 'none'}. Check that the table is complete, and that each cell "
        "measures its row against its column."
    )
    intake.summary["layout"] = "rows against columns"
    intake.options = replace(intake.options, absent=intake.options.absent or "missing")
    return read_pairs(batches(), list(place), intake)


def _are_misspelt(rows: list[str], columns: list[str]) -> bool:
    shared = set(rows) & set(columns)
    first, second = ([name for name in side if name not in shared] for side in (rows, columns))
    if not set(map(_letters, first)).isdisjoint(map(_letters, second)):
        return True
    if 2 * len(shared) < min(len(rows), len(columns)):
        return False
    odd = [[name not in shared for name in side] for side in (rows, columns)]
    return odd[0] == odd[1] or _any_alike(first, second)


def _any_alike(first: list[str], second: list[str]) -> bool:
    """Names with different numbers in them, such as s10 and s11, are different names."""
    return any(
        re.findall("[1-9][0-9]*", a) == re.findall("[1-9][0-9]*", b)
        and SequenceMatcher(None, a[:100], b[:100]).ratio() >= 0.75
        for a in first[:_COMPARED]
        for b in second[:_COMPARED]
    )


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", plain_name(name)) or name


def _is_symmetric(values: np.ndarray) -> bool:
    """Whether this is a matrix of one set of vertices, whatever its labels say."""
    upper = np.triu_indices(len(values), 1)
    above, below, diagonal = values[upper], values.T[upper], np.diag(values)
    both = np.isfinite(above) & np.isfinite(below)
    constant = np.isnan(diagonal).all() or (diagonal == diagonal[0]).all()
    if constant and np.mean(above == diagonal[0]) < 0.5 and np.isfinite(values).mean() > 0.4:
        return True
    above, below = above[both], below[both]
    return bool(len(above) > 2 and np.mean((above - below) ** 2) < 0.2 * np.var(above))
