"""First points for the sampler, from the measurements alone."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from daskdenoise.models.positions.likelihood import EXPONENTIAL, Measured

BALANCING_ROUNDS, FILLING_ROUNDS = 10, 6
# Eigenvalues are shrunk by this multiple of their median size, which is that of noise.
SHRINKAGE = 1.5
# Paths hop to each vertex's nearest: this share of all, and at least this many.
NEAR_SHARE, FEWEST_NEAR = 0.1, 6
VALUES_WEIGHT = 0.3  # Beside 1 for the paths.


def first_points(data: Measured, sign: float, balanced: bool, dimensions: int) -> np.ndarray:
    """Return the classical scaling of paths along the closest pairs, and of the values themselves.

    The values keep the coarse shape, but curl it up where the link is flat. Paths unroll that, but
    cannot tell how far apart separate clumps are.
    """
    table = np.full((data.n, data.n), np.nan)
    table[data.u, data.v] = table[data.v, data.u] = data.values
    seen = ~np.isnan(table)
    values = _evened(np.nan_to_num(table), seen, balanced, data.response == EXPONENTIAL)
    smooth, filled = _low_rank(sign * values, seen)
    paths = _paths((smooth + filled) / 2)
    sizes, axes = np.linalg.eigh(_products(paths**2) + VALUES_WEIGHT * _products(-smooth))
    return np.asarray(axes * np.sqrt(np.abs(sizes) + 1e-30))[:, ::-1][:, :dimensions]


def _evened(values: np.ndarray, seen: np.ndarray, balanced: bool, logged: bool) -> np.ndarray:
    """Divide by factors that make all rows' means equal, and draw in the longest tails."""
    if balanced:
        factors, totals, mean = (
            np.ones(len(seen)),
            values.clip(0).sum(1),
            values[seen].clip(0).mean(),
        )
        for _ in range(BALANCING_ROUNDS):
            factors = np.sqrt(factors * (totals / mean + 1) / (seen @ factors + 1))
        values = values / np.outer(factors, factors)
    if logged and values.min() >= 0:
        return np.log1p(values / np.quantile(values[values > 0], 0.05))
    low, high = np.quantile(values[seen], [0.01, 0.99])
    return np.clip(values, 2 * low - high, 2 * high - low) if low < high else values


def _low_rank(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the soft-impute fit of the centred values, and those with their gaps filled by it."""
    centred, counts = seen * (values - values[seen].mean()), seen.sum(1) + 2
    filled = centred / np.maximum(np.outer(counts, counts) / counts.sum(), seen.mean())
    for _ in range(FILLING_ROUNDS):
        sizes, axes = np.linalg.eigh(filled)
        kept = np.maximum(np.abs(sizes) - SHRINKAGE * np.median(np.abs(sizes)), 0)
        smooth = (axes * np.copysign(kept, sizes)) @ axes.T
        filled = np.where(seen, centred, smooth)
    return smooth, filled


def _paths(closeness: np.ndarray) -> np.ndarray:
    """A hop's length is the root of its rank among all pairs, as it would be in a plane."""
    from scipy.stats import rankdata  # Slow to import, and every run and query loads this file.

    n = len(closeness)
    lengths = np.sqrt(rankdata(-closeness).reshape(n, n) / n**2) + 0.02
    np.fill_diagonal(lengths, 0)
    count = min(max(FEWEST_NEAR, round(NEAR_SHARE * n)), n - 1)
    near = lengths <= np.partition(lengths, count, axis=1)[:, count, None]
    paths = dijkstra(csr_array(lengths * near), directed=False)
    return np.where(np.isfinite(paths), paths, paths[np.isfinite(paths)].max() + 3 * lengths)


def _products(squares: np.ndarray) -> np.ndarray:
    """Return the inner products that some squared distances imply, at a spread of 1."""
    squares = squares - squares.mean(0)
    products = squares.mean(1, keepdims=True) - squares
    return np.asarray(products / (products.std() + 1e-300))
