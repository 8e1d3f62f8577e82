"""How much of what a fit leaves is noise: noise breaks triangles, and detail never does.

Known noise is added to the data, and to the fit. From how much more the triangles then break, the
data's own noise is found, by simulation and extrapolation.
"""

import numpy as np

from daskdenoise.observation.noise import nonnegative
from daskdenoise.observation.triangles import ROUNDING, Block, Broken, Triangles
from daskdenoise.observation.vetting import is_structured

# Data that break no triangle are exact if noise would break those of this many pairs.
TELLING = 8
# From this many broken triangles on, their size says more than their number.
SIZED = 8
# The excess of a broken triangle grows as a power of the noise's variance: 1/2 where it was tight.
POWERS = (0.5, 2.2)
TIGHT_POWERS = (0.5, 0.8)
USUAL_POWER = 0.7
# The share of noise is raised by this many relative standard errors, since keeping noise costs
# more than a little detail is worth.
CAUTION = 2.0
# The most that the comparison with the fit counts, beside that with more noise.
WEIGHT_OF_FIT = 0.6
# A scale's own estimate has at most this weight in the smoothed one.
WEIGHT_OF_SCALE = 0.4
# Noise under this share of the residuals is measured again, with added noise of its own size.
SMALL_SHARE = 0.45
# Residuals under this share of the spread, with no pattern, are noise even if no triangle breaks.
SLIGHT = 0.25


def noise_share(triangles: Triangles, most: np.ndarray) -> np.ndarray | None:
    """Return the noise's variance over the residuals' at each scale; None if triangles cannot tell.

    In many dimensions they cannot, since all have room to spare. Few broken ones are not taken to
    show more than `most`.
    """
    seen, null = triangles.seen, triangles.broken(1, 1.0)
    if seen.pairs.any():
        return _level(triangles, seen, null, most) * (1 + CAUTION / np.sqrt(seen.pairs.sum()))
    return 0 * most if null.pairs.sum() >= TELLING else None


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
    part = WEIGHT_OF_FIT * null.pairs / (null.pairs + SIZED)
    sized = _over_added(seen, more, power) ** (1 - part) * beside**part
    level = sized**sure * counted ** (1 - sure)
    level = _smoothed(triangles, level, weights)
    for _ in range(2 * bool(level.min() < SMALL_SHARE)):
        # Noise of about the size found so far swamps the data's own less than the residuals do,
        # whose shape is then that of the misfit.
        more = triangles.broken(0, level, normal=True)
        again = level * _over_added(seen, more, np.clip(power, *TIGHT_POWERS)) ** (
            USUAL_POWER * sure
        )
        level = _smoothed(triangles, np.where(level < SMALL_SHARE, again, level), weights)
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
    own = WEIGHT_OF_SCALE * weights
    return level**own * (smooth / squares) ** (1 - own)


def has_detail(block: Block) -> bool:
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
