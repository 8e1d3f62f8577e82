"""All points fitted at once to a list of pairs.

With few pairs per vertex, or only neighbours, moving one vertex at a time would take too long.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from daskdenoise.config.jit import kernel
from daskdenoise.graph.pairs import Pairs
from daskdenoise.models.coordinates.model import Points, linearised
from daskdenoise.models.coordinates.shapes import bending, bent, lifted, lowered, signs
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
# Steady steps are this long over the stiffness, within these limits, and are halved if the stress
# rises by the share `OVERSHOOT`.
STEP_TIMES_STIFFNESS = 2.0
STEP_SIZES = (0.04, 0.5)
OVERSHOOT = 0.02
FEWEST_STEPS = 5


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
        model = _descend(model, pairs, wanted, curvature, each, steady and model.radius < 0)
    return model


def _descend(
    model: Points, pairs: Pairs, wanted: np.ndarray, weight: np.ndarray, steps: int, steady: bool
) -> Points:
    (n, width), u, v = model.points.shape, pairs.u, pairs.v
    misses = model.lengths(u, v, outer=False) - wanted
    if not (start := float(weight @ misses**2)) > 0:
        return model
    weight = weight * (len(u) / start)
    totals = np.bincount(u, weight, n) + np.bincount(v, weight, n)
    unit = 1 / np.sqrt(totals + 1e-3 * totals.mean())
    # Each unknown is scaled to about unit curvature. Far out on a hyperboloid, points are huge.
    far = np.sqrt(1 + (model.points**2).sum(1) / model.radius**2) ** 0.5 if model.radius < 0 else 1
    units, radius_unit = (unit * far * width**0.5)[:, None], (weight @ wanted**2) ** -0.5
    # A length has a cusp where two points meet. In a hyperbolic space whole branches do, and steps
    # there would magnify rounding until a change of unit gave another fit. So the cusp is blunted.
    blunt = float(np.median(np.abs(misses))) if steady else 0.0
    raised = model.heights is not None
    roots = np.sqrt(model.heights + 0.1 * unit) if model.heights is not None else np.zeros(0)
    root_units = unit[: len(roots)] / (2 * np.maximum(roots, roots.mean() if raised else 0))

    def unpacked(x: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        growth = np.exp(np.clip(x[-1] * radius_unit, -3, 3)) if model.radius else 1.0
        points = model.points + units * x[: n * width].reshape(n, width)
        return points, growth, roots + root_units * x[n * width : -1]

    def stress(x: np.ndarray) -> tuple[float, np.ndarray]:
        points, growth, rooted = unpacked(x)
        high = np.ascontiguousarray(lifted(points, model.radius))
        axes = signs(high.shape[1], model.radius)
        chords = _chords(high, axes, u, v)
        chords = np.hypot(chords, blunt) if blunt else chords
        lengths = bent(chords, model.radius)
        lengths = lengths * growth if model.radius else lengths
        miss = lengths - wanted + (rooted[u] ** 2 + rooted[v] ** 2 if raised else 0)
        weighted_miss = weight * miss
        per_chord = (
            weighted_miss
            * (growth * bending(chords, model.radius))
            / np.where(chords > 0, chords, np.inf)
        )
        gradient = lowered(_forces(high, axes, u, v, per_chord), points, model.radius)
        upward = (
            np.bincount(u, weighted_miss, n) + np.bincount(v, weighted_miss, n) if raised else 0
        )
        outward = (weighted_miss @ lengths) * radius_unit if model.radius else 0
        parts = (gradient * units).ravel(), 2 * rooted * root_units * upward, [outward]
        return weighted_miss @ miss / 2, np.concatenate(parts)

    options = {"maxiter": steps, "ftol": 2 * TOLERANCE / len(u), "gtol": 0, "maxcor": 8}
    start_at = np.zeros(n * width + len(roots) + 1)
    if steady:
        best = _with_momentum(stress, start_at, steps, float(np.max(far)) ** 2, options["ftol"])
    else:
        best = minimize(stress, start_at, jac=True, method="L-BFGS-B", options=options).x
    points, growth, rooted = unpacked(best)
    points = lifted(points, model.radius) if model.radius > 0 else points
    heights = rooted**2 if raised else None
    return replace(model, points=points * growth, radius=model.radius * growth, heights=heights)


def _with_momentum(
    stress: Callable, start: np.ndarray, steps: int, stiffness: float, tolerance: float
) -> np.ndarray:
    """Nesterov's descent. It takes more steps as the `stiffness` makes them shorter."""
    size, least, run = np.clip(STEP_TIMES_STIFFNESS / stiffness, *STEP_SIZES), np.inf, 0
    best = last = ahead = start
    for _ in range(round(steps * (STEP_SIZES[1] / size) ** 0.5)):
        value, gradient = stress(ahead)
        if not value < (1 + OVERSHOOT) * least:
            last, ahead, size, run = best, best, size / 2, 0
            continue
        if run > FEWEST_STEPS and 0 <= least - value < tolerance * size * value:
            break
        best, least = (ahead, value) if value < least else (best, least)
        point, run = ahead - size * gradient, run + 1
        last, ahead = point, point + (run - 1) / (run + 2) * (point - last)
    return best


@kernel
def _chords(points: np.ndarray, axes: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    chords = np.empty(len(u))
    for pair in range(len(u)):
        square = 0.0
        for axis in range(len(axes)):
            square += axes[axis] * (points[u[pair], axis] - points[v[pair], axis]) ** 2
        chords[pair] = np.sqrt(max(square, 0.0))
    return chords


@kernel
def _forces(
    points: np.ndarray, axes: np.ndarray, u: np.ndarray, v: np.ndarray, weighted_miss: np.ndarray
) -> np.ndarray:
    forces = np.zeros(points.shape)
    for pair in range(len(u)):
        for axis in range(len(axes)):
            force = weighted_miss[pair] * (
                axes[axis] * (points[u[pair], axis] - points[v[pair], axis])
            )
            forces[u[pair], axis] += force
            forces[v[pair], axis] -= force
    return forces
