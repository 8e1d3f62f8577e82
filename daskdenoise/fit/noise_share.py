"""How much of what a fit leaves is noise, and how much true detail, at each scale.

Held-out pairs cannot tell: both look the same to them. The triangle inequality can, because noise
breaks it and detail does not. In many dimensions all triangles have room to spare, and only the
pattern of the residuals is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskdenoise.fit.detail import Keeping
from daskdenoise.fit.triangles import ROUNDING, Block, Broken, Triangles
from daskdenoise.observation.noise import nonnegative
from daskdenoise.observation.vetting import is_structured

# However closely a fit follows its pairs, this share of their noise is taken to stay. A scale's
# own share is drawn to that of all scales as by so many pairs.
LEAST_LEFT, POOLED_PAIRS = 0.1, 10
# Data that break no triangle are exact if noise would break those of so many pairs.
TELLING = 8
# From so many broken triangles on, their size says more than their number.
SIZED = 8
# The excess of a broken triangle grows as a power of the noise's variance: 1/2 where it was tight.
POWERS, TIGHT_POWERS, USUAL_POWER = (0.5, 2.2), (0.5, 0.8), 0.7
# The share of noise is raised by this over the root of the number of broken triangles, since
# keeping noise costs more than a little detail is worth.
DOUBT = 2.0
# The most that the comparison with the fit counts, beside that with more noise.
BESIDE = 0.6
# A scale's own estimate has at most this part in the smoothed one.
UNSMOOTHED = 0.4
# Noise under this share of the residuals is measured again, so many times.
SHARPENED, SHARPENINGS = 0.45, 2
# Residuals under this share of the spread, with no pattern, are noise even if no triangle breaks.
SLIGHT = 0.25


class HeldOut(NamedTuple):
    """Some pairs' distances, and their residuals `before` and `after` a fit has seen them."""

    distances: np.ndarray
    before: np.ndarray
    after: np.ndarray


def judge(
    blocks: list[Block],
    held: HeldOut,
    rng: np.random.Generator,
    noisy: bool = False,
    invert: Callable = np.asarray,
    supple: bool = False,
) -> Keeping:
    """The first block is of random vertices. If `noisy`, doubt is settled in the fit's favour.

    `invert` turns values into distances.
    """
    if not any(np.triu(block.sound[:, : len(block.sound)], 1).any() for block in blocks):
        return Keeping(np.zeros(1), np.zeros(1), np.ones(1), np.ones(1))
    triangles = Triangles(blocks, rng, invert)
    grid, left = triangles.grid, _left(held, triangles.grid)
    seen, null = triangles.broken(0), triangles.broken(1, 1.0)
    usual, unsure = left if supple else np.ones(len(grid)), False
    if seen.pairs.any():
        level = _level(triangles, seen, null, usual / left)
        noise = np.minimum(left * level * (1 + DOUBT / np.sqrt(seen.pairs.sum())), 1)
    elif noisy:
        noise = left = np.ones(len(grid))
    elif null.pairs.sum() >= TELLING:
        noise = np.zeros(len(grid))
    else:
        first = Block(invert(blocks[0].measured), invert(blocks[0].fitted), blocks[0].sound)
        noise, unsure = usual * (not _has_detail(first)), True
    return Keeping(grid, triangles.squares, noise, left, supple, unsure)


def _left(held: HeldOut, grid: np.ndarray) -> np.ndarray:
    """Return, at each scale, the share of a held-out residual that stays once its pair is seen."""
    scale = np.searchsorted((grid[1:] + grid[:-1]) / 2, held.distances)
    both, squares, counts = (
        np.bincount(scale, x, len(grid)) for x in (held.before * held.after, held.before**2, None)
    )
    own = np.clip((both + 1e-300) / (squares + 1e-300), LEAST_LEFT, 1)
    usual = np.average(own, weights=counts + 1e-9)
    return (counts * own + POOLED_PAIRS * usual) / (counts + POOLED_PAIRS)


def _level(triangles: Triangles, seen: Broken, null: Broken, most: np.ndarray) -> np.ndarray:
    """Return the variance of the noise over that of the residuals, from what more noise does.

    Where few triangles break, the logarithm of their share is inverse to the variance.
    """
    more = triangles.broken(0, 1.0)
    power = np.log2((triangles.broken(1, 1.0, 1.0).excess + 1e-100) / (null.excess + 1e-100))
    power = (null.pairs * np.clip(power, *POWERS) + SIZED * USUAL_POWER) / (null.pairs + SIZED)
    before, after = (np.log((one.pairs + 0.5) / (triangles.sizes + 1)) for one in (seen, more))
    counted = np.minimum(after / np.minimum(before - after, -1e-9), most)
    sure = seen.pairs / (seen.pairs + SIZED)
    weights = seen.pairs / (seen.pairs + 5 * SIZED) + 0.05
    # The fit with noise like the residuals is a second measure, if enough of its triangles break.
    beside = np.minimum((seen.excess + 1e-100) / (null.excess + 1e-100), 2) ** (1 / power)
    part = BESIDE * null.pairs / (null.pairs + SIZED)
    sized = _over_added(seen, more, power) ** (1 - part) * beside**part
    level = sized**sure * counted ** (1 - sure)
    level = _smoothed(triangles, level, weights)
    for _ in range(SHARPENINGS * bool(level.min() < SHARPENED)):
        # Noise of about the size found so far swamps the data's own less than the residuals do,
        # whose shape is then that of the misfit.
        more = triangles.broken(0, level, normal=True)
        again = level * _over_added(seen, more, np.clip(power, *TIGHT_POWERS)) ** (0.7 * sure)
        level = _smoothed(triangles, np.where(level < SHARPENED, again, level), weights)
    return level


def _over_added(before: Broken, after: Broken, power: np.ndarray) -> np.ndarray:
    """Return the data's noise over the noise that was added, as variances."""
    growth = ((after.excess + 1e-100) / (before.excess + 1e-100)).clip(max=1e6) ** (1 / power)
    return 1 / np.maximum(growth - 1, 0.25)


def _smoothed(triangles: Triangles, level: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Draw the noise at each scale toward a quadratic in the distance."""
    squares = triangles.squares + 1e-100
    powers, variance = np.abs(triangles.grid)[:, None] ** np.arange(3), level * squares
    smooth = np.exp(np.average(np.log(level), weights=weights)) * squares
    for _ in range(4):
        design = powers * (np.sqrt(weights) / smooth)[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        wanted = np.sqrt(weights) * np.maximum(1 + np.log(variance / smooth), 0.1)
        design /= norms
        smooth = powers @ (nonnegative(design.T @ design, design.T @ wanted) / norms) + 1e-300
    own = UNSMOOTHED * weights
    return level**own * (smooth / squares) ** (1 - own)


def _has_detail(block: Block) -> bool:
    """Whether measurements that break no triangle look more like distances than like noise."""
    count = len(block.fitted)
    measured, sound, residuals = block.measured[:, :count], block.sound[:, :count], block.residuals
    if sound.mean() < 0.5:
        return False
    slight = residuals[sound].std() < SLIGHT * measured[sound].std()
    # Slight noise can leave distances of negative type, but not their squares.
    return is_structured(residuals) or _negative_type(measured**2 if slight else measured)


def _negative_type(distances: np.ndarray) -> bool:
    """Angular, taxicab, Hamming, Jaccard, Euclidean and squared Euclidean distances have this."""
    whole = np.where(np.eye(len(distances), dtype=bool), 0, distances)
    if np.isnan(whole).any():
        return False
    values = np.linalg.eigvalsh(whole[0] + whole[:, [0]] - whole)
    return bool(values[0] > -ROUNDING * values[-1])
