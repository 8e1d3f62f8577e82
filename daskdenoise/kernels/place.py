"""New vertices, placed from their measurements to known ones while the fit stays as it is."""

import numpy as np

from daskdenoise.kernels import alternate as alt
from daskdenoise.kernels.answer import UNMEASURED, Answer
from daskdenoise.kernels.refit import Added, distances_with, nowhere, place_members, place_vectors
from daskdenoise.kernels.tiles import DenseTile, logged


def distances_of_new(answer: Answer, values: np.ndarray) -> np.ndarray:
    """Return distances, new x known, from measurements of that shape with NaN for missing."""
    n, estimate, rule = answer.n, answer.estimate, answer.rule
    known, new = np.arange(n), np.arange(n, n + len(values))
    values = np.where(answer.part[0] == UNMEASURED, np.float32("nan"), values)
    scaled = logged(values, rule.knee) if rule.knee else values
    tile = DenseTile(known, new, np.ascontiguousarray(scaled.T, np.float32))
    added = [
        place_members(tile, member, nowhere(member, len(new)), rule, locality)
        for member, locality in zip(estimate.members, answer.localities, strict=True)
    ]
    vectors = None
    if estimate.vectors is not None:
        start = added[0].weights @ alt.cluster_means(estimate.members[0], estimate.vectors)
        vectors = place_vectors(tile, estimate, start, rule)
    distances = distances_with(estimate, Added(added, vectors), to_known=True)
    seen = ~np.isnan(values)
    if estimate.measured is not None:
        distances = np.where(seen, values, distances)
    # A new vertex is in the part of the closest vertex that it was measured against.
    nearest = np.where(seen, distances, np.inf).argmin(1)
    distances[np.isinf(answer.distances(nearest, known))] = np.inf
    distances[:, answer.part[0] == UNMEASURED] = distances[~seen.any(1)] = np.nan
    return distances
