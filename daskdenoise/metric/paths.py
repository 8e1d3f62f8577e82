"""Distances in a local graph: shortest paths from landmarks, between which the rest are mixed."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from daskdenoise.config.link import Curve
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import only, slices
from daskdenoise.metric.chaining import ATTACHED_AT_ONCE, mixes
from daskdenoise.metric.local_graph import some_origins
from daskdenoise.metric.uncertainty import Uncertainty, binned

# Only the largest parts get landmarks; a vertex of another is not placed.
MOST_PARTS = 128
# A vertex is mixed by its paths to its part's first landmarks: so many, or fewer if n is large.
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
class Row:
    """A landmark's costs to the others and, if it is early in its part, to that part's vertices."""

    table: np.ndarray
    rank: int
    bearing: np.ndarray | None


@record
class Paths:
    """Path costs among the landmarks, with a placeholder beyond all others between parts.

    Row i of `bearings` is each vertex's cost from the i-th landmark of its own part, or 0.
    """

    landmarks: np.ndarray
    table: np.ndarray
    bearings: np.ndarray
    part: np.ndarray

    @property
    def diameter(self) -> float:
        own = self.part[self.landmarks]
        return float(self.table[own[:, None] == own].max())

    @property
    def main(self) -> np.ndarray:
        """The positions of the landmarks that give the bearings in the largest part."""
        own = self.part[self.landmarks]
        return np.flatnonzero(own == np.bincount(self.part).argmax())[: len(self.bearings)]

    def weights(self) -> csr_array:
        """Return each vertex as a mix of its part's landmarks. A landmark is itself alone."""
        own = np.full(len(self.part), -1)
        own[self.landmarks] = np.arange(len(self.landmarks))
        found = [(self.landmarks, own[self.landmarks], np.ones(len(self.landmarks), np.float32))]
        for part in np.unique(self.part[self.landmarks]):
            inside = self.part == part
            marks, rest = np.flatnonzero(inside & (own >= 0)), np.flatnonzero(inside & (own < 0))
            atoms = self.bearings[:, marks].T.astype(float)
            for some in slices(len(rest), ATTACHED_AT_ONCE):
                mixed = mixes(self.bearings[:, rest[some]].T, atoms).tocoo()
                found.append((rest[some][mixed.row], own[marks][mixed.col], mixed.data))
        rows, cols, values = map(np.concatenate, zip(*found, strict=True))
        cells = rows.astype(np.int32), cols.astype(np.int32)
        return csr_array((values, cells), (len(own), len(self.landmarks)))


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


def from_landmarks(costs: csr_array, landmarks: np.ndarray, some: slice) -> list[Row]:
    rows = []
    for at in range(len(landmarks))[some]:
        reached = dijkstra(costs, indices=landmarks[at])
        rank = int(np.isfinite(reached[landmarks[:at]]).sum())
        wanted = rank < np.clip(BEARING_VALUES // len(reached), FEWEST_BEARINGS, BEARINGS)
        bearing = reached[np.isfinite(reached)].astype(np.float32) if wanted else None
        rows.append(Row(reached[landmarks], rank, bearing))
    return rows


def join_rows(costs: csr_array, landmarks: np.ndarray, rows: list[Row]) -> Paths:
    part = connected_components(costs, directed=False)[1]
    table = np.array([row.table for row in rows])
    table = np.minimum((table + table.T) / 2, 2 * table[np.isfinite(table)].max())
    count = 1 + max(row.rank for row in rows if row.bearing is not None)
    bearings = np.zeros((count, len(part)), np.float32)
    for landmark, row in zip(landmarks, rows, strict=True):
        if row.bearing is not None:
            bearings[row.rank, part == part[landmark]] = row.bearing
    return Paths(landmarks, table, bearings, part)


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
    """Return the length of a unit of cost at which a known link fits the `main` rows' values."""
    seen = ~np.isnan(values) & (paths.part == paths.part[paths.landmarks[paths.main[0]]])
    costs = paths.bearings[: len(values)][seen]
    costs, means, counts = _trend(costs, values[seen], np.ones(len(costs)), longest)
    scales = SCALES * curve.distances[-1] / longest
    return float(scales[np.argmin((curve(scales[:, None] * costs) - means) ** 2 @ counts)])


def falling_means(table: np.ndarray, sums: np.ndarray, counts: np.ndarray, longest: float) -> Curve:
    """Return the mean between two landmarks' mixes as a link that falls, if only by a trifle."""
    from scipy.optimize import isotonic_regression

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
    first = paths.main[:FEWEST_BEARINGS]
    fewer = dijkstra(only(hops, rng.random(hops.nnz) > DROPPED), indices=paths.landmarks[first])
    row, at = np.nonzero(np.isfinite(fewer))
    some = rng.permutation(len(row))[:COMPARED]
    row, at = row[some], at[some]
    costs = paths.bearings[row, at].astype(float)
    mixed = (weights[at].multiply(paths.table[first[row]])).sum(1)
    moved = np.minimum(fewer[row, at] - costs, MOST_BIAS * costs)
    squares = 2 * (mixed - costs) ** 2 + moved**2
    grid, variance = binned(scale * costs, scale**2 * squares)
    variance += (doubt * grid) ** 2
    return Uncertainty(grid, np.zeros_like(grid), variance, np.zeros(len(paths.part)))
