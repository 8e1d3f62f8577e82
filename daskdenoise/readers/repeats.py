"""The entries of a run of vertices, added up for each pair and direction."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.config.jit import kernel
from daskdenoise.graph.tiles import SIDES
from daskdenoise.readers.pooling import Measured, moments, pool, tally

_REDUCERS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax}


class Repeats(NamedTuple):
    """The sorted pairs. The other arrays end in the axes 2 x pairs: first as given, then back."""

    rows: np.ndarray
    cols: np.ndarray
    counts: np.ndarray
    sums: np.ndarray  # See `pooling.tally`.
    moments: np.ndarray  # See `pooling.moments`.
    reduced: np.ndarray | None  # Under any rule but the mean.

    def values(self, pairs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the value of each direction of these pairs, or NaN."""
        if self.reduced is None:
            return pool(self.sums[..., pairs]).values
        return np.where(self.counts[:, pairs] > 0, self.reduced[:, pairs], np.nan)


def add_up(stripe: range, batches: Iterator[np.ndarray], n: int, rule: str) -> Repeats:
    """Take the batches of `Spill.stripes`. Each pair's repeats add up in their order of arrival."""
    first = next(batches)
    if (second := next(batches, None)) is None:
        rows, cols, slots, order = _sorted(first["row"] - stripe.start, first["col"], n)
        given = {name: first[name].take(order) for name in _fields(first)}
        return Repeats(rows + stripe.start, cols, *_totals([(slots, given)], len(rows), rule))
    # Only a single vertex has more than one batch, so there is room for all its possible pairs.
    listed = np.zeros(n, bool)

    def slotted() -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        for source in [first, second], batches:
            for batch in source:
                listed[batch["col"] >> 1] = True
                slots = (batch["col"] & 1) * n + (batch["col"] >> 1)
                yield slots, {name: batch[name] for name in _fields(batch)}

    totals: tuple[Any, ...] = _totals(slotted(), n, rule)
    cols = np.flatnonzero(listed)
    own: list[Any] = [None if total is None else total[..., cols] for total in totals]
    return Repeats(np.full(len(cols), stripe.start), cols, *own)


def _fields(batch: np.ndarray) -> list[str]:
    return [name for name in ("value", *SIDES) if name in (batch.dtype.names or ())]


def _sorted(rows: np.ndarray, cols: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """Return the distinct pairs, then each entry's slot among their directions and its position."""
    keys = np.empty((2, 3, len(rows)), np.int32)
    keys[0, 0], keys[0, 1], keys[0, 2] = rows, cols, np.arange(len(rows), dtype=np.int32)
    _sort_by(1, keys[0], keys[1], np.zeros(2 * n + 1, np.int32))
    _sort_by(0, keys[1], keys[0], np.zeros(rows.max(initial=0) + 2, np.int32))
    pairs = _number_pairs(keys[0], keys[1])
    return keys[1, 0, :pairs], keys[1, 1, :pairs], keys[1, 2], keys[0, 2]


@kernel
def _sort_by(field: int, given: np.ndarray, ordered: np.ndarray, starts: np.ndarray) -> None:
    """A stable counting sort, several times faster here than one that compares."""
    keys = given[field]
    for key in keys:
        starts[key + 1] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for at in range(len(keys)):
        to = starts[keys[at]]
        starts[keys[at]] = to + 1
        ordered[0, to], ordered[1, to], ordered[2, to] = given[0, at], given[1, at], given[2, at]


@kernel
def _number_pairs(given: np.ndarray, found: np.ndarray) -> int:
    pairs = 0
    for at in range(given.shape[1]):
        row, col = given[0, at], given[1, at] >> 1
        if not pairs or row != found[0, pairs - 1] or col != found[1, pairs - 1]:
            found[0, pairs], found[1, pairs] = row, col
            pairs += 1
        found[2, at] = pairs - 1
    for at in range(given.shape[1]):
        found[2, at] += (given[1, at] & 1) * pairs
    return pairs


def _totals(
    batches: Iterable[tuple[np.ndarray, dict[str, np.ndarray]]], pairs: int, rule: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    sums: Any = None
    counts: Any = None
    spread = np.zeros((2, 2 * pairs))
    reduced = None if rule == "mean" else np.full(2 * pairs, np.nan if rule in _REDUCERS else 0.0)
    for slots, given in batches:
        if not (known := ~np.isnan(given["value"])).all():
            slots, given = slots[known], {name: field[known] for name, field in given.items()}
        values = given.pop("value").astype(np.float64)
        found = Measured(values, **given)
        parts = tally(found, "bounds" in given) if given else (1.0, values)
        sums = np.zeros((len(parts), 2 * pairs)) if sums is None else sums
        for total, part in zip(sums, parts, strict=True):
            np.add.at(total, slots, np.asarray(part))
        if given:
            counts = np.zeros(2 * pairs) if counts is None else counts
            for total, part in zip((counts, *spread), (1.0, *moments(found)), strict=True):
                np.add.at(total, slots, np.asarray(part))
        else:
            spread[0] = sums[0]
            np.add.at(spread[1], slots, values**2)
        if reduced is not None:
            _REDUCERS.get(rule, np.add).at(reduced, slots, values)
    counts = (sums[0] if counts is None else counts).reshape(2, pairs)
    return (
        counts,
        sums.reshape(len(sums), 2, pairs),
        spread.reshape(2, 2, pairs),
        None if reduced is None else reduced.reshape(2, pairs),
    )
