"""The likelihood of a list of pairs, and its gradient by the points, the link and the effects.

A pair's *index* is ``link(d) + offset[u] + offset[v]``. Its mean m is a function of the index, the
*response*, and its variance is ``(a + b |m| + c m^2) / weight``. Nothing else is assumed of the
noise: this is Wedderburn's quasi-likelihood. A censored value has Tobin's likelihood.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, expit

from daskdenoise.config.jit import reordering_kernel
from daskdenoise.models.positions.link import CELLS, LONGEST
from daskdenoise.observation.noise import nonnegative

IDENTITY, EXPONENTIAL, LOGISTIC = range(3)
# Beyond this many standard deviations, a value pulls no harder, as under Huber's loss.
ROBUST_Z = 3.0
# A bound that is obeyed by this many standard deviations says nothing.
OBEYED_Z = 4.0
# In the fit of the variance, a squared residual counts as at most this many variances.
LARGEST_SQUARE = 16.0
# Of a value that is no count, the variance is at least this share of the average one.
LEAST_VARIANCE = 0.2
MOST_FITTED = 10_000  # Pairs, for the variance.


@dataclass(frozen=True)
class Measured:
    """Pairs on the scale of the likelihood. Where `bounds` is -1 or 1, the value is a bound."""

    n: int
    u: np.ndarray
    v: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray
    response: int
    counts: bool = False

    def respond(self, index: np.ndarray) -> np.ndarray:
        return (np.asarray, np.exp, expit)[self.response](index)  # type: ignore[no-any-return]

    def first_terms(self) -> np.ndarray:
        """Return a, b and c for a fit that knows nothing yet."""
        if self.response == LOGISTIC:
            return np.array([1e-6, 1.0, -1.0])
        if self.counts:
            return np.array([1e-6, 1.0, 1.0])
        return np.array([np.var(self.values[self.bounds == 0]) + 1e-30, 0.0, 0.0])

    def refitted(self, terms: np.ndarray, means: np.ndarray, uneven: bool) -> np.ndarray:
        """Return a, b and c after one step of scoring. A bound counts with its expected square."""
        if self.response == LOGISTIC:
            return terms
        some = slice(None, None, len(means) // MOST_FITTED + 1)
        powers = np.abs(means[some, None]) ** np.arange(3)
        variance, weights, bounds = powers @ terms, self.weights[some], self.bounds[some]
        z = (self.values - means)[some] * np.sqrt(weights / variance)
        room = -bounds * z
        squares = np.where(bounds == 0, z**2, 1 - room * _hazard(room))
        squares = np.minimum(squares, LARGEST_SQUARE * (1 + 3 * (self.counts or bounds.any())))
        telling = (room < 1) & (weights > 0)
        average = np.mean((squares * variance)[telling]) + 1e-12 * np.var(self.values) + 1e-300
        if not (self.counts or (uneven and (self.response != IDENTITY or not bounds.any()))):
            return np.array([average, 0.0, 0.0])
        design = (powers / variance[:, None])[telling] * (not self.counts, 1, 1)
        norms = np.linalg.norm(design, axis=0) + 1e-300
        design /= norms
        found = nonnegative(design.T @ design, design.T @ squares[telling]) / norms
        if self.counts:
            return np.array([1e-6, max(found[1], 1.0), found[2]])
        least = (LEAST_VARIANCE * np.median(variance), 0.0, 0.0)
        return np.asarray(np.maximum(found, least))


def _hazard(z: np.ndarray) -> np.ndarray:
    """Return ``phi(z) / Phi(z)``."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, 20) / np.sqrt(2)))


class Gradient(NamedTuple):
    """Each of the first four holds the log-likelihood's gradient, and then Fisher's information.

    `torque` is each vertex's sum of ``(gradient by d / d)^2``. Its root is the size of the
    curvature that noise gives the likelihood along an axis on which the points hardly differ.
    """

    points: np.ndarray
    spreads: np.ndarray
    offsets: np.ndarray
    table: np.ndarray
    torque: np.ndarray
    means: np.ndarray


def gradient(
    data: Measured,
    points: np.ndarray,
    spreads: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    terms: np.ndarray,
) -> Gradient:
    shapes: tuple[Any, ...] = (
        (2, *points.shape),
        (2, data.n),
        (2, data.n),
        (2, len(table)),
        data.n,
        len(data.u),
    )
    found = Gradient(*map(np.zeros, shapes))
    pairs = data.u, data.v, data.values, data.weights, data.bounds, data.response
    _add_up(*pairs, np.ascontiguousarray(points), spreads, offsets, table, terms, *found)
    return found


@reordering_kernel
def _add_up(
    us: np.ndarray,
    vs: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    response: int,
    points: np.ndarray,
    spreads: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    terms: np.ndarray,
    by_point: np.ndarray,
    by_spread: np.ndarray,
    by_offset: np.ndarray,
    by_table: np.ndarray,
    torque: np.ndarray,
    means: np.ndarray,
) -> None:
    cell_unit = LONGEST / CELLS**2
    for pair in range(len(us)):
        u, v, value = us[pair], vs[pair], values[pair]
        square = 1e-12 + spreads[u] + spreads[v]
        for axis in range(points.shape[1]):
            square += (points[u, axis] - points[v, axis]) ** 2
        length = math.sqrt(square)
        cell = min(int(math.sqrt(length / cell_unit)), CELLS - 1)
        per_width = 1 / ((2 * cell + 1) * cell_unit)
        along = min((length - cell * cell * cell_unit) * per_width, 1.0)
        rise = table[cell + 1] - table[cell]
        mean, gain = table[cell] + along * rise + offsets[u] + offsets[v], 1.0
        size = abs(mean)
        if response == EXPONENTIAL:
            mean = gain = math.exp(min(mean, 200.0))
            size = (mean + abs(value)) / 2  # So that a lone count is no outlier.
        elif response == LOGISTIC:
            mean = 1 / (1 + math.exp(min(-mean, 200.0)))
            gain, size = mean * (1 - mean), 0.5
        means[pair], gap = mean, value - mean
        precision = weights[pair] / (terms[0] + abs(mean) * (terms[1] + terms[2] * abs(mean)))
        pull, information = gap * gain * precision, gain * gain * precision
        if bounds[pair]:
            room = -bounds[pair] * gap * math.sqrt(precision)
            if room > OBEYED_Z:
                continue
            room = max(room, -ROBUST_Z)
            hazard = math.sqrt(2 / math.pi) * math.exp(-room * room / 2)
            hazard /= math.erfc(-room / math.sqrt(2))
            pull = bounds[pair] * hazard * gain * math.sqrt(precision)
            information *= hazard * (hazard + room)
        else:
            allowed = ROBUST_Z**2 * (terms[0] + size * (terms[1] + terms[2] * size))
            if gap * gap * weights[pair] > allowed:
                share = math.sqrt(allowed / (gap * gap * weights[pair]))
                pull, information = pull * share, information * share
            if response != IDENTITY:  # A value far above its mean must not throw the index past it.
                information = max(information, abs(pull) / 2)
        by_table[0, cell] += pull * (1 - along)
        by_table[0, cell + 1] += pull * along
        by_table[1, cell] += information
        slope = rise * per_width / length
        force, stiffness = pull * slope, information * slope * slope
        for end in (u, v):
            by_offset[0, end] += pull
            by_offset[1, end] += information
            by_spread[0, end] += force / 2
            by_spread[1, end] += stiffness / 4
            torque[end] += force * force
        for axis in range(points.shape[1]):
            step = points[u, axis] - points[v, axis]
            by_point[0, u, axis] += force * step
            by_point[0, v, axis] -= force * step
            by_point[1, u, axis] += stiffness * step * step
            by_point[1, v, axis] += stiffness * step * step
