"""New vertices, placed from their measurements to known ones while the fit stays as it is."""

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.graph.tiles import DenseTile


def distances_of_new(answer: Answer, values: np.ndarray) -> np.ndarray:
    """Return distances, new x known, from measurements of that shape with NaN for missing."""
    n, estimate, observation = answer.n, answer.estimate, answer.observation
    known, new = np.arange(n), np.arange(n, n + len(values))
    values = observation.scaled(np.where(answer.part[0] == UNMEASURED, np.float32("nan"), values))
    tile = DenseTile(known, new, np.ascontiguousarray(values.T, np.float32))
    wider = estimate.with_added(estimate.model.place(tile, observation))
    distances, seen = wider.distances(new, known), ~np.isnan(values)
    if (keeping := answer.keeping) is not None:
        means = wider.model.expected(new, known)
        gaps = np.where(seen, values - means, 0)
        sound = seen & keeping.believes(
            observation.trust(gaps, means, None), estimate.invert(values), distances
        )
        if (bounds := observation.bounds(values, None)) is not None:
            sound &= bounds * gaps >= 0
        kept = sound * keeping.kept(distances)
        distances = np.where(kept > 0, estimate.invert(means + kept * gaps), distances)
    if answer.patches is not None:
        from daskdenoise.fit.patches import refine_new

        for row, measured in zip(distances, values, strict=True):
            refine_new(row, measured, answer.distances, answer.patches)
    # A new vertex is in the part of the closest vertex that it was measured against.
    nearest = np.where(seen, distances, np.inf).argmin(1)
    distances[np.isinf(answer.distances(nearest, known))] = np.inf
    distances[:, answer.part[0] == UNMEASURED] = distances[~seen.any(1)] = np.nan
    return distances
