"""Whether measured distances are already better than any fit to them.

Held-out pairs cannot tell: what a fit misses looks the same to them, be it noise or true detail.
The triangle inequality can, because noise breaks it and detail does not.
"""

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
# Under this many vertices, residuals are too few to show structure.
FEW_VERTICES = 100


def measurements_win(
    measured: np.ndarray, fitted: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> bool:
    """Decide on a square block of both, and the fit's errors on held-out pairs."""
    if not len(errors) or np.sqrt(np.mean(errors**2)) < HARMLESS * np.nanmax(measured, initial=0):
        return False
    missing = np.isnan(measured)
    if missing.mean() > 0.5 or np.nanmin(measured) < 0:
        return False
    noise = np.triu(NOISE_SHARE * rng.choice(errors, measured.shape), 1)
    simulated = _violation(np.where(missing, np.nan, fitted + noise + noise.T))
    seen = _violation(measured)
    rounding = NEGLIGIBLE * np.mean(errors**2)
    if simulated > rounding:
        return seen < simulated and seen < 0.01 * np.mean(errors**2)
    return seen <= rounding and (len(measured) < FEW_VERTICES or _structured(measured - fitted))


def _violation(distances: np.ndarray) -> float:
    """Return the mean square by which a side exceeds the other two, over many triangles."""
    excess = [distances - apex[:, None] - apex for apex in distances[:APEXES]]
    return float(np.mean([np.mean(np.fmax(gaps, 0) ** 2) for gaps in excess]))


def _structured(residuals: np.ndarray) -> bool:
    residuals = np.nan_to_num(residuals)
    twice = residuals @ residuals
    return bool((twice**2).sum() > STRUCTURED * 2 * (np.diag(twice) ** 2).sum())
