"""The cost of a hop along one measured pair, judged with the neighbours that its ends share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import kernel
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import Absent, DenseTile, Tile, only, with_values

# The quantile of the costs that counts as a long hop.
LONG_HOP = 0.95
# Noise has about this many times the mean square of a side's excess over its best detour.
NOISE_PER_EXCESS = 1.5
# Each hop pays this many standard deviations, or paths would collect the hops that noise cut.
TOLL = 1.5
SLIGHT_NOISE = 0.01
FITTED_HOPS = 100_000
# Overlap says something of length where ends typically share this many neighbours.
ENOUGH_SHARED = 8


@record
class Hops:
    """`costs` is symmetric and positive, and adds up in proportion to a long path's length.

    Measured lengths have about the standard deviation `noise`. `nearness` is the correlation of
    a pair's shortness with its ends' overlap; None where that cannot be judged. A cost holds the
    share `trust` of its length's `residuals` from a prediction.
    """

    costs: csr_array
    noise: float = 0.0
    nearness: float | None = None
    residuals: np.ndarray | None = None
    trust: float = 1.0

    @property
    def longest(self) -> float:
        """The cost of a long hop."""
        return float(np.quantile(self.costs.data, LONG_HOP))

    @property
    def is_exact(self) -> bool:
        """Whether triangles show hardly any noise, or there are no lengths to show it."""
        return self.noise <= SLIGHT_NOISE * self.longest

    def with_noise(self, noisiness: np.ndarray) -> "Hops":
        """Return the hops with the noisy vertices' lengths trusted less, and the others' more."""
        if self.residuals is None:
            return self
        u, v = self.costs.tocoo().coords
        factors = noisiness[u] + noisiness[v]
        trust = self.trust / (self.trust + (1 - self.trust) * factors / factors.mean() + 1e-300)
        costs = self.costs.data + (trust - self.trust) * self.residuals
        return replace(
            self, costs=with_values(self.costs, np.maximum(costs, self.costs.data.min()))
        )


class Shared(NamedTuple):
    """For each hop, over the neighbours that its ends share, with values x and y to those ends.

    Their number, the sums of ``(x - y)^2`` and of ``x y``, and the least ``x + y``.
    """

    number: np.ndarray
    squares: np.ndarray
    products: np.ndarray
    detour: np.ndarray


def near_pairs(tile: Tile, absent: Absent) -> csr_array:
    """Return the measured pairs, targets x sources; only the positive ones if `absent` is zero."""
    pairs = (tile.to_sparse(absent) if isinstance(tile, DenseTile) else tile).values
    return only(pairs, pairs.data > 0) if absent == "zero" else pairs


def from_overlap(strengths: csr_array) -> Hops:
    """Return hops that cost one over the cosine between the roots of their ends' rows."""
    products = shared(with_values(strengths, np.sqrt(strengths.data))).products
    u, v = strengths.tocoo().coords
    roots = np.sqrt(strengths.sum(1).astype(float))
    return Hops(with_values(strengths, roots[u] * roots[v] / (products + strengths.data)))


def from_lengths(lengths: csr_array, fence: float) -> Hops:
    """Return hops whose lengths give way to a prediction, as far as triangles show noise.

    A length beyond the `fence` is taken as it is.
    """
    within = lengths.data <= fence
    usual, costs = only(lengths, within), lengths.data.astype(float)
    if not usual.nnz:
        return Hops(with_values(lengths, costs))
    common = shared(usual)
    predicted, nearness = _predicted(usual, common)
    residuals = usual.data - predicted
    excess = np.maximum(usual.data - common.detour, 0)[common.number > 0].astype(float)
    broken, spread = excess @ excess / max(len(excess), 1), residuals.var() + 1e-300
    trust = max(0.0, 1 - NOISE_PER_EXCESS * broken / spread)
    noise = float(np.sqrt(broken * spread / (broken + spread)))
    costs[within] = np.maximum(predicted + trust * residuals, 0) + TOLL * noise
    costs = np.maximum(costs, 1e-9 * abs(fence) + 1e-30)
    telling = np.median(common.number) >= ENOUGH_SHARED and np.ptp(usual.data) > 0
    each = np.zeros(len(costs), np.float32)
    each[within] = residuals
    return Hops(with_values(lengths, costs), noise, nearness if telling else None, each, trust)


def zigzag(lengths: csr_array) -> float:
    """Return the share of a long hop's best detour that is spare. In a geodesic space none is."""
    detours = shared(lengths).detour
    long = np.isfinite(detours) & (detours > 0) & (lengths.data >= np.median(lengths.data))
    return max(1 - float(np.median(lengths.data[long] / detours[long])), 0) if long.any() else 0.0


def _predicted(lengths: csr_array, common: Shared) -> tuple[np.ndarray, float]:
    """Regress lengths on those around them, and on how unlike their ends' neighbours are."""
    u, v = lengths.tocoo().coords
    degrees = np.maximum(np.diff(lengths.indptr), 1)
    around = np.bincount(u, (lengths.sum(1) / degrees)[v], len(degrees)) / degrees
    around, logs = around.astype(np.float32), np.log(degrees, dtype=np.float32)
    scale, unshared = around[u] + around[v], (logs[u] + logs[v]) / 2 - np.log1p(common.number)
    usual = np.mean(common.squares / np.maximum(common.number, 1))
    unlike = np.sqrt((common.squares + usual) / (common.number + 1))
    features = np.full(len(u), scale.mean()), scale, scale * unshared, unlike
    some = slice(None, None, len(u) // FITTED_HOPS + 1)
    design = np.column_stack([feature[some] for feature in features]).astype(float)
    slopes = np.linalg.lstsq(design, lengths.data[some], rcond=1e-5)[0]
    predicted = sum(slope * feature for slope, feature in zip(slopes, features, strict=True))
    beyond_usual = lengths.data[some] - scale[some] / 2
    return np.asarray(predicted), correlation(beyond_usual, unshared[some])


def correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Return Pearson's correlation where both are finite, or 0 if one is constant."""
    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite].astype(float), y[finite].astype(float)
    return float(np.corrcoef(x, y)[0, 1]) if len(x) and np.ptp(x) and np.ptp(y) else 0.0


def shared(pairs: csr_array) -> Shared:
    """Return the sums for each stored pair of a symmetric matrix."""
    indices, values = pairs.indices.astype(np.uint32), pairs.data.astype(np.float32)
    return Shared(*_shared(pairs.indptr.astype(np.int64), indices, values))


@kernel
def _shared(starts: np.ndarray, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums, mirrors = np.full((4, len(values)), np.nan, np.float32), starts[:-1].copy()
    # Per vertex: whether it neighbours u, its value, and that value or infinity.
    # Whether a neighbour is shared is a coin toss, so a branch would cost more than these.
    strangers = np.array([0, 0, np.inf], np.float32)
    row = np.empty((len(mirrors), 3), np.float32)
    row[:] = strangers
    for u in range(len(row)):
        for hop in range(starts[u], starts[u + 1]):
            row[indices[hop], 0], row[indices[hop], 1:] = 1, values[hop]
        for hop in range(starts[u], starts[u + 1]):
            if not np.isnan(sums[0, hop]):
                continue
            v = indices[hop]
            ends, lengths = indices[starts[v] : starts[v + 1]], values[starts[v] : starts[v + 1]]
            number, squares, products, detour = 0.0, 0.0, 0.0, np.float32(np.inf)
            for onward in range(len(ends)):
                w, y = ends[onward], lengths[onward]
                number += row[w, 0]
                squares += (row[w, 0] * (row[w, 1] - y)) ** 2
                products += row[w, 1] * y
                detour = min(detour, row[w, 2] + y)
            sums[0, hop], sums[1, hop] = number, squares
            sums[2, hop], sums[3, hop] = products, detour
            # In sorted rows, the same pair comes next in the row of v.
            if mirrors[v] < starts[v + 1] and indices[mirrors[v]] == u:
                for which in range(4):
                    sums[which, mirrors[v]] = sums[which, hop]
                mirrors[v] += 1
        for hop in range(starts[u], starts[u + 1]):
            row[indices[hop]] = strangers
    return sums
