"""What a user might pick instead. Each yields many fits, and the benchmark keeps its best."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import svds
from scipy.spatial.distance import cdist

RANKS = (2, 3, 4, 6, 9, 13, 17, 25)


def _filled(observed: np.ndarray) -> np.ndarray:
    """Return a complete matrix with the same expectation."""
    mean, seen = np.nanmean(observed), ~np.isnan(observed)
    return np.where(seen, mean + (observed - mean) / seen.mean(), mean)


def truncated_svd(observed: np.ndarray) -> Iterator[np.ndarray]:
    """Fits of several ranks. Missing pairs are imputed from the fit, which is then repeated."""
    seen = ~np.isnan(observed)
    left, values, right = svds(_filled(observed), max(RANKS), rng=0)
    for rank in RANKS:
        basis = right[-rank:].T
        fit = (left[:, -rank:] * values[-rank:]) @ right[-rank:]
        yield fit
        for _ in range(0 if seen.mean() > 0.9 else 12):
            step = fit + np.where(seen, observed - fit, 0) * np.float32(0.6 / seen.mean())
            basis = np.linalg.qr(step @ basis)[0]
            fit = basis @ (basis.T @ step @ basis) @ basis.T
        yield fit


def neighbourhood_smoothing(observed: np.ndarray) -> Iterator[np.ndarray]:
    """Means over the vertices with the most similar rows, after Zhang, Levina and Zhu (2017)."""
    n, filled, seen = len(observed), _filled(observed), (~np.isnan(observed)).astype("f4")
    order = np.argsort(cdist(*[(filled @ filled)[:, :: n // 200]] * 2, "chebyshev"), axis=1)
    for size in (n // 100, n // 50, n // 25, n // 12):
        near = np.zeros((n, n), "f4")
        np.put_along_axis(near, order[:, :size], 1, axis=1)
        sums, counts = near @ np.nan_to_num(observed), near @ seen
        yield (sums + sums.T) / np.maximum(counts + counts.T, 1)
        yield sums @ near.T / np.maximum(counts @ near.T, 1)


def stress_mds(targets: np.ndarray, start: np.ndarray) -> Iterator[np.ndarray]:
    """Euclidean fits of least squared error on the measured pairs, from the distances `start`."""
    seen, wanted = (~np.isnan(targets)).astype("f4"), np.nan_to_num(targets).astype("f4")
    centred = start**2 - (start**2).mean(0) - (start**2).mean(1)[:, None] + (start**2).mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    for dimensions in (2, 3, 6, 16):
        points = (vectors * np.sqrt(np.abs(values)))[:, -dimensions:]
        for _ in range(20):
            pull = seen - wanted / np.maximum(cdist(points, points), 1e-3)
            points += (pull @ points - pull.sum(1)[:, None] * points) / seen.sum(1)[:, None]
        yield cdist(points, points)


def isomap(start: np.ndarray, window: float) -> Iterator[np.ndarray]:
    """Shortest paths over the pairs that the distances `start` put well inside the window."""
    for reach in (0.5, 0.8):
        for toll in (0.01, 0.04, 0.08):
            hops = np.where(start < reach * window, start + toll, np.inf)
            yield np.minimum(shortest_path(hops, "FW", directed=False), 1)
