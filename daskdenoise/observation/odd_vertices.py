"""Why a vertex misses the fit by far more than others do: noise, junk, detail, or remoteness.

A vertex's values x and y to two others, which the fit puts d apart, must obey
``|x - y| <= d <= x + y``. Noise breaks that, and detail that the fit has missed does not.
"""

from collections.abc import Callable

import numpy as np

from daskdenoise.graph.tiles import DenseTile, Tile
from daskdenoise.observation.model import Observation
from daskdenoise.observation.vertex_noise import FAR_NOISIER, LEVELS, Residuals

# Each of a vertex's partners makes a triangle with this many others.
TRIANGLES_PER_PARTNER = 6
# Residuals are detail if they break triangles by under this share of what they would as noise,
# and of a typical residual's square.
DETAIL_EXCESS = 0.2
# Triangles can tell if, as noise, the residuals would break them by this share of their squares.
TELLING_EXCESS = 0.003
# A vertex has no place if the fit leaves this share of the variance of its values, or more. Less
# will do among few pairs, since a fit follows some of any values.
UNEXPLAINED = 0.85
FITTED_BY_CHANCE = 10
FEWEST_TO_DOUBT = 6
# A vertex's values may be stuck if they vary by under this share of the spread of all.
STUCK_SPREAD = 0.25
# A remote vertex's values exceed this multiple of the extent, within which `NEARLY_ALL` other pairs
# lie. For each that does, it has under `MOST_NEAR` that do not.
REMOTE = 2.0
MOST_NEAR = 0.25
COMPANIONS = 2  # With more, it is part of a far group, which is fitted like any other.
NEARLY_ALL = 0.975


def judged(
    noisiness: np.ndarray,
    partners: np.ndarray,
    residuals: Residuals,
    closeness: np.ndarray,
    between: Callable[[np.ndarray, np.ndarray], np.ndarray],
    observation: Observation,
    nearest: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the noisiness, less what is detail, and which vertices are doubted.

    Triangles with noisy `partners` say nothing of a vertex.
    `closeness` is the fit of each residual's pair, and `between` gives that of two partners.
    If the closeness at distance 0, `nearest`, is given, each vertex is judged by itself,
    so that it does not matter which are judged together.
    """
    count, usable = len(noisiness), partners[residuals.partner] < FAR_NOISIER
    (owner, partner, gaps, variance), closeness = residuals.take(usable)[:4], closeness[usable]
    pairs = np.bincount(owner, minlength=count)

    def mean(values: np.ndarray, of: np.ndarray = owner) -> np.ndarray:
        return np.bincount(of, values, count) / np.maximum(np.bincount(of, minlength=count), 1)

    squares, values, typical = mean(gaps**2), closeness + gaps, mean(variance)
    left = UNEXPLAINED * pairs / (pairs + FITTED_BY_CHANCE)
    scatter = mean((values - mean(values)[owner]) ** 2)
    placeless = (squares >= left * scatter) & (pairs >= FEWEST_TO_DOUBT)
    # A flexible fit can follow distances that are stuck at one value. Only triangles show those.
    stuck = placeless & (scatter < (STUCK_SPREAD * residuals.spread) ** 2)
    stuck &= observation.sign < 0 and observation.effects == "none"
    if not len(tested := np.flatnonzero(((noisiness >= FAR_NOISIER**0.5) | stuck)[owner])):
        return noisiness, np.zeros(count, bool)
    # Similarities become lengths, if only roughly, by counting down from the largest.
    top = (closeness.max() if nearest is None else nearest) if observation.sign > 0 else 0.0
    fitted, gaps = top - observation.sign * closeness, -observation.sign * gaps
    first, second = (tested[side] for side in _partner_pairs(owner[tested]))
    third = top - observation.sign * between(partner[first], partner[second])

    def excess(one: int, other: int) -> np.ndarray:
        x, y = (fitted + one * gaps)[first], (fitted + other * gaps)[second]
        return mean(np.maximum(np.abs(x - y) - third, third - x - y).clip(0) ** 2, owner[first])

    seen, as_noise = excess(1, 1), (excess(1, -1) + excess(-1, 1) + excess(-1, -1)) / 3
    stuck &= seen > FAR_NOISIER * typical
    noisiness = np.where(stuck, np.maximum(noisiness, 2 * seen / (typical + 1e-300)), noisiness)
    telling = np.maximum(seen, as_noise) > TELLING_EXCESS * squares
    telling &= noisiness >= FAR_NOISIER**0.5
    detail = telling & (seen < DETAIL_EXCESS * np.minimum(as_noise, 2 * squares / (noisiness + 1)))
    doubted = telling & ~detail & placeless & (noisiness >= FAR_NOISIER)
    if nearest is None and 2 * detail.sum() > telling.sum():
        detail |= (noisiness < FAR_NOISIER) | ~telling  # Then so are slight or untold differences.
    return np.where(detail, 1.0, np.minimum(noisiness, LEVELS[-1])), doubted


def _partner_pairs(owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return places in a sorted list, each with some of the next few that have the same owner."""
    start, stop = (np.searchsorted(owner, owner, side)[:, None] for side in ("left", "right"))
    first, steps = np.arange(len(owner))[:, None], np.arange(1, TRIANGLES_PER_PARTNER + 1)
    second, distinct = start + (first - start + steps) % (stop - start), steps < stop - start
    return np.broadcast_to(first, second.shape)[distinct], second[distinct]


def beyond(tile: Tile, extent: float, levels: np.ndarray) -> np.ndarray:
    """Mark the targets that are remote from a space of this extent.

    `levels` are the sources' mean distances. A small value with a far source shows a companion, and
    one with any other source can only be bad.
    """
    limit, count = REMOTE * extent, len(tile.targets)
    if isinstance(tile, DenseTile):
        values = tile.to_array()
        sides = values > limit, values <= limit, values[levels > limit] <= limit
        far, near, companions = (np.count_nonzero(side, axis=0) for side in sides)
    else:
        pairs = tile.values.tocoo()
        kinds = (
            pairs.data > limit,
            pairs.data <= limit,
            (pairs.data <= limit) & (levels > limit)[pairs.col],
        )
        far, near, companions = (np.bincount(pairs.row, kind, count) for kind in kinds)
    return (near < MOST_NEAR * far) & (companions <= COMPANIONS) & (extent > 0)
