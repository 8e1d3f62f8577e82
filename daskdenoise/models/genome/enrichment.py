"""How much more two stretches of the genome meet than their separation would have it.

Bins are shared between the two nearest *knots*, and the knots' counts are pooled over ever longer
stretches. At each length, with `prior` counts drawing it toward the next longer one,

    enrichment = (observed + prior * longer enrichment) / (expected + prior)

So the map is sharp where reads are many, and smooth where they are few.
"""

import numpy as np

from daskdenoise.metric.mixing import hat_basis


def enrichment(
    observed: np.ndarray, expected: np.ndarray, knots: np.ndarray, prior: float
) -> np.ndarray:
    longer: np.ndarray | float = 1.0
    if len(knots) > 2:
        shares = hat_basis(knots, knots[::2])
        pooled = (shares.T @ sums @ shares for sums in (observed, expected))
        longer = shares @ enrichment(next(pooled), next(pooled), knots[::2], prior) @ shares.T
    return (observed + prior * longer) / (expected + prior)


def doubt(
    expected: np.ndarray, knots: np.ndarray, prior: float, rng: np.random.Generator
) -> np.ndarray:
    """Return random factors by which an enrichment may be off: a gamma variable for each length."""
    drawn = np.triu(rng.gamma(expected + prior) / (expected + prior))
    drawn += np.triu(drawn, 1).T
    if len(knots) > 2:
        shares = hat_basis(knots, knots[::2])
        drawn *= shares @ doubt(shares.T @ expected @ shares, knots[::2], prior, rng) @ shares.T
    return drawn
