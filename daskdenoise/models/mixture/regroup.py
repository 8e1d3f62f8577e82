"""Hard clusters of any number, from coordinates or from an earlier fit."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from daskdenoise.graph.tiles import slices
from daskdenoise.metric.chaining import far_apart
from daskdenoise.metric.mixing import hard_weights
from daskdenoise.models.mixture.member import Mixture

M = TypeVar("M", bound=Mixture)
DIMENSIONS = 24
LLOYD_ROUNDS = 6
# k-means runs on this many points per cluster at most; the rest take the nearest centroid.
POINTS_PER_CLUSTER, FEWEST_POINTS = 60, 1000
# With few clusters a poor start matters, and another is cheap: this many are seeded in all.
RESTARTED = 64
# Few enough that their distances to the centroids stay in cache.
ASSIGNED_AT_ONCE = 256


def kmeans(points: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Return a label for each point, numbered without gaps. Duplicates can leave fewer clusters."""
    pool = rng.permutation(len(points))
    fitted = points[pool[: max(POINTS_PER_CLUSTER * clusters, FEWEST_POINTS)]]
    tries = (
        _lloyd(fitted, clusters, rng)
        for _ in range(max(1, min(RESTARTED, len(points) // 2) // clusters))
    )
    return _nearest(points, min(tries, key=lambda found: found[0])[1])


def _lloyd(points: np.ndarray, clusters: int, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """Return the squared error, and the centroids."""
    centroids, width = points[far_apart(points, clusters, rng)], points.shape[1]
    for _ in range(LLOYD_ROUNDS):
        labels = _nearest(points, centroids)
        cells = (labels[:, None] * width + np.arange(width)).ravel()
        old, sums = centroids, np.bincount(cells, points.ravel()).reshape(-1, width)
        if np.array_equal(centroids := sums / np.bincount(labels)[:, None], old):
            break
    return float(np.float32(((points - centroids[labels]) ** 2).sum())), centroids


def _nearest(points: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    halves = (centroids**2).sum(1) / 2
    parts = (points[rows] for rows in slices(len(points), ASSIGNED_AT_ONCE))
    labels = np.concatenate([(halves - part @ centroids.T).argmin(1) for part in parts])
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def coordinates(mixture: Mixture) -> np.ndarray:
    """Return the principal components of the vertices' fitted profiles.

    With multiplicative effects, profiles are compared by the roots of their shares. Otherwise the
    few busiest cells, and what the effect leaves of a vertex's total, would decide everything.
    """
    mixes = mixture.mixes
    share = mixes.sum(0)
    share /= share.sum()
    profiles, contacts = mixture.centres, np.ptp(mixture.scale) > 0
    if contacts:
        mass = np.maximum(profiles, 0) * (mixes.T @ mixture.scale)
        profiles = np.sqrt(mass / (mass.sum(1, keepdims=True) + 1e-300))
    profiles = (profiles - share @ profiles) * (1 if contacts else np.sqrt(share))
    axes = np.linalg.eigh(profiles.T @ (profiles * share[:, None]))[1][:, -DIMENSIONS:]
    return mixes @ (profiles @ axes)


def regroup(mixture: M, points: np.ndarray, clusters: int, rng: np.random.Generator) -> M:
    """Return hard clusters of the placed vertices, with the means that the old fit gives them."""
    placed = mixture.placed
    labels = np.full(len(placed), -1)
    labels[placed] = kmeans(points[placed], clusters, rng)
    members = hard_weights(labels, labels.max() + 1)
    (rows, cols), size = mixture.weights.tocoo().coords, mixture.clusters
    sums = np.bincount(labels[rows] * size + cols, mixture.weights.data, members.shape[1] * size)
    blend = sums.reshape(-1, size) / np.bincount(labels[placed])[:, None]
    return replace(mixture, weights=members, centres=blend @ mixture.centres @ blend.T)
