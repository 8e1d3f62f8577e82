"""Each measurement beside the finished fit: which to keep, which to doubt, and which are near."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.fit.detail import Keeping
from daskdenoise.graph.tiles import DenseTile, Tile, slices
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import OUTLIER_DEVIATIONS

PAIRS_AT_ONCE = 2**17
# A suspect lies so many standard deviations from its mean. So many are listed for each vertex.
SUSPECT, LISTED = 3.0, 10
# A pair is surprisingly near if measured under this share of its fitted distance.
SURPRISING = 0.5


@dataclass(frozen=True)
class Question:
    """With `keeping`, pairs are kept by it. Each vertex's `nearest` pairs are listed.

    `once` says that each pair comes up in both directions, so that one is enough.
    """

    estimate: Estimate
    observation: Observation
    keeping: Keeping | None = None
    nearest: int = 0
    once: bool = False


@record
class Review:
    """Per target, its mean squared score. The lists are columns, of which the first two are pairs.

    suspects: score, value, mean. kept and surprising: distance, standard error, value.
    near: distance, value, weight.
    """

    misfit: np.ndarray
    suspects: list[np.ndarray]
    kept: list[np.ndarray]
    surprising: list[np.ndarray]
    near: list[np.ndarray]


def join_reviews(parts: list[Review]) -> Review:
    misfit, *lists = zip(*(vars(part).values() for part in parts), strict=True)
    return Review(np.concatenate(misfit), *(_joined(list(rows)) for rows in lists))


def _joined(rows: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


class _Least:
    """For each target, the `count` rows whose first number is least."""

    def __init__(self, targets: np.ndarray, count: int, limit: float = np.inf) -> None:
        self._targets, self._count, self._size = targets, count, 0
        self.limit = np.full(len(targets), limit)
        self._rows = [[np.zeros(0, np.int32)] * 2 + [np.zeros(0, np.float32)] * 3]

    def add(self, which: np.ndarray, *columns: Any) -> None:
        if which.any():
            self._rows.append(_rows(which, *columns))
            self._size += len(self._rows[-1][0])
        if self._size > 2 * self._count * len(self._targets):
            self._rows, self._size = [self.finish()], 0

    def finish(self) -> list[np.ndarray]:
        rows = _joined(self._rows)
        order = np.lexsort((rows[0], rows[2], rows[1]))
        own = np.searchsorted(self._targets, rows[1][order])
        rank = np.arange(len(own)) - np.searchsorted(own, own)
        self.limit[own[rank == self._count - 1]] = rows[2][order[rank == self._count - 1]]
        return [column[order[rank < self._count]] for column in rows]


def _rows(which: np.ndarray, *columns: Any) -> list[np.ndarray]:
    types = np.int32, np.int32, np.float32, np.float32, np.float32
    at = np.nonzero(which)
    return [
        np.broadcast_to(c, which.shape)[at].astype(t) for c, t in zip(columns, types, strict=True)
    ]


class Reviewer:
    def __init__(self, question: Question, targets: np.ndarray) -> None:
        self._question, self._totals = question, np.zeros((2, len(targets)))
        self._suspects, self._surprising = (
            _Least(targets, LISTED, -SUSPECT),
            _Least(targets, LISTED),
        )
        self._near = _Least(targets, question.nearest)
        self._kept = [_rows(np.zeros(1, bool), *[0] * 5)]

    def add(self, tile: Tile) -> None:
        observation, noise = self._question.observation, self._question.observation.noise
        for u, v, own, values, means, weights, bounds in _pieces(tile, self._question.estimate):
            seen, bounds = (u != v) & ~np.isnan(values), observation.bounds(values, bounds)
            values = np.where(seen, values, means)
            gaps, precision = values - means, noise.precision(weights)
            if bounds is not None:  # A bound that the fit obeys says no more.
                gaps = np.where(bounds * gaps < 0, 0, gaps)
            if self._question.keeping is not None:
                believed = observation.trust(gaps, means, weights) if observation.rejects else 1.0
                bounded = False if bounds is None else bounds != 0
                usable = seen & ~(bounded & (gaps == 0))
                kept = self._keep(u, v, own, values, means, usable, bounded, believed, precision)
                gaps, means = (1 - kept) * gaps, means + kept * gaps
            scores = np.abs(gaps) * np.sqrt(precision / noise.pair_variance(means))
            self._suspects.add(-scores < self._suspects.limit[own], u, v, -scores, values, means)
            for total, terms in zip(
                self._totals, (np.minimum(scores, OUTLIER_DEVIATIONS) ** 2, seen), strict=True
            ):
                total += terms.sum(0) if terms.ndim == 2 else np.bincount(own, terms, len(total))

    def _keep(
        self,
        u: Any,
        v: Any,
        own: Any,
        values: Any,
        means: Any,
        usable: Any,
        bounded: Any,
        believed: Any,
        precision: Any,
    ) -> Any:
        """List what is kept, surprising or near; return each measurement's part in the answer."""
        question, keeping = self._question, self._question.keeping
        assert keeping is not None
        fitted, measured = question.estimate.invert(means), question.estimate.invert(values)
        believed, kept = keeping.believes(believed, measured, fitted), np.zeros(())
        once = usable & (u < v) if question.once else usable
        if keeping.shares.any():
            kept = keeping.kept(fitted)
            kept = kept * precision / (kept * precision + 1 - kept + 1e-30)
            kept = np.where(believed, np.where(bounded & (kept > 0), 1, kept), 0)
        distances = np.where(
            kept == 1, measured, question.estimate.invert(means + kept * (values - means))
        )
        if np.any(kept):
            errors = np.sqrt(keeping.errors(distances, kept) / (precision + 1e-30))
            self._kept.append(_rows(once & (kept > 0), u, v, distances, errors, values))
        if (close := usable & (measured < SURPRISING * distances)).any():
            errors = np.sqrt(keeping.variance(measured))
            close &= (distances - measured > SUSPECT * np.sqrt(keeping.variance(distances))) | (
                values == 0
            )
            self._surprising.add(close, u, v, measured, errors, values)
        if question.nearest:
            near = usable & np.logical_not(bounded) & believed & (distances < self._near.limit[own])
            self._near.add(near, u, v, distances, values, precision)
        return kept

    def finish(self) -> Review:
        misfit, lists = (
            self._totals[0] / np.maximum(self._totals[1], 1),
            (self._suspects, self._surprising, self._near),
        )
        suspects, surprising, near = (one.finish() for one in lists)
        return Review(misfit, suspects, _joined(self._kept), surprising, near)


def _pieces(tile: Tile, estimate: Estimate) -> Iterator[tuple[Any, ...]]:
    """Yield sources, targets and their places, values, means, weights and bounds, to broadcast."""
    model, sides = estimate.model, (tile.weights, tile.bounds)
    if not isinstance(tile, DenseTile):
        pairs = tile.values.tocoo()
        for at in slices(pairs.nnz, PAIRS_AT_ONCE):
            u, v = tile.sources[pairs.col[at]], tile.targets[pairs.row[at]]
            parts = (None if side is None else side[at] for side in sides)
            yield u, v, pairs.row[at], pairs.data[at], model.expected_pairs(v, u), *parts
        return
    for at in slices(len(tile.sources), max(32, PAIRS_AT_ONCE // len(tile.targets))):
        means = np.ascontiguousarray(model.expected(tile.sources[at], tile.targets))
        parts = (None if side is None else side[at] for side in sides)
        yield tile.sources[at, None], tile.targets, slice(None), tile.values[at], means, *parts
