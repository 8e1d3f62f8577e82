"""An unknown link, learnt from the rule that distances add up along a geodesic.

If b lies on a shortest path from a to c, the inverse link g must satisfy
``g(P_ab) + g(P_bc) = g(P_ac)``. That fixes g up to a factor.
"""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.metric.local_graph import is_spread_out
from daskdenoise.metric.mixing import hat_basis
from daskdenoise.observation.noise import Noise

KNOTS, TRIPLES, ROUNDS = 12, 3000, 5
# Means in this lowest share of their range, on a scale of even noise, count as the link's floor.
FLOOR_BAND = 0.2
# But a mean that is this many standard deviations of the noise above it never does.
FLAT_DEVIATIONS = 8.0
# A few tight groups can stretch that range. It counts up to this many times a usual vertex's own.
TALLEST = 1.5
# The link is flat at its floor if this share of the pairs lies there.
FLAT_SHARE = 0.15
# The weight of the curve's bending, against the mean squared gap in the triples.
SMOOTHING = 1e-5
# In a geodesic space, the typical triple adds up to within this share of its length.
GEODESIC_GAP = 0.08
# Pairs are tried as near above each of these shares of the link's height.
NEAR_HEIGHTS = (0.3, 0.5)
TABLE_POINTS = 513


class Learnt(NamedTuple):
    """`reach` is the distance past which the link is flat, if it is."""

    curve: Curve
    geodesic: bool
    reach: float | None


def learn_link(
    means: np.ndarray,
    allowed: np.ndarray,
    typical: np.ndarray,
    noise: Noise,
    rng: np.random.Generator,
    separate: bool = False,
) -> Learnt:
    """Learn a falling link from the fitted means between landmarks, where `allowed`.

    `typical` holds the means between random vertices. `separate` groups have no midpoints.
    """
    grid, evened = _even_scale(means, noise)
    # Depth runs from 0 at the closest pairs to 1 at the floor.
    low, high = np.quantile(
        np.interp(means[allowed | np.eye(len(means), dtype=bool)], grid, evened), [0.02, 1]
    )
    depths = (high - evened) / max(high - low, 1e-9 * np.ptp(evened))
    depth = np.interp(means, grid, depths)
    upper = np.column_stack(np.nonzero(np.triu(allowed, 1)))
    height = np.clip(TALLEST * (1 - np.median(np.diag(depth))), FLOOR_BAND, 1)
    floor = 1 - min(FLOOR_BAND * float(height), FLAT_DEVIATIONS / max(high - low, 1e-300))
    clear = depth[upper[:, 0], upper[:, 1]] < floor
    flat = bool(len(clear)) and 1 - clear.mean() > FLAT_SHARE
    ends = rng.permutation(upper[clear] if flat else upper)[:TRIPLES]
    lengths, geodesic = depths, False
    if len(ends) >= 10 * KNOTS and not separate:
        knots, fitted, gap = _fit(depth, ends, floor if flat else 1)
        geodesic = gap < GEODESIC_GAP
        if flat and allowed.all() and not geodesic:
            geodesic = _is_short_range(np.interp(typical, grid, evened), rng)
        if geodesic:
            lengths = _extended(depths, knots, fitted)
    # The added slope keeps the table strictly monotone, and so the order of all pairs.
    lengths = lengths + 1e-3 * np.ptp(lengths) * depths / np.ptp(depths)
    peak = _extended(np.zeros(1), lengths[::-1], grid[::-1])
    curve = Curve(
        np.append(0, lengths[lengths > 0][::-1]), np.append(peak, grid[lengths > 0][::-1])
    )
    reach = float(np.interp(floor, depths[::-1], lengths[::-1]))
    return Learnt(curve, geodesic, reach if flat and geodesic else None)


def _is_short_range(closeness: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the triples failed only because the link ends before it can show a midpoint."""
    floor, peak = np.median(closeness), np.median(np.diag(closeness))
    return any(is_spread_out(closeness > floor + h * (peak - floor), rng) for h in NEAR_HEIGHTS)


def with_tail(curve: Curve, reach: float, distances: np.ndarray, means: np.ndarray) -> Curve:
    """Return the curve with its guess beyond `reach` replaced by the means at chained distances."""
    far = np.flatnonzero(distances > reach)
    if len(far) < KNOTS:
        return curve
    bins = np.array_split(far[np.argsort(distances[far], kind="stable")], KNOTS)
    near = curve.distances < reach
    grid = np.concatenate([curve.distances[near], [reach], [distances[at].mean() for at in bins]])
    values = np.concatenate(
        [curve.values[near], curve(np.array([reach])), [means[at].mean() for at in bins]]
    )
    rising = np.diff(grid, prepend=-1) > 1e-9 * reach
    values = np.minimum.accumulate(values) - 1e-6 * np.ptp(values) * grid / grid[-1]
    return Curve(grid[rising], values[rising])


def _even_scale(means: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Return rising means, a little past those fitted, and a scale on which their noise is even."""
    margin = 0.1 * np.ptp(means) + 1e-6 * noise.values.spread
    steps = np.linspace(0, 1, TABLE_POINTS) ** 2
    grid = means.min() - margin + steps * (np.ptp(means) + 2 * margin)
    variance = noise.variance(np.maximum(grid, 0) if noise.values.contacts else grid)
    return grid, np.cumsum(np.gradient(grid) / np.sqrt(variance))


def _fit(
    depth: np.ndarray, ends: np.ndarray, deepest: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Alternate between choosing a point on each geodesic and fitting g; also return the gap."""
    from scipy.optimize import nnls

    a, c = ends.T
    shares = np.linspace(0, 1, KNOTS)
    knots = (deepest * shares + np.quantile(np.minimum(depth[a, c], deepest), shares)) / 2
    knots[0] = 0
    # Unknowns: g at the first knot, then its rises, none negative.
    cumulative = np.tri(KNOTS)
    slopes = np.eye(KNOTS)[1:] / np.diff(knots)[:, None]
    # Halves alone would leave any wave that repeats with each doubling; thirds rule it out.
    lean = np.where(np.arange(len(a)) % 2, 1.0, 2.0)[:, None].astype(np.float32)
    fitted = knots + 0.02
    for _ in range(ROUNDS):
        squares = (_extended(depth, knots, fitted) ** 2).astype(np.float32)
        np.fill_diagonal(squares, np.inf)
        b = (lean * squares[a] + squares[c]).argmin(1)
        sides = [hat_basis(depth[u, v], knots) @ cumulative for u, v in ((a, b), (b, c), (a, c))]
        rows = sides[0] + sides[1] - sides[2]
        rises = np.diff(fitted, prepend=0)
        gaps = np.abs(rows @ rises)
        weight = 1 / np.sqrt(1 + (gaps / (3 * np.median(gaps) + 1e-12)) ** 2) / len(a) ** 0.5
        usable = (depth[a, c] < deepest) & (np.maximum(depth[a, b], depth[b, c]) < deepest)
        system = np.vstack(
            [
                rows * (weight * usable)[:, None],
                SMOOTHING**0.5 * np.diff(slopes, axis=0),
                100 * sides[2].mean(0),
            ]
        )
        rises = nnls(system, np.append(np.zeros(len(system) - 1), 50), maxiter=1000)[0]
        fitted = np.cumsum(rises)
    return knots, fitted, float(np.median(np.abs(rows @ rises) / (sides[2] @ rises + 1e-12)))


def _extended(x: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate, and continue straight past both ends."""
    slopes = np.diff(values) / np.diff(knots)
    before, after = np.minimum(x - knots[0], 0), np.maximum(x - knots[-1], 0)
    return np.interp(x, knots, values) + slopes[0] * before + slopes[-1] * after
