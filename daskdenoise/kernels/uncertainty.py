"""Standard errors of distances, from how much they move when the fit is made differently."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.census import take_census
from daskdenoise.kernels.estimate import Chain, Estimate
from daskdenoise.kernels.landmarks import chain_table
from daskdenoise.kernels.refit import Added, distances_with, place_members, place_vectors
from daskdenoise.kernels.tiles import Tile
from daskdenoise.model.records import record

BINS, MEMBERS_COMPARED = 6, 4
# Refits against a fixed C miss its share of the noise. This factor gives nominal 90% intervals
# about that coverage on the simulator's spaces.
SAMPLING = 1.15
# Chains are made again with hops this much shorter, which shows part of the bias of their hops;
# the factor allows for the rest.
SHORTER_HOPS, CHAINING = 0.75, 1.15


@record
class Uncertainty:
    """The variance at distance d is ``sampling(d) (thinness[u] + thinness[v]) + modelling(d)``.

    The two functions are tabulated at `distances`. Thinness is one over a vertex's measurements.
    """

    distances: np.ndarray
    sampling: np.ndarray
    modelling: np.ndarray
    thinness: np.ndarray

    def stderr(self, rows: np.ndarray, cols: np.ndarray, distances: np.ndarray) -> np.ndarray:
        thinness = self.thinness[rows, None] + self.thinness[cols]
        sampling = np.interp(distances, self.distances, self.sampling)
        return np.sqrt(sampling * thinness + np.interp(distances, self.distances, self.modelling))


class Witnesses(NamedTuple):
    """Some vertices' pairs with the working sample, whose `vertices` its numbers stand for."""

    tile: Tile
    vertices: np.ndarray
    rule: Rule
    locality: float


def from_refits(
    estimate: Estimate, witnesses: Witnesses, measured: np.ndarray, rng: np.random.Generator
) -> Uncertainty:
    """Compare the witnesses' distances from two halves of their pairs, and between members.

    Each half has twice the variance of the whole, so their difference has four times it.
    """
    tile, scale = witnesses.tile, estimate.members[0].scale
    some, upper = witnesses.vertices[tile.targets], np.triu_indices(len(tile.targets), 1)
    order, thinness = rng.permutation(tile.sources), 1 / np.maximum(measured * scale, 1e-9)
    first, second = (_refit(estimate, witnesses, np.sort(order[at::2]))[upper] for at in (0, 1))
    sampled = 1 / np.maximum(take_census(tile).counts[0] * scale[some], 1e-9)
    sampling = (first - second) ** 2 / 4 / (sampled[:, None] + sampled)[upper]
    alone = map(estimate.alone, range(min(len(estimate.members), MEMBERS_COMPARED)))
    vectors = None if estimate.vectors is None else estimate.vectors[some]
    members = [
        distances_with(one, Added([one.members[0].take(some)], vectors))[upper]
        for one in alone
        if one.points is None
    ]
    gaps = [(a - b) ** 2 / 2 for a, b in combinations(members, 2)] or [np.zeros_like(first)]
    grid, sampling, modelling = binned((first + second) / 2, sampling, np.mean(gaps, axis=0))
    if estimate.chain is not None:
        modelling += _chaining(estimate, estimate.chain, grid)
    return Uncertainty(grid, SAMPLING * sampling, modelling, thinness)


def _chaining(estimate: Estimate, chain: Chain, grid: np.ndarray) -> np.ndarray:
    """Return the mean square by which chains move, with shorter hops or from one member alone."""
    moves = []
    for fit, reach in ((estimate, SHORTER_HOPS * chain.reach), (estimate.alone(-1), chain.reach)):
        other, part = chain_table(fit.direct(chain.landmarks, chain.landmarks), reach)
        joined = part[:, None] == part
        moves.append(
            np.interp(grid, *binned(chain.table[joined], (other - chain.table)[joined] ** 2))
        )
    return CHAINING * np.max(moves, axis=0)


def _refit(estimate: Estimate, witnesses: Witnesses, sources: np.ndarray) -> np.ndarray:
    """Return the witnesses' distances, placed afresh from their pairs with some sources."""
    tile, vertices, rule, locality = witnesses
    tile, estimate = tile.take(sources), estimate.alone(0)
    known = estimate.members[0].take(vertices)
    member, vectors = known.take(tile.targets), None
    if estimate.points is None:
        member = place_members(tile, known, member, rule, locality)
    if estimate.vectors is not None:
        fixed = estimate.vectors[vertices]
        vectors = place_vectors(tile, estimate.with_vectors(fixed), fixed[tile.targets], rule)
    return distances_with(estimate, Added([member], vectors))


def binned(distances: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """Return the means of the distances, and of each of the values, in bins of distance."""
    if not len(distances):
        return np.zeros((1 + len(values), 1))
    bins = np.array_split(
        np.argsort(distances, kind="stable"), min(BINS, -(-len(distances) // 200))
    )
    return np.array([[row[at].mean() for at in bins] for row in (distances, *values)])


def from_widths(widths: np.ndarray) -> Uncertainty:
    """Estimate for hard clusters, from the mean distance inside each vertex's cluster.

    Two members lie that far apart, so each is off its centre, along one line, by about half.
    """
    return Uncertainty(np.zeros(1), np.ones(1), np.zeros(1), (widths / 2) ** 2)
