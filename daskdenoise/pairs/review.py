"""The rule applied to every measurement of some vertices, and the lists that come of it."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.pairs import pair_keys, stable_order
from daskdenoise.graph.tiles import SIDES, DenseTile, Tile, slices
from daskdenoise.models.blend import Blend
from daskdenoise.observation.account import Compared
from daskdenoise.observation.noise import OUTLIER_DEVIATIONS
from daskdenoise.observation.traits import USUAL
from daskdenoise.pairs.rule import Posterior, Rule, blended

# Named columns of one length. Each has the pairs' vertices "u" and "v".
Rows: TypeAlias = dict[str, np.ndarray]

PAIRS_AT_ONCE = 2**17
# A suspect lies this many standard deviations from its mean.
SUSPECT = 3.0
SUSPECTS_PER_VERTEX = 10


@record
class Review:
    """Each target's mean squared score; its `suspects` and `near` pairs; the pairs `adjusted`."""

    misfit: np.ndarray
    suspects: Rows
    adjusted: Rows
    near: Rows


def join_rows(parts: list[Rows]) -> Rows:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in next(iter(parts), ())}


def join_reviews(parts: list[Review]) -> Review:
    misfit, *lists = zip(*(vars(part).values() for part in parts), strict=True)
    return Review(np.concatenate(misfit), *(join_rows(list(rows)) for rows in lists))


def _places(which: np.ndarray) -> tuple[np.ndarray, ...]:
    """`numpy.nonzero`, which is ten times slower on a table than on a row."""
    flat = np.flatnonzero(which)
    return np.divmod(flat, which.shape[1]) if which.ndim == 2 else (flat,)


def rows_where(which: np.ndarray, **columns: Any) -> Rows:
    at = _places(which)
    return {
        name: np.broadcast_to(column, which.shape)[at].astype("i4" if name in ("u", "v") else "f4")
        for name, column in columns.items()
    }


def adjustments(found: Posterior) -> Rows:
    """Return the columns that an answer keeps of the rule's verdict."""
    return {name: getattr(found, name) for name in ("weight", "offset", "stderr", "expected")}


class _Least:
    """For each target "v", the `count` rows whose "rank" is least, and under the `limit`."""

    def __init__(self, targets: np.ndarray, count: int, limit: float = np.inf) -> None:
        self._targets, self._count, self._size = targets, count, 0
        self.limit = np.full(len(targets), limit)
        self._rows: list[Rows] = []

    def add(self, which: np.ndarray, **columns: Any) -> None:
        self._rows.append(rows_where(which, **columns))
        self._size += len(self._rows[-1]["u"])
        if self._size > 2 * self._count * len(self._targets):
            self._rows, self._size = [self.finish()], 0

    def finish(self) -> Rows:
        if not (rows := join_rows(self._rows)):
            return rows
        order = stable_order(rows["rank"])  # A target's rows have come by rising "u".
        order = order[stable_order(rows["v"][order])]
        starts = np.searchsorted(rows["v"][order], self._targets.astype(np.int32))
        sizes = np.diff(starts, append=len(order))
        place, full = np.arange(len(order)) - np.repeat(starts, sizes), sizes >= self._count
        self.limit[full] = rows["rank"][order[starts[full] + self._count - 1]]
        kept = order[place < self._count]
        return {name: column[kept] for name, column in rows.items()}


class Reviewer:
    """Takes the tiles of some `targets`, and lists the `nearest` sound pairs of each.

    A pair is adjusted if its measurement has more than the `least` weight, or else, for a `least`
    of 0, in the expected value. `once` says that each pair comes up in both directions.
    """

    def __init__(
        self,
        rule: Rule,
        targets: np.ndarray,
        nearest: int = 0,
        once: bool = False,
        least: float = 0.0,
    ) -> None:
        self._rule, self._once, self._least = rule, once, least
        self._totals = np.zeros((2, len(targets)))
        self._suspects = _Least(targets, SUSPECTS_PER_VERTEX, -SUSPECT)
        self._near = _Least(targets, nearest) if nearest else None
        self._adjusted: list[Rows] = []

    def add(self, tile: Tile) -> None:
        rule = self._rule
        for u, v, own, pairs in _pieces(tile, rule.estimate.model):
            gaps, seen = rule.gaps(pairs)[0], ~np.isnan(pairs.values)
            scores, means = rule.scores(pairs, gaps), pairs.means
            if self._near or rule.moves_distances or rule.account.fresh:
                # The rule costs ten times all else here, and leaves most pairs with the fit.
                wanted = seen & self._wanted(own, pairs, gaps, scores)
                if len((at := _places(wanted))[0]):
                    ends = [np.broadcast_to(end, wanted.shape)[at] for end in (u, v, own)]
                    some, means = pairs.take(at), means.copy()
                    moves = self._apply(some, *ends) * gaps[at]
                    means[at] = (some := some._replace(means=some.means + moves)).means
                    scores[at] = rule.scores(some, gaps[at] - moves)
            worst = scores > -self._suspects.limit[own]
            self._suspects.add(worst, u=u, v=v, rank=-scores, value=pairs.values, mean=means)
            squares = np.minimum(scores, OUTLIER_DEVIATIONS) ** 2
            for total, terms in zip(self._totals, (squares, seen), strict=True):
                total += terms.sum(0) if terms.ndim == 2 else np.bincount(own, terms, len(total))

    def _wanted(self, own: Any, pairs: Compared, gaps: np.ndarray, scores: np.ndarray) -> Any:
        fitted = self._rule.estimate.invert(pairs.closeness)
        wanted = self._rule.may_move(pairs, fitted, gaps, scores, self._least)
        return wanted | (fitted < self._near.limit[own]) if self._near else wanted

    def _apply(self, pairs: Compared, u: Any, v: Any, own: Any) -> np.ndarray:
        """List the pairs that are adjusted or near, and return their measurements' weights."""
        rule = self._rule
        found = rule(pairs, pair_keys(u, v, rule.estimate.model.n))
        counts = found.weight if self._least else np.maximum(found.weight, found.expected_weight)
        listed = (counts > self._least) & ((u < v) | (not self._once))
        self._adjusted.append(
            rows_where(listed, u=u, v=v, value=pairs.values, **adjustments(found))
        )
        weight, offset = (x * (counts > self._least) for x in (found.weight, found.offset))
        if self._near:
            distances = blended(rule.estimate.invert(pairs.closeness), weight, offset)
            bounds = rule.observation.bounds(pairs.values, pairs.bounds)
            near = (found.inlier > 0.5) & (distances < self._near.limit[own])
            near &= True if pairs.standing is None else pairs.standing == USUAL
            self._near.add(
                near if bounds is None else near & (bounds == 0),
                **{"u": u, "v": v, "rank": distances, "value": pairs.values},
                **{k: x for k in ("weights", "scatter") if (x := getattr(pairs, k)) is not None},
            )
        return weight

    def finish(self) -> Review:
        misfit, near = self._totals[0] / np.maximum(self._totals[1], 1), self._near
        adjusted = join_rows(self._adjusted)
        return Review(misfit, self._suspects.finish(), adjusted, near.finish() if near else {})


def compare(tile: DenseTile, model: Blend, rows: np.ndarray, cols: np.ndarray) -> Compared:
    """Set a tile beside a model, in which its sources are `rows` and its targets `cols`."""
    means = np.ascontiguousarray(model.expected(rows, cols))
    closeness = model.closeness(rows, cols) if model.has_effects else means
    pairs = Compared(tile.to_array(), means, closeness, *(getattr(tile, side) for side in SIDES))
    return pairs.between(model.vertices, rows[:, None], cols)


def compare_pairs(model: Blend, u: np.ndarray, v: np.ndarray, *columns: Any) -> Compared:
    """Set the values of some pairs, and then any sides, beside a model."""
    means = model.expected_pairs(u, v)
    closeness = model.closeness_pairs(u, v) if model.has_effects else means
    return Compared(columns[0], means, closeness, *columns[1:]).between(model.vertices, u, v)


def _pieces(tile: Tile, model: Blend) -> Iterator[tuple[Any, Any, Any, Compared]]:
    """Yield sources, targets, the targets' places in the tile, and the pairs; all broadcast."""
    if isinstance(tile, DenseTile):
        for at in slices(len(tile.sources), max(32, PAIRS_AT_ONCE // len(tile.targets))):
            sides = {k: x[at] for k in ("values", *SIDES) if (x := getattr(tile, k)) is not None}
            part = DenseTile(tile.sources[at], tile.targets, **sides)  # type: ignore[arg-type]
            pairs = compare(part, model, part.sources, part.targets)
            yield part.sources[:, None], part.targets, np.arange(len(part.targets)), pairs
        return
    stored = tile.values.tocoo()
    for at in slices(stored.nnz, PAIRS_AT_ONCE):
        u, v = tile.sources[stored.col[at]], tile.targets[stored.row[at]]
        parts = (None if (side := getattr(tile, name)) is None else side[at] for name in SIDES)
        yield u, v, stored.row[at], compare_pairs(model, v, u, stored.data[at], *parts)
