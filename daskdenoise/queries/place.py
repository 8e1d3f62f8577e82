"""New vertices, placed from their measurements to known ones while the fit stays as it is."""

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.fit.patches import refine_new
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.vertex_traits import placed
from daskdenoise.pairs.review import compare
from daskdenoise.pairs.rule import blended


def distances_of_new(answer: Answer, values: np.ndarray) -> np.ndarray:
    """Return distances, new x known, from measurements of that shape with NaN for missing."""
    n, estimate, observation = answer.n, answer.estimate, answer.observation
    known, new = np.arange(n), np.arange(n, n + len(values))
    values = observation.scaled(np.where(answer.part[0] == UNMEASURED, np.float32("nan"), values))
    tile = DenseTile(known, new, np.ascontiguousarray(values.T, np.float32))
    wider = estimate.with_added(placed(estimate.model, tile, observation, estimate.curve is None))
    pairs = compare(tile, wider.model, known, new)
    found, seen = answer.rule(pairs), ~np.isnan(values)
    distances = blended(wider.distances(new, known), found.weight.T, found.offset.T)
    if answer.patches is not None:
        bounds = observation.bounds(pairs.values, None)
        sound = (found.inlier > 0.5) & (True if bounds is None else bounds == 0)
        for row, measured in zip(distances, np.where(sound.T, values, np.nan), strict=True):
            refine_new(row, measured, answer)
    # A new vertex is in the part of the closest vertex that it was measured against.
    nearest = np.where(seen, distances, np.inf).argmin(1)
    distances[np.isinf(answer.distances(nearest, known))] = np.inf
    distances[:, answer.part[0] == UNMEASURED] = distances[~seen.any(1)] = np.nan
    return distances
