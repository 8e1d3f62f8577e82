"""All points fitted at once to a list of pairs.

With few pairs per vertex, or only neighbours, moving one vertex at a time would take too long.
"""

import math
from dataclasses import replace

import numpy as np

from daskdenoise.graph.pairs import Pairs, quantiles
from daskdenoise.metric.descent import MOST_LOG_GROWTH, Stress, lbfgs, with_momentum
from daskdenoise.models.coordinates.model import Points, linearised
from daskdenoise.models.coordinates.shapes import lifted
from daskdenoise.observation.model import Observation

# Where the weights depend on the fit, they are set again this many times.
REWEIGHINGS = 4
# Steps stop once one gains this share of what one pair adds to the stress.
TOLERANCE = 0.1
# A censored pair that no longer pulls still holds its mean by this weight, or steps would swing.
ANCHOR = 0.05
# A variance is taken at a length of at least this share of the measured one. More would
# bias skewed noise.
TOWARD_MEASURED = 0.15
# Steady steps are this long over the stiffness, within these limits.
STEP_TIMES_STIFFNESS = 2.0
STEP_SIZES = (0.04, 0.5)


def least_stress(
    model: Points, pairs: Pairs, observation: Observation, steps: int, steady: bool = False
) -> Points:
    """Return the points, and any radius and heights, after about so many steps of L-BFGS.

    If `steady`, a hyperbolic fit takes slower steps, which do not magnify rounding as those do.
    """
    noise = observation.noise
    fixed = observation.is_plain(pairs) and noise.even and model.curve is None
    rounds = 1 if fixed else REWEIGHINGS
    bounds = observation.bounds(pairs.values, pairs.bounds)
    for _ in range(rounds):
        lengths = model.lengths(pairs.u, pairs.v, outer=False)
        means, slopes = linearised(model.curve, lengths)
        values, weight = observation.weigh(pairs.values, means, pairs.weights, pairs.bounds)
        weighted_miss = weight * (values - means)
        if bounds is not None:
            weight = np.where(bounds != 0, np.maximum(weight, ANCHOR), weight)
        # A pair that the fit puts too close must not be weighed as if it were so.
        sized = means if model.curve else np.maximum(means, TOWARD_MEASURED * pairs.values)
        variance = noise.pair_variance(sized)
        curvature = weight * slopes**2 / variance + np.zeros(len(lengths))
        wanted = lengths + weighted_miss * slopes / variance / (
            curvature + 1e-9 * curvature.mean() + 1e-300
        )
        each = min(steps, 3 * steps // (2 * rounds))
        model = _descend(
            model, pairs, lengths, wanted, curvature, each, steady and model.radius < 0
        )
    return model


def _descend(
    model: Points,
    pairs: Pairs,
    lengths: np.ndarray,
    wanted: np.ndarray,
    weight: np.ndarray,
    steps: int,
    steady: bool,
) -> Points:
    (n, width), u, v, misses = model.points.shape, pairs.u, pairs.v, lengths - wanted
    if not (start := float(weight @ misses**2)) > 0:
        return model
    weight = weight * (len(u) / start)
    totals = np.bincount(u, weight, n) + np.bincount(v, weight, n)
    unit = 1 / np.sqrt(totals + 1e-3 * totals.sum() / n)
    # Each unknown is scaled to about unit curvature. Far out on a hyperboloid, points are huge.
    far = (1 + (model.points**2).sum(1) / model.radius**2) ** 0.25 if model.radius < 0 else 1
    roots = root_units = np.zeros(0)
    if model.heights is not None:
        roots = np.sqrt(model.heights + 0.1 * unit)
        root_units = unit / (2 * np.maximum(roots, roots.mean()))
    growth_unit = (weight @ wanted**2) ** -0.5 if model.radius else 0.0
    units = np.concatenate([(unit * far * width**0.5).repeat(width), root_units, [growth_unit]])
    unknowns = np.concatenate([model.points.ravel(), roots, [0.0]])
    # A length has a cusp where two points meet. In a hyperbolic space whole branches do, and steps
    # there would magnify rounding until a change of unit gave another fit. So the cusp is blunted.
    blunt = float(quantiles(np.abs(misses), 0.5)) if steady else 0.0
    stress = Stress(
        *(u.astype(np.uint32), v.astype(np.uint32), wanted, weight, unknowns, units),
        *(width, float(model.radius), blunt, np.empty((2, n, width + 2)), np.empty(len(u))),
    )
    tolerance = 2 * TOLERANCE / len(u)
    if steady:  # It takes more steps as the stiffness makes them shorter.
        size = float(np.clip(STEP_TIMES_STIFFNESS / np.max(far) ** 2, *STEP_SIZES))
        moves = with_momentum(stress, round(steps * (STEP_SIZES[1] / size) ** 0.5), size, tolerance)
    else:
        moves = lbfgs(stress, steps, tolerance)
    found = unknowns + units * moves
    growth = math.exp(min(max(found[-1], -MOST_LOG_GROWTH), MOST_LOG_GROWTH))
    points = found[: n * width].reshape(n, width)
    points = lifted(points, model.radius) if model.radius > 0 else points
    heights = found[n * width : -1] ** 2 if len(roots) else None
    return replace(model, points=points * growth, radius=model.radius * growth, heights=heights)
