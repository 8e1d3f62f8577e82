"""The low-rank family: factors that stand clear of the noise, refined by regression."""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.tiles import DenseTile, Tile
from daskdenoise.models.factors.model import Factors, residuals
from daskdenoise.models.family import (
    FEW_PAIRS,
    SMALL,
    Candidate,
    Family,
    Problem,
    Recipe,
    Trial,
    Tried,
)
from daskdenoise.models.model import one_round
from daskdenoise.models.subspace import ritz_pairs
from daskdenoise.observation.score import worthwhile

# A vertex mixes more clusters than this, on average, in three dimensions or more.
WIDE_MIX = 4.5
MOST_FACTORS = 64
PAIRS_PER_FACTOR = 3
# Subspace iteration converges faster with some directions to spare.
SPARE_DIRECTIONS, SUBSPACE_ROUNDS = 8, 6
MOST_ROUNDS = 12
# Exact data would leave no ridge at all; in squared units.
LEAST_VARIANCE = 1e-8


class Pace(NamedTuple):
    """The share of the held-out error that is taken for noise, and the regressions in a round."""

    noise: float
    regressions: int


# On few pairs, factors that are not yet found pass for noise, and must be let in on trial.
STEADY, EAGER = Pace(1.0, 1), Pace(0.5, 4)


class LowRank(Family):
    name = "factors"
    idle_reason = "the space has too few dimensions to need it"

    def skip_reason(self, problem: Problem) -> str | None:
        if problem.far_gaps:
            return "held-out pairs cannot show how it would stray where nothing was measured"
        return problem.against_pairwise_fits()

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        """Factors are tried where mixes want to be wide. A small graph can afford them anyway."""
        best = min(tried, key=lambda one: one.loss, default=None)
        wide = best and best.family == "mixture" and best.hint > WIDE_MIX and best.recipe[1] < 0.05
        paces = [STEADY, EAGER][: 1 + (problem.typical_pairs < FEW_PAIRS)]
        return [tuple(pace) for pace in paces] if wide or problem.sampled <= SMALL else []

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        tile, n = trial.tile, len(trial.counts)
        if isinstance(tile, DenseTile) and trial.problem.typical_pairs < FEW_PAIRS < n / 5:
            tile = tile.to_sparse("missing")
        found = _fit(trial, tile, Pace(*batch))
        return [trial.candidate(batch, found)] if len(found.axes) else []


def _fit(trial: Trial, tile: Tile, pace: Pace) -> Factors:
    """Find factors and regress in turn, from a constant, for as long as the held-out pairs gain."""
    none, rng, observation = np.zeros(0), stream(trial.seed, "factors"), trial.observation
    best = Factors(
        np.zeros((len(trial.counts), 0)), none, none, none, observation.noise.values.mean
    )
    theirs = trial.score(trial.predict(best))
    for _ in range(MOST_ROUNDS):
        found = _leading(trial, tile, best, pace, rng)
        if not len(found.axes):
            break
        for _ in range(pace.regressions):
            found = one_round(found, tile, None, observation)
        ours = trial.score(trial.predict(found))
        if not worthwhile(ours, theirs):
            return found if ours.sum() < theirs.sum() else best
        best, theirs = found, ours
    return best


def _leading(
    trial: Trial, tile: Tile, old: Factors, pace: Pace, rng: np.random.Generator
) -> Factors:
    """Return what stands clear of the noise in the old fit plus its residuals.

    Residuals are scaled up to make good the missing pairs. Noise lifts each eigenvalue, and turns
    its vector; the root below is the shrinking that leaves the least squared error.
    """
    n, signs = len(trial.counts), np.sign(old.axes)
    most = int(min(MOST_FACTORS, trial.problem.typical_pairs / PAIRS_PER_FACTOR))
    unit = trial.observation.noise.values.spread
    gaps, weight = residuals(tile, old, old.points, unit)
    totals = weight.sum(1)
    lift = np.sqrt(n / np.maximum(totals, totals.mean() / 2 + 1e-30)).astype(np.float32)[:, None]

    def times(vectors: np.ndarray) -> np.ndarray:
        fitted = (old.points * signs) @ (old.points.T @ vectors)
        return fitted + lift * (gaps @ (lift * vectors).astype(np.float32))

    fresh = rng.standard_normal((n, min(n, most + SPARE_DIRECTIONS) - len(signs)))
    values, vectors, _ = ritz_pairs(times, np.hstack([old.points, fresh]), SUBSPACE_ROUNDS)
    variance = pace.noise * _variance(trial, old) / unit**2 + LEAST_VARIANCE
    sizes = np.sqrt(np.maximum(values**2 - 4 * variance * n * np.mean(lift**2), 0))
    kept = np.argsort(-sizes, kind="stable")[: min(most, np.count_nonzero(sizes))]
    points = vectors[:, kept] * np.sqrt(sizes[kept])
    axes = unit * np.sign(values[kept])
    ridge = variance / (points.var(0) + LEAST_VARIANCE)
    return Factors(points, axes, points.mean(0), ridge, old.level)


def _variance(trial: Trial, factors: Factors) -> float:
    """Return the mean squared error on the held-out pairs that are believed."""
    inlier, errors = trial.score.inlier, trial.held.values - trial.predict(factors)
    precision = trial.observation.noise.precision(trial.held.weights)
    return float(inlier @ (precision * errors**2) / max(inlier.sum(), 1e-9))
