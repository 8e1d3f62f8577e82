"""Values that seem too near, where that is the fit's fault.

A fit blurs near pairs most, so their sound values can look bad. Bad values befall all pairs alike,
though. What near pairs have in excess of far ones is therefore sound.
"""

import numpy as np

from daskdenoise.fit.detail import Belief
from daskdenoise.fit.triangles import Block

# Scales end at these quantiles of the pairs in neighbourhoods.
QUANTILES = (0.06, 0.2, 0.45, 0.8)
# The gain in squared error must exceed that of so many values at the limit, and of so many
# standard deviations in the number of bad ones.
FEWEST, EVIDENCE = 2, 1.0


def belief_from(blocks: list[Block]) -> Belief | None:
    """The first block is of random vertices, and any others are neighbourhoods."""
    if len(blocks) < 2:
        return None
    (among, gaps), (fitted, near) = _doubted(blocks[:1]), _doubted(blocks[1:])
    if not (len(among) and near.any()):
        return None
    far, ends = gaps[among >= np.median(among)], np.quantile(fitted, QUANTILES)
    scale = np.searchsorted(ends, fitted)
    limits = np.array([_limit(near[scale == at], far) for at in range(len(ends))])
    limits = np.maximum.accumulate(limits[::-1])[::-1]  # Nearer pairs are blurred no less.
    return Belief(ends, limits) if limits.any() else None


def _doubted(blocks: list[Block]) -> np.ndarray:
    """Return the measured pairs' fitted distances, and how much nearer any doubted value is."""
    columns = []
    for measured, fitted, sound in blocks:
        pairs, doubted = np.triu(np.isfinite(measured), 1), ~sound & (measured > 0)
        columns.append([fitted[pairs], np.maximum(doubted * (fitted - measured), 0)[pairs]])
    return np.hstack(columns)


def _limit(near: np.ndarray, far: np.ndarray) -> float:
    """Return the gap up to which believing gains most, or 0."""
    own, others = np.sort(near[near > 0]), np.sort(far[far > 0])
    counts, ratio = np.searchsorted(others, own, "right"), len(near) / len(far)
    harm = ratio * np.append(0, np.cumsum(others**2))[counts]
    gains = np.cumsum(own**2) - 2 * harm - (FEWEST + EVIDENCE * np.sqrt(ratio * counts)) * own**2
    return float(own[gains.argmax()]) if (gains > 0).any() else 0.0
