"""One round for a tree too large to fit at once: each region is fitted again, from all pairs.

Pairs within a region are kept. A leaf's other pairs say only how far it is from the cut that they
cross, so they are summed as they come.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskdenoise.graph.tiles import DenseTile, Tile, ends, slices
from daskdenoise.metric.tree_regions import Region, Regions
from daskdenoise.metric.trees import Tree
from daskdenoise.models.tree.fitting import Working, best_tree, saturated, working_paths
from daskdenoise.observation.model import Observation

# A fit takes the cube of this, and its pairs wait in memory for the other stripes.
REGION_LEAVES = 200
TARGETS_AT_ONCE = 128


class Evidence(NamedTuple):
    """Of some `targets`: for each cut of its region, each one's sum of weights and of residuals.

    `pairs` has rows of sources, targets, values, weights and bounds, within regions.
    """

    targets: np.ndarray
    sums: np.ndarray
    pairs: np.ndarray


class RegionSums:
    def __init__(self, regions: Regions, observation: Observation, saturation: float) -> None:
        self._regions, self._observation, self._saturation = regions, observation, saturation
        self._pairs: list[np.ndarray] = []

    def add(self, tile: Tile) -> None:
        if not self._pairs:
            self._targets = tile.targets
            self._sums = np.zeros((2, len(tile.targets), self._regions.side.max() + 1))
        for some in slices(len(tile.targets), TARGETS_AT_ONCE):
            self._add(tile.take(targets=tile.targets[some]), self._sums[:, some])

    def _add(self, tile: Tile, sums: np.ndarray) -> None:
        regions, (u, v) = self._regions, ends(tile)
        values = tile.to_array() if isinstance(tile, DenseTile) else tile.values.data
        means = saturated(regions.tree.paths(u, v), self._saturation)
        sides = tile.weights, tile.bounds
        working = working_paths(values, *sides, means, self._observation, self._saturation)
        within = regions.home[u] == regions.home[v]
        weight = working.weight / working.variance * ~within
        cell = np.searchsorted(tile.targets, v) * sums.shape[2]
        cell = (cell + regions.side[regions.home[v], regions.home[u]]).ravel()
        for own, terms in zip(sums, (1, working.measured - working.rough), strict=True):
            own += np.bincount(cell, (weight * terms).ravel(), own.size).reshape(own.shape)
        kept = within & ~np.isnan(values) & (u < v)
        given = (
            usual if side is None else side for side, usual in zip(sides, (np.nan, 0), strict=True)
        )
        rows = [np.broadcast_to(row, kept.shape)[kept] for row in (u, v, values, *given)]
        self._pairs.append(np.array(rows, np.float32))

    def finish(self) -> Evidence:
        return Evidence(self._targets, self._sums, np.hstack(self._pairs))


def regrown(
    regions: Regions, evidence: list[Evidence], observation: Observation, saturation: float
) -> Tree:
    """Return the tree with each region fitted again. The `evidence` covers the leaves in order."""
    sums = np.hstack([one.sums for one in evidence])
    pairs = np.hstack([one.pairs for one in evidence])
    home, trees = regions.home[pairs[0].astype(int)], []
    # A leaf that was only placed may lack its sister, whose distance then looks like a bad value.
    steps = [replace(observation, searching=True)] * observation.rejects + [observation]
    for at, part in enumerate(regions.parts):
        tile, paths = _tile(part.leaves, pairs[:, home == at]), regions.paths(part)
        outer = _beyond(part, paths, sums[:, part.leaves, : len(part.cut)])
        own, everyone = np.s_[: len(part.leaves), : len(part.leaves)], np.arange(len(paths))
        for step in steps:
            means = saturated(paths[own], saturation)
            inner = working_paths(tile.values, tile.weights, tile.bounds, means, step, saturation)
            for whole, block in zip(outer, inner, strict=True):
                whole[own] = block
            tree = best_tree(outer, last=not step.searching)
            paths = tree.distances(everyone, everyone)
        trees.append(tree)
    return regions.joined(trees)


def _tile(leaves: np.ndarray, pairs: np.ndarray) -> DenseTile:
    u, v = np.searchsorted(leaves, pairs[:2])
    values, weights, bounds = tables = np.full((3, len(leaves), len(leaves)), np.nan)
    tables[:, u, v] = tables[:, v, u] = pairs[2:]
    given = None if np.isnan(weights).all() else np.nan_to_num(weights)
    return DenseTile(leaves, leaves, values, False, given, np.nan_to_num(bounds).astype(np.int8))


def _beyond(part: Region, paths: np.ndarray, sums: np.ndarray) -> Working:
    """Return the paths to the cuts, and those between them, which all crossing pairs hold firm."""
    count, (weight, residuals) = len(part.leaves), np.zeros((2, *paths.shape))
    weight[:count, count:], residuals[:count, count:] = sums
    # What the region's leaves all miss alike, those beyond the cut miss too. Each side takes half.
    residuals -= weight * residuals.sum(0) / (2 * weight.sum(0) + 1e-300)
    weight[count:, count:] = sums[0].sum()
    weight, residuals = weight + weight.T, residuals + residuals.T
    seen = weight > 0
    variance = 1 / np.where(seen, weight, weight[seen].min() if seen.any() else 1)
    return Working(paths.copy(), paths + residuals * variance, 1.0 * seen, variance)
