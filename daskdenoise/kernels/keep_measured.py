"""Whether measured distances are already better than any fit to them.

Held-out pairs cannot tell: what a fit misses looks the same to them, be it noise or true detail.
The triangle inequality can, because noise breaks it and detail does not. In many dimensions all
triangles have room to spare, and only the signs of the eigenvalues are left.
"""

from typing import Literal

import numpy as np

VERTICES, APEXES = 300, 40
# Below this share of the largest distance, the fit's error does no harm.
HARMLESS = 0.004
# Noise of this share of the fit's error, or less, makes the measurements the better answer.
NOISE_SHARE = 0.5
# Violations under this share of the fit's squared error count as none.
NEGLIGIBLE = 1e-6
# Independent noise has this many closed walks of length four, relative to its size; detail more.
STRUCTURED = 1.5
# What 32-bit values leave of a zero eigenvalue, as a share of the largest.
EIGENVALUE_ROUNDING = 1e-6
# Under this many vertices, residuals are too few to show structure.
FEW_VERTICES = 100


def better_of(
    measured: np.ndarray, fitted: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> Literal["measurements", "fit", "unsure"]:
    """Decide on a square block of both, and the fit's errors on held-out pairs."""
    if not len(errors) or np.sqrt(np.mean(errors**2)) < HARMLESS * np.nanmax(measured, initial=0):
        return "fit"
    missing = np.isnan(measured)
    if missing.mean() > 0.5 or np.nanmin(measured) < 0:
        return "fit"
    noise = np.triu(NOISE_SHARE * rng.choice(errors, measured.shape), 1)
    simulated = _violation(np.where(missing, np.nan, fitted + noise + noise.T))
    seen = _violation(measured)
    rounding = NEGLIGIBLE * np.mean(errors**2)
    if simulated > rounding:
        return "measurements" if seen < min(simulated, 0.01 * np.mean(errors**2)) else "fit"
    if seen > rounding:
        return "fit"
    if len(measured) < FEW_VERTICES or _negative_type(measured) or _structured(measured - fitted):
        return "measurements"
    return "unsure"


def _violation(distances: np.ndarray) -> float:
    """Return the mean square by which a side exceeds the other two, over many triangles."""
    excess = [distances - apex[:, None] - apex for apex in distances[:APEXES]]
    return float(np.mean([np.mean(np.fmax(gaps, 0) ** 2) for gaps in excess]))


def _negative_type(distances: np.ndarray) -> bool:
    """Euclidean, angular, taxicab, Hamming and Jaccard distances have this; noise destroys it."""
    whole = np.where(np.eye(len(distances), dtype=bool), 0, distances)
    if np.isnan(whole).any():
        return False
    values = np.linalg.eigvalsh(whole[0] + whole[:, [0]] - whole)
    return bool(values[0] > -EIGENVALUE_ROUNDING * values[-1])


def _structured(residuals: np.ndarray) -> bool:
    residuals = np.nan_to_num(residuals)
    twice = residuals @ residuals
    return bool((twice**2).sum() > STRUCTURED * 2 * (np.diag(twice) ** 2).sum())
