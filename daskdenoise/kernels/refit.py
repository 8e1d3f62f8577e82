"""Fitting some vertices while the rest of a finished fit stays as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.kernels import alternate as alt
from daskdenoise.kernels.estimate import Estimate
from daskdenoise.kernels.euclid import move_points
from daskdenoise.kernels.factors import regress
from daskdenoise.kernels.landmarks import attach
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.tiles import Tile

# One regression is exact, unless its start mistook some pairs for outliers.
MIXTURE_ROUNDS, POINT_ROUNDS, FACTOR_ROUNDS = 3, 6, 2


class Added(NamedTuple):
    """The fit of some more vertices: a model for each member, and any coordinates or factors."""

    members: list[Mixture]
    vectors: np.ndarray | None


def nowhere(member: Mixture, count: int) -> Mixture:
    """Return the model of so many vertices that are not yet placed."""
    empty = csr_array((count, member.clusters), dtype=np.float32)
    return Mixture(empty, member.centres, np.ones(count), np.zeros(count))


def place_members(
    tile: Tile, known: Mixture, start: Mixture, rule: alt.Rule, locality: float
) -> Mixture:
    """Return the model of the tile's targets, while that of its sources stays fixed."""
    placed, step = start, alt.keep_centres(known)
    for _ in range(MIXTURE_ROUNDS):
        sums = alt.measure([tile], known, placed, rule)
        placed = alt.update_vertices(sums, placed, step, rule, locality)
    return placed


def place_vectors(tile: Tile, known: Estimate, start: np.ndarray, rule: alt.Rule) -> np.ndarray:
    """Return the targets' coordinates or factors, while those of the sources stay fixed."""
    vectors = start
    if known.factors is not None:
        for _ in range(FACTOR_ROUNDS):
            vectors = regress(tile, known.factors, vectors, rule)
    elif known.points is not None:
        for _ in range(POINT_ROUNDS):
            vectors = move_points(tile, known.points, vectors, known.curve, rule)
    return vectors


def distances_with(estimate: Estimate, added: Added, to_known: bool = False) -> np.ndarray:
    """Return the added vertices' distances among themselves, or to the known ones."""
    n = len(estimate.members[0].scale)
    new = n + np.arange(len(added.members[0].scale))
    members = [alt.join(list(pair)) for pair in zip(estimate.members, added.members, strict=True)]
    wider = replace(estimate, members=members, measured=None)
    if estimate.vectors is not None and added.vectors is not None:
        wider = wider.with_vectors(np.vstack([estimate.vectors, added.vectors]))
    if (chain := estimate.chain) is not None:
        weights = vstack([chain.weights, attach(wider, new, chain.landmarks)], format="csr")
        wider = replace(wider, chain=replace(chain, weights=weights))
    return wider.distances(new, np.arange(n) if to_known else new)
