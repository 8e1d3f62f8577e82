"""The stress of some points, and two ways down it, as compiled loops.

    stress = 1/2 sum over pairs of weight * (growth * length + height[u] + height[v] - wanted)^2

The unknowns stand in one row: the free coordinates of the points, the roots of any heights, and the
logarithm of the growth of a curved space. On a hundred points, a step takes less time than one call
of NumPy, so that the whole descent is one kernel.
"""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.jit import inner_kernel, reordering_kernel

MOST_LOG_GROWTH = 3.0
REMEMBERED_STEPS = 8
# Wolfe's conditions: a step gains this share of what its slope promised, and flattens to this one.
SUFFICIENT_GAIN = 1e-3
FLATTENED = 0.9
MOST_TRIES = 20
# A step with momentum is halved if the stress rises by this share.
OVERSHOOT = 0.02
FEWEST_STEPS = 5


class Stress(NamedTuple):
    """A descent moves x, from zero, and the unknowns are ``start + units * x``.

    Chords are at least `blunt`. The last two are scratch: `lifted` holds the lifted points and then
    the gradient there, each with the height last, and `chords` has a cell for each pair.
    """

    u: np.ndarray
    v: np.ndarray
    wanted: np.ndarray
    weight: np.ndarray
    start: np.ndarray
    units: np.ndarray
    width: int
    radius: float
    blunt: float
    lifted: np.ndarray
    chords: np.ndarray


@inner_kernel
def _evaluate(stress: Stress, x: np.ndarray, gradient: np.ndarray) -> float:
    """Return the stress at x, and fill in its gradient."""
    u, v, wanted, weight, start, units, width, radius, blunt, lifted, chords = stress
    points, pulls = lifted[0], lifted[1]
    n, time, height = len(points), width, width + 1  # Only a hyperboloid has the axis of time.
    raised, free = len(x) > n * width + 1, gradient
    for at in range(len(x)):
        free[at] = start[at] + units[at] * x[at]
    growth = np.exp(min(max(free[-1], -MOST_LOG_GROWTH), MOST_LOG_GROWTH)) if radius else 1.0

    for a in range(n):
        square = 1e-300
        for k in range(width):
            square += free[a * width + k] * free[a * width + k]
        factor = radius / np.sqrt(square) if radius > 0 else 1.0
        for k in range(width):
            points[a, k], pulls[a, k] = factor * free[a * width + k], 0.0
        points[a, time] = np.sqrt(radius * radius + square) if radius < 0 else 0.0
        points[a, height] = free[n * width + a] * free[n * width + a] if raised else 0.0
        pulls[a, time] = pulls[a, height] = 0.0

    for pair in range(len(u)):
        gap = points[u[pair], time] - points[v[pair], time]
        square = -gap * gap
        for k in range(width):
            gap = points[u[pair], k] - points[v[pair], k]
            square += gap * gap
        chords[pair] = np.sqrt(max(square, 0.0) + blunt * blunt)

    total, outward, per_diameter = 0.0, 0.0, 1 / abs(2 * radius) if radius else 0.0
    for pair in range(len(u)):
        length, slope, sine = chords[pair], 1.0, chords[pair] * per_diameter
        if radius > 0:
            length = 2 * radius * np.arcsin(min(sine, 1.0))
            slope = np.sqrt(max(1 - sine * sine, 1e-6))
        elif radius < 0:
            slope = np.sqrt(1 + sine * sine)
            length = -2 * radius * np.log(sine + slope)
        miss = growth * length + points[u[pair], height] + points[v[pair], height] - wanted[pair]
        pull = weight[pair] * miss
        total, outward = total + pull * miss / 2, outward + pull * growth * length
        if raised:
            pulls[u[pair], height] += pull
            pulls[v[pair], height] += pull
        chords[pair] = pull * growth / (slope * chords[pair]) if chords[pair] > 0 else 0.0

    for pair in range(len(u)):
        a, b, per_chord = u[pair], v[pair], chords[pair]
        for k in range(width + (radius < 0)):
            force = per_chord * (points[a, k] - points[b, k])
            pulls[a, k] += force
            pulls[b, k] -= force

    for a in range(n):
        along, square = 0.0, 1e-300
        for k in range(width):
            along += pulls[a, k] * free[a * width + k]
            square += free[a * width + k] * free[a * width + k]
        if radius > 0:
            factor, along = radius / np.sqrt(square), along / square
        else:
            factor, along = 1.0, pulls[a, time] / points[a, time] if radius else 0.0
        for k in range(width):
            gradient[a * width + k] = factor * (pulls[a, k] - along * free[a * width + k])
        if raised:
            gradient[n * width + a] = 2 * free[n * width + a] * pulls[a, height]
    gradient[-1] = outward if radius else 0.0
    for at in range(len(x)):
        gradient[at] *= units[at]
    return total


@inner_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@inner_kernel
def _add(out: np.ndarray, first: np.ndarray, factor: float, second: np.ndarray) -> None:
    for at in range(len(out)):
        out[at] = first[at] + factor * second[at]


@reordering_kernel
def lbfgs(stress: Stress, steps: int, tolerance: float) -> np.ndarray:
    """Return x after limited-memory BFGS. It stops once a step gains under this share."""
    rows = np.zeros((2 * REMEMBERED_STEPS + 5, len(stress.start)))
    x, gradient, way, ahead, new = rows[-1], rows[-2], rows[-3], rows[-4], rows[-5]
    sizes = np.zeros((2, REMEMBERED_STEPS))
    curvatures, shares = sizes[0], sizes[1]
    value, known, scale = _evaluate(stress, x, gradient), 0, 1.0
    for _ in range(steps):
        # Rows 2 i and 2 i + 1 hold an earlier move, and what it did to the gradient.
        _add(way, gradient, -2.0, gradient)
        oldest = max(known - REMEMBERED_STEPS, 0)
        for past in range(known - 1, oldest - 1, -1):
            at = past % REMEMBERED_STEPS
            shares[at] = _dot(rows[2 * at], way) / curvatures[at]
            _add(way, way, -shares[at], rows[2 * at + 1])
        _add(way, way, scale - 1, way)
        for past in range(oldest, known):
            at = past % REMEMBERED_STEPS
            _add(way, way, shares[at] - _dot(rows[2 * at + 1], way) / curvatures[at], rows[2 * at])

        slope, size, short, long, found = _dot(gradient, way), 1.0, 0.0, np.inf, np.inf
        for _ in range(MOST_TRIES):
            _add(ahead, x, size, way)
            found = _evaluate(stress, ahead, new)
            if not found <= value + SUFFICIENT_GAIN * size * slope:
                long = size
            elif _dot(new, way) < FLATTENED * slope:
                short = size
            else:
                break
            if short:
                size = (short + long) / 2 if long < np.inf else 3 * size
            else:  # To the bottom of the parabola through both ends.
                size *= max(0.1, -slope * size / (2 * (found - value - slope * size)))
        if not found < value:
            break

        at = known % REMEMBERED_STEPS
        _add(rows[2 * at], ahead, -1.0, x)
        _add(rows[2 * at + 1], new, -1.0, gradient)
        curvatures[at] = _dot(rows[2 * at], rows[2 * at + 1])
        known, scale = known + 1, curvatures[at] / _dot(rows[2 * at + 1], rows[2 * at + 1])
        if not scale > 0:
            known, scale = 0, 1.0
        x, ahead, gradient, new = ahead, x, new, gradient
        gain, value = value - found, found
        if gain <= tolerance * max(value + gain, 1.0):
            break
    return x


@reordering_kernel
def with_momentum(stress: Stress, steps: int, size: float, tolerance: float) -> np.ndarray:
    """Return x after Nesterov's descent, by steps of this size, or less if they overshoot."""
    rows = np.zeros((4, len(stress.start)))
    best, last, ahead, gradient = rows[0], rows[1], rows[2], rows[3]
    least, run = np.inf, 0
    for _ in range(steps):
        value = _evaluate(stress, ahead, gradient)
        if not value < (1 + OVERSHOOT) * least:
            for at in range(len(best)):
                last[at] = ahead[at] = best[at]
            size, run = size / 2, 0
            continue
        if run > FEWEST_STEPS and 0 <= least - value < tolerance * size * value:
            break
        run += 1
        for at in range(len(best)):
            best[at] = ahead[at] if value < least else best[at]
            point = ahead[at] - size * gradient[at]
            last[at], ahead[at] = point, point + (run - 1) / (run + 2) * (point - last[at])
        least = min(least, value)
    return best
