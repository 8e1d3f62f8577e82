"""How noisy each vertex is: a pair's variance is the typical one times ``(s[u] + s[v]) / 2``.

Each *noisiness* s is a posterior mean, on a logarithmic grid. The prior is learnt from all vertices
together: a lognormal around 1, which may have no width, and a flat tail for a few far noisier ones.
So where vertices are alike, all get 1. A residual may also be junk whatever its vertices, so that a
few bad values do not make a vertex noisy.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import slices

LEVELS = 2 ** np.append(np.arange(-4, 3, 0.5), np.arange(3, 15)).astype(np.float32)
# The prior's width, in natural logarithms, and the share of its tail, are the likeliest of these.
WIDTHS = (0.0, 0.35, 0.6, 0.9, 1.3, 1.8)
TAIL_SHARES = (0.001, 0.02, 0.06, 0.15)
# The tail begins here. A vertex below it is never doubted.
FAR_NOISIER = 4.0
# The log-likelihood that any width must gain over none.
WIDTH_EVIDENCE = 6.0
ROUNDS = 8
# A sound residual has Student's t distribution, whose density at 0 and median square these are.
FREEDOM, PEAK, MEDIAN_SQUARE = 7, 0.385, 0.506
# Junk has Cauchy's, as wide as this share of the values' spread, or this many typical residuals.
JUNK_SPREADS, JUNK_DEVIATIONS = 0.5, 4.0
FIRST_JUNK_SHARE = 0.03
# Residuals far smaller than the held-out ones show that the fit has followed them.
LEAST_UNIT = 0.2
PAIRS_AT_ONCE = 2**14


class Residuals(NamedTuple):
    """Some of each vertex's residuals, with the variance that typical vertices would give them.

    They are sorted by `owner`. `spread` is that of all values.
    """

    owner: np.ndarray
    partner: np.ndarray
    gaps: np.ndarray
    variance: np.ndarray
    spread: float

    def take(self, which: np.ndarray | slice) -> "Residuals":
        owner, partner, gaps, variance = (column[which] for column in self[:4])
        return Residuals(owner, partner, gaps, variance, self.spread)


@stored("vertex_prior")
class VertexPrior:
    """The prior's `width` and `tail`. Typical variances are times `unit`; `junk` is a share."""

    unit: float
    junk: float = FIRST_JUNK_SHARE
    width: float = 0.0
    tail: float = TAIL_SHARES[0]

    @property
    def masses(self) -> np.ndarray:
        logs, far = np.log(LEVELS), LEVELS >= FAR_NOISIER
        bulk = np.exp(-0.5 * (logs / (self.width + 1e-3)) ** 2) * np.gradient(logs)
        return (1 - self.tail) * bulk / bulk.sum() + self.tail * far / far.sum()


def learn_noisiness(residuals: Residuals, n: int) -> tuple[np.ndarray, VertexPrior]:
    """Return each vertex's noisiness, and the prior, by updating the two in turn."""
    squares = residuals.gaps**2 / residuals.variance
    prior, found = (
        VertexPrior(max(float(np.median(squares)) / MEDIAN_SQUARE, LEAST_UNIT)),
        np.ones(n),
    )
    for _ in range(ROUNDS):
        likelihoods = _likelihoods(residuals, found, prior, n)
        prior = _likeliest(prior, likelihoods)
        found = _posterior(likelihoods, prior)
        prior = _rescaled(prior, residuals, found)
        if (found == 1).all():
            break
    return found, prior


def noisiness_of_new(
    residuals: Residuals, known: np.ndarray, prior: VertexPrior, count: int
) -> np.ndarray:
    """Return the noisiness of `count` new owners, whose partners' is `known`."""
    if not prior.width:  # Only the tail is left to find, so most vertices need no closer look.
        large = residuals.gaps**2 > FAR_NOISIER * prior.unit * residuals.variance
        odd = np.bincount(residuals.owner, large - 1 / 6, count) > 0
        residuals = residuals.take(odd[residuals.owner])
    return _posterior(_likelihoods(residuals, known, prior, count), prior)


def efficiency_lost(used: np.ndarray, true: np.ndarray) -> float:
    """Return the factor by which weights from the `used` variances raise that of a mean."""
    return float(np.mean(true / used**2) * np.mean(1 / true) / np.mean(1 / used) ** 2)


def _densities(
    residuals: Residuals, factors: np.ndarray, prior: VertexPrior
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of a sound residual, at each column of `factors`, and of junk."""
    deviation = np.sqrt(prior.unit * residuals.variance)
    scores = np.minimum(np.abs(residuals.gaps) / deviation, 1e4).astype(np.float32)[:, None]
    wide = np.maximum(JUNK_SPREADS * residuals.spread / deviation, JUNK_DEVIATIONS)
    wide = wide.astype(np.float32)[:, None]
    fall = 1 / (1 + scores**2 / FREEDOM / factors)
    fall *= fall
    sound = np.float32((1 - prior.junk) * PEAK) * fall * fall / np.sqrt(factors)
    return sound, np.float32(prior.junk / np.pi) / (wide + scores**2 / wide)


def _likelihoods(residuals: Residuals, known: np.ndarray, prior: VertexPrior, n: int) -> np.ndarray:
    """Return, vertices x levels, the likelihood over that of the vertex's best level."""
    logs = np.zeros((n, len(LEVELS)))
    for some in map(residuals.take, slices(len(residuals.gaps), PAIRS_AT_ONCE)):
        factors = (LEVELS + known[some.partner, None].astype(np.float32)) / 2
        owners, starts = np.unique(some.owner, return_index=True)
        logs[owners] += np.add.reduceat(np.log(sum(_densities(some, factors, prior))), starts)
    return np.exp(logs - logs.max(1, keepdims=True))


def _likeliest(prior: VertexPrior, likelihoods: np.ndarray) -> VertexPrior:
    options = [replace(prior, width=w, tail=t) for w, t in product(WIDTHS, TAIL_SHARES)]
    evidence = np.log(likelihoods @ np.array([one.masses for one in options]).T + 1e-300).sum(0)
    evidence -= [WIDTH_EVIDENCE * (one.width > 0) for one in options]
    return options[int(evidence.argmax())]


def _posterior(likelihoods: np.ndarray, prior: VertexPrior) -> np.ndarray:
    """Under a prior with no width, a vertex that is hardly in the tail gets exactly 1."""
    masses = likelihoods * prior.masses + 1e-300 * likelihoods
    found = np.exp(masses @ np.log(LEVELS) / masses.sum(1))
    return found if prior.width else np.where(found < FAR_NOISIER**0.5, 1.0, found)


def _rescaled(prior: VertexPrior, residuals: Residuals, found: np.ndarray) -> VertexPrior:
    """Take a step of expectation-maximisation for the unit and the share of junk."""
    factors = (found[residuals.owner] + found[residuals.partner]) / 2
    sound, junk = (part[:, 0] for part in _densities(residuals, factors[:, None], prior))
    inlier = sound / (sound + junk)
    squares = residuals.gaps**2 / (prior.unit * residuals.variance * factors)
    growth = inlier @ ((FREEDOM + 1) * squares / (FREEDOM + squares)) / (inlier.sum() + 1e-300)
    unit = max(prior.unit * float(growth), LEAST_UNIT)
    return replace(prior, unit=unit, junk=float(np.clip(1 - inlier.mean(), 1e-3, 0.5)))
