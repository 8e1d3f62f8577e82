"""Standard errors of a new vertex's distances, by a parametric bootstrap.

Its *stand-ins* are the known vertices that would best explain its measurements. Each is given
simulated measurements to the same partners, and is placed from those. Then

    variance = mean over stand-ins of (placed - fitted)^2 + the fit's variance at the known end

and the rule for each pair adds a measurement's own part. Few measurements fit stand-ins all over
the space, so the first term includes mirror images, which a linear error would miss. With too few
to fix the vertex, it is at least the mean square by which the best stand-ins differ from it.
"""

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.pairs import thinning
from daskdenoise.observation.noise import OUTLIER_DEVIATIONS
from daskdenoise.pairs.rule import blended_stderr
from daskdenoise.queries.place import FEWEST_MEASUREMENTS, Placed, with_new

STAND_INS = 16  # These give a standard error to within a fifth.
MAX_VERTICES_COMPARED = 1024
MAX_VALUES_COMPARED = 256  # With as many, the best stand-ins are the vertex's neighbours anyway.


def stderr_of_new(answer: Answer, placed: Placed) -> np.ndarray:
    """Return them in the shape of the distances, and NaN or inf where those are."""
    variance, traits = np.zeros(placed.distances.shape), placed.traits
    noisiness, misfit = traits.noisiness, _misfit(answer, placed)
    for row, values in enumerate(placed.values):
        if not np.isnan(values).all():
            variance[row] = _fit_variance(
                answer, values, placed.distances[row], noisiness[row], misfit[row]
            )
    variance += answer.uncertainty.placeless * traits.apart[:, None]
    errors = blended_stderr(np.sqrt(variance), placed.rule.weight.T, placed.rule.stderr.T)
    if answer.bounded:
        nearest = np.nan_to_num(placed.distances, nan=np.inf).argmin(1)
        errors[answer.bounded.between(nearest, np.arange(answer.n))] = np.inf
    return np.where(np.isfinite(placed.distances), errors, placed.distances)


def _misfit(answer: Answer, placed: Placed) -> np.ndarray:
    """Return each new vertex's squared residuals over what its noise explains, and at least 1."""
    gaps, telling = answer.rule.gaps(placed.pairs)
    weights = telling * placed.rule.inlier
    squares = weights * answer.rule.scores(placed.pairs, gaps) ** 2
    return np.maximum(squares.sum(0) / np.maximum(weights.sum(0), 1), 1)


def _fit_variance(
    answer: Answer, values: np.ndarray, distances: np.ndarray, noisiness: float, misfit: float
) -> np.ndarray:
    known, partners = np.arange(answer.n), np.flatnonzero(~np.isnan(values))
    stand_ins = _stand_ins(answer, partners, values[partners])
    simulated = np.full((len(stand_ins), answer.n), np.nan)
    simulated[:, partners] = _simulated(answer, stand_ins, partners, noisiness, misfit)
    again = with_new(answer, simulated)[1].distances(answer.n + np.arange(len(stand_ins)), known)
    fitted, errors = answer.estimate.distances(stand_ins, known), answer.uncertainty
    sampling = np.interp(fitted, errors.distances, errors.sampling)
    own = sampling * errors.inverse_degree[stand_ins, None]
    others = np.maximum(answer.fit_stderr(stand_ins, known) ** 2 - own, 0)
    spread = np.mean((again - fitted) ** 2, axis=0)
    if len(partners) < FEWEST_MEASUREMENTS:
        odds = 1 / np.arange(1, len(stand_ins) + 1) ** 2
        spread = np.fmax(spread, np.average((distances - fitted) ** 2, 0, odds))
    return spread + np.median(others, axis=0)


def _stand_ins(answer: Answer, partners: np.ndarray, values: np.ndarray) -> np.ndarray:
    model, some = answer.estimate.model, thinning(len(partners), MAX_VALUES_COMPARED)
    usable = answer.sound & ~model.vertices.apart
    pool = np.flatnonzero(usable) if usable.any() else np.arange(answer.n)
    pool = pool[thinning(len(pool), MAX_VERTICES_COMPARED)]
    means = model.expected(pool, partners[some])
    squares = (values[some] - means) ** 2 / answer.observation.noise.variance(means)
    # Heavy tails, so that one wild value does not choose them.
    misfit = np.log1p(squares / OUTLIER_DEVIATIONS**2) @ answer.sound[partners[some]]
    return pool[np.argsort(misfit, kind="stable")[:STAND_INS]]


def _simulated(
    answer: Answer, rows: np.ndarray, cols: np.ndarray, noisiness: float, misfit: float
) -> np.ndarray:
    """Return measurements on the fit's scale. A vertex gets the same in any batch."""
    model, observation, rng = answer.estimate.model, answer.observation, stream(0, "stand-ins")
    means, values = model.expected(rows, cols), observation.noise.values
    if values.top:
        return values.top * (rng.random(means.shape) < means / values.top)
    if values.sparse_counts and not observation.knee:
        unit = observation.noise.pair_variance(np.array(values.mean)) / values.mean
        return unit * rng.poisson(np.maximum(means, 0) / unit)
    factor = misfit * (noisiness + model.vertices.noisiness[cols]) / 2
    drawn = rng.normal(means, np.sqrt(factor * observation.noise.pair_variance(means)))
    if values.cap is None:
        return drawn
    return np.where(observation.sign * (drawn - values.cap) < 0, values.cap, drawn)
