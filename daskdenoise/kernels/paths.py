"""Distances in a local graph: shortest paths from landmarks, between which the rest are mixed."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components, dijkstra

from daskdenoise.kernels.estimate import Curve
from daskdenoise.kernels.hops import only
from daskdenoise.kernels.landmarks import ATTACHED_AT_ONCE, mixes
from daskdenoise.kernels.local_graph import some_origins
from daskdenoise.kernels.mixture import hard_weights
from daskdenoise.kernels.tiles import slices
from daskdenoise.kernels.uncertainty import Uncertainty, binned
from daskdenoise.model.records import record

# Only the largest parts get landmarks; a vertex of another is not placed.
MOST_PARTS = 128
# A vertex is mixed by its paths to the first landmarks: so many, or fewer if n is large.
BEARINGS, BEARING_VALUES, FEWEST_BEARINGS = 128, 12_000_000, 16
# So many paths are walked to set the scale, and so many pairs compared to learn the errors.
WALKED, COMPARED = 600, 20_000
# How far paths move when this share of the hops is dropped shows how much they wind.
DROPPED = 0.25
# That counts for at most this share of a path, since a dropped hop can cut a circle.
MOST_BIAS = 0.15
# Scales tried on a known link, as multiples of the one that makes a long hop its whole range.
SCALES = np.geomspace(0.003, 3, 700)
# Values are averaged in bins of cost, with these edges in long hops.
BIN_EDGES = np.append(np.linspace(0, 1, 10), np.geomspace(1.1, 300, 60))


@record
class Paths:
    """Path costs among the landmarks, and from the first of them, the `bearings`, to all vertices.

    Between parts both hold a placeholder beyond all other costs.
    """

    landmarks: np.ndarray
    table: np.ndarray
    bearings: np.ndarray
    part: np.ndarray

    @property
    def diameter(self) -> float:
        own = self.part[self.landmarks]
        return float(self.table[own[:, None] == own].max())

    def weights(self) -> csr_array:
        """Return each vertex as a mix of landmarks. A landmark is itself alone."""
        own = np.full(len(self.part), -1)
        own[self.landmarks] = np.arange(len(self.landmarks))
        between = (own < 0) & np.isin(self.part, self.part[self.landmarks])
        atoms = self.table[: len(self.bearings)].T
        rows = [
            mixes(self.bearings[:, some].T, atoms, between[some])
            for some in slices(len(own), ATTACHED_AT_ONCE)
        ]
        return csr_array(vstack(rows) + hard_weights(own, len(atoms)))


def spread_landmarks(costs: csr_array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return vertices in turn, each the farthest from those before; one in each part first."""
    part = connected_components(costs, directed=False)[1]
    sizes = np.bincount(part)
    large = np.argsort(-sizes, kind="stable")[:MOST_PARTS]
    vertices = rng.permutation(np.flatnonzero(np.isin(part, large[sizes[large] > 1])))
    chosen = list(vertices[np.unique(part[vertices], return_index=True)[1]])
    gaps = dijkstra(costs, indices=chosen, min_only=True)
    gaps[np.isinf(gaps)] = 0
    while len(chosen) < count and gaps.any():
        chosen.append(np.argmax(gaps.astype(np.float32)))
        np.minimum(gaps, dijkstra(costs, indices=chosen[-1], limit=gaps.max()), out=gaps)
    return np.array(chosen)


def from_landmarks(costs: csr_array, landmarks: np.ndarray, some: slice) -> list[np.ndarray]:
    """Return some landmarks' rows of the table, and of the bearings."""
    n = costs.shape[0]
    kept = np.clip(BEARING_VALUES // n, FEWEST_BEARINGS, BEARINGS)
    table, bearings = [], [np.empty((0, n), np.float32)]
    for at in range(len(landmarks))[some]:
        row = dijkstra(costs, indices=landmarks[at])
        table.append(row[landmarks])
        if at < kept:
            bearings.append(row[None].astype(np.float32))
    return [np.reshape(table, (-1, len(landmarks))), np.vstack(bearings)]


def join_rows(costs: csr_array, landmarks: np.ndarray, rows: list[list[np.ndarray]]) -> Paths:
    table, bearings = (np.vstack(parts) for parts in zip(*rows, strict=True))
    apart = 2 * table[np.isfinite(table)].max()
    table, bearings = np.minimum((table + table.T) / 2, apart), np.minimum(bearings, apart)
    part = connected_components(costs, directed=False)[1]
    return Paths(landmarks, table, bearings.astype(np.float32), part)


def measured_scale(costs: csr_array, lengths: csr_array, rng: np.random.Generator) -> float:
    """Return the length of a unit of cost, by adding up the measurements along shortest paths."""
    totals, before = dijkstra(costs, indices=some_origins(costs, rng), return_predecessors=True)
    row, at = np.nonzero(before >= 0)
    some = rng.permutation(len(row))[:WALKED]
    row, at, walked = row[some], at[some], 0.0
    cost = totals[row, at].sum()
    while len(at):
        back = before[row, at]
        walked += float(lengths[back, at].sum(dtype=float))
        onward = before[row, back] >= 0
        row, at = row[onward], back[onward]
    return walked / cost if walked > 0 else 1.0


def link_scale(curve: Curve, paths: Paths, values: np.ndarray, longest: float) -> float:
    """Return the length of a unit of cost at which a known link best fits the bearings' values."""
    seen = ~np.isnan(values)
    costs, means, counts = _trend(paths.bearings[seen], values[seen], np.ones(seen.sum()), longest)
    scales = SCALES * curve.distances[-1] / longest
    return float(scales[np.argmin((curve(scales[:, None] * costs) - means) ** 2 @ counts)])


def falling_means(table: np.ndarray, sums: np.ndarray, counts: np.ndarray, longest: float) -> Curve:
    """Return the mean between two landmarks' mixes as a link that falls, if only by a trifle."""
    seen = counts > 1e-6
    costs, means, counts = _trend(table[seen], sums[seen] / counts[seen], counts[seen], longest)
    means = isotonic_regression(means, weights=counts, increasing=False).x
    end = max(int(np.argmax(means == means[-1])) + 1, 2)
    grid = np.unique([0, *costs[:end], longest])
    means = np.interp(grid, costs, means)
    return Curve(grid, means + 1e-6 * (np.abs(means).max() or 1) * (1 - grid / grid[-1]))


def _trend(
    costs: np.ndarray, values: np.ndarray, counts: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean cost, the mean value and the count in bins of cost."""
    bins = np.searchsorted(longest * BIN_EDGES, costs)
    totals = np.bincount(bins, counts)
    used = totals > 0
    costs, values = (np.bincount(bins, v * counts)[used] / totals[used] for v in (costs, values))
    return costs, values, totals[used]


def path_errors(
    hops: csr_array,
    paths: Paths,
    weights: csr_array,
    scale: float,
    doubt: float,
    rng: np.random.Generator,
) -> Uncertainty:
    """Add up what mixing loses, how far paths move with fewer hops, and a share `doubt`."""
    first = paths.landmarks[: min(len(paths.bearings), FEWEST_BEARINGS)]
    fewer = dijkstra(only(hops, rng.random(hops.nnz) > DROPPED), indices=first)
    row, at = np.nonzero(np.isfinite(fewer))
    some = rng.permutation(len(row))[:COMPARED]
    row, at = row[some], at[some]
    costs = paths.bearings[row, at].astype(float)
    mixed = (weights[at].multiply(paths.table[row])).sum(1)
    moved = np.minimum(fewer[row, at] - costs, MOST_BIAS * costs)
    squares = 2 * (mixed - costs) ** 2 + moved**2
    grid, variance = binned(scale * costs, scale**2 * squares)
    variance += (doubt * grid) ** 2
    return Uncertainty(grid, np.zeros_like(grid), variance, np.zeros(len(paths.part)))
