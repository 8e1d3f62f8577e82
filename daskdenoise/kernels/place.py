"""New vertices, placed from their measurements to known ones while the fit stays as it is."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.kernels import alternate as alt
from daskdenoise.kernels.answer import UNMEASURED, Answer
from daskdenoise.kernels.estimate import Curve
from daskdenoise.kernels.euclid import move_points
from daskdenoise.kernels.landmarks import attach
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.tiles import DenseTile, Tile, logged

MIXTURE_ROUNDS, POINT_ROUNDS = 3, 6


def distances_of_new(answer: Answer, values: np.ndarray) -> np.ndarray:
    """Return distances, new x known, from measurements of that shape with NaN for missing."""
    n, estimate, rule = answer.n, answer.estimate, answer.rule
    known, new = np.arange(n), np.arange(n, n + len(values))
    values = np.where(answer.part[0] == UNMEASURED, np.float32("nan"), values)
    scaled = logged(values, rule.knee) if rule.knee else values
    tile = DenseTile(known, new, np.ascontiguousarray(scaled.T, np.float32))
    added = [
        place_members(tile, member, _nowhere(member, len(new)), rule, locality)
        for member, locality in zip(estimate.members, answer.localities, strict=True)
    ]
    members = [alt.join([old, more]) for old, more in zip(estimate.members, added, strict=True)]
    wider = replace(estimate, members=members, measured=None)
    if estimate.points is not None:
        points = added[0].weights @ alt.cluster_means(estimate.members[0], estimate.points)
        points = place_points(tile, estimate.points, points, estimate.curve, rule)
        wider = replace(wider, points=np.vstack([estimate.points, points]))
    if (chain := estimate.chain) is not None:
        weights = vstack([chain.weights, attach(wider, new, chain.landmarks)], format="csr")
        wider = replace(wider, chain=replace(chain, weights=weights))
    distances = wider.distances(new, known)
    seen = ~np.isnan(values)
    if estimate.measured is not None:
        distances = np.where(seen, values, distances)
    # A new vertex is in the part of the closest vertex that it was measured against.
    nearest = np.where(seen, distances, np.inf).argmin(1)
    distances[np.isinf(answer.distances(nearest, known))] = np.inf
    distances[:, answer.part[0] == UNMEASURED] = distances[~seen.any(1)] = np.nan
    return distances


def _nowhere(member: Mixture, count: int) -> Mixture:
    empty = csr_array((count, member.clusters), dtype=np.float32)
    return Mixture(empty, member.centres, np.ones(count), np.zeros(count))


def place_members(
    tile: Tile, known: Mixture, start: Mixture, rule: alt.Rule, locality: float
) -> Mixture:
    """Return the model of the tile's targets, while that of its sources stays fixed."""
    placed, step = start, alt.step_centres(known, None, rule)
    for _ in range(MIXTURE_ROUNDS):
        sums = alt.measure([tile], known, placed, rule)
        placed = alt.update_vertices(sums, placed, step, rule, locality)
    return placed


def place_points(
    tile: Tile, known: np.ndarray, start: np.ndarray, curve: Curve | None, rule: alt.Rule
) -> np.ndarray:
    """Return the coordinates of the tile's targets, while those of its sources stay fixed."""
    points = start
    for _ in range(POINT_ROUNDS):
        points = move_points(tile, known, points, curve, rule)
    return points
