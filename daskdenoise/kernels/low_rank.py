"""The low-rank candidate: fitted to the sample, and given the share that held-out pairs want."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.choose import FEW_PAIRS, Scorer, Trial, clearly_less, worthwhile
from daskdenoise.kernels.euclid import DAMPING
from daskdenoise.kernels.factors import Factors, regress, residuals
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.holdout import Pairs
from daskdenoise.kernels.noise import Noise, unexplained
from daskdenoise.kernels.tiles import DenseTile, Tile

# A typical vertex needs so many pairs for each factor.
MOST_FACTORS, PAIRS_PER_FACTOR = 64, 3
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


def low_rank(trial: Trial, rule: Rule, score: Scorer, rival: np.ndarray) -> Factors | None:
    """Return factors, if a share of them clearly improves on the `rival` held-out means."""
    held, paces = trial.held, [STEADY]
    if trial.typical_pairs < FEW_PAIRS:
        paces.append(EAGER)
        if isinstance(trial.train, DenseTile) and len(trial.counts) > 5 * FEW_PAIRS:
            trial = replace(trial, train=trial.train.to_sparse("missing"))
    fits = (_fit(trial, rule, score, pace) for pace in paces)
    best = min(fits, key=lambda fit: score(fit.pairs(held.u, held.v)).sum())
    gap = best.pairs(held.u, held.v) - rival
    share = score.worth @ (gap * (held.values - rival)) / (score.worth @ gap**2 + 1e-300)
    share = float(np.clip(share, 0, 1))
    wins = len(best.axes) and clearly_less(score(rival + share * gap), score(rival))
    return replace(best, share=share) if wins else None


def _fit(trial: Trial, rule: Rule, score: Scorer, pace: Pace) -> Factors:
    """Find factors and regress in turn, from a constant, for as long as the held-out pairs gain."""
    held, none, rng = trial.held, np.zeros(0), stream(trial.seed, "factors")
    best = Factors(np.zeros((len(trial.counts), 0)), none, none, none, rule.noise.values.mean)
    theirs = score(best.pairs(held.u, held.v))
    # Until something is explained, only a value far outside all others is an outlier.
    now = replace(rule, noise=unexplained(rule.noise.values, rule.noise.robust))
    for _ in range(MOST_ROUNDS):
        found = _leading(trial, best, now, pace, rng)
        if not len(found.axes):
            break
        for _ in range(pace.regressions):
            found = improve(trial.train, found, now)
        ours = score(found.pairs(held.u, held.v))
        if not worthwhile(ours, theirs):
            return found if ours.sum() < theirs.sum() else best
        best, theirs, now = found, ours, rule
    return best


def improve(tile: Tile, factors: Factors, rule: Rule) -> Factors:
    """Run one round on a tile whose targets are all the vertices."""
    moved = regress(tile, factors, factors.points, rule)
    return replace(factors, points=factors.points + DAMPING * (moved - factors.points))


def _leading(
    trial: Trial, old: Factors, rule: Rule, pace: Pace, rng: np.random.Generator
) -> Factors:
    """Return what stands clear of the noise in the old fit plus its residuals.

    Residuals are scaled up to make good the missing pairs. Noise lifts each eigenvalue, and turns
    its vector; the root below is the shrinking that leaves the least squared error.
    """
    n, signs = len(trial.counts), np.sign(old.axes)
    most = int(min(MOST_FACTORS, trial.typical_pairs / PAIRS_PER_FACTOR))
    gaps, _ = residuals(trial.train, old, old.points, rule)
    lift = trial.lift.astype(np.float32)[:, None]

    def times(vectors: np.ndarray) -> np.ndarray:
        fitted = (old.points * signs) @ (old.points.T @ vectors)
        return fitted + lift * (gaps @ (lift * vectors).astype(np.float32))

    fresh = rng.standard_normal((n, min(n, most + SPARE_DIRECTIONS) - len(signs)))
    basis = np.hstack([old.points, fresh])
    for _ in range(SUBSPACE_ROUNDS):
        basis = np.linalg.qr(times(basis))[0]
    values, vectors = np.linalg.eigh(basis.T @ times(basis))
    variance = pace.noise * _variance(trial.held, old, rule.noise)
    sizes = np.sqrt(np.maximum(values**2 - 4 * variance * n * np.mean(lift**2), 0))
    kept = np.argsort(-sizes, kind="stable")[: min(most, np.count_nonzero(sizes))]
    points = basis @ vectors[:, kept] * np.sqrt(sizes[kept])
    axes = rule.noise.values.spread * np.sign(values[kept])
    ridge = variance / (points.var(0) + LEAST_VARIANCE)
    return Factors(points, axes, points.mean(0), ridge, old.level)


def _variance(held: Pairs, factors: Factors, noise: Noise) -> float:
    """Return the mean squared held-out error, outliers left out, in squared units."""
    means = factors.pairs(held.u, held.v)
    errors = np.abs(held.values - means)
    errors = errors[errors <= noise.bound(means)] if noise.robust else errors
    return max(errors @ errors / max(1, len(errors)) / noise.values.spread**2, LEAST_VARIANCE)
