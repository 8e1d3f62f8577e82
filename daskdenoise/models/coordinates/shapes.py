"""Distances in a space of even curvature. The `radius` is 0 if it is flat, negative if hyperbolic.

A point has free coordinates, which a fit may move at will, and is lifted from those onto a sphere
or a hyperboloid. The distance is then a function of the chord between two lifted points.
"""

import numpy as np

# Radii tried for a start, as shares of the largest distance.
RADII = {
    "sphere": np.array([1.0, 1.1, 1.3, 1.7, 2.5]) / np.pi,
    "hyperbolic": -np.array([0.1, 0.16, 0.25, 0.5]),
}
# A start puts no pair farther apart than this, or one far vertex would overflow it.
MOST_RADII = 20.0


def lifted(points: np.ndarray, radius: float) -> np.ndarray:
    squares = np.einsum("vd,vd->v", points, points)[:, None] if radius else 0
    if radius > 0:
        return points * (radius / np.sqrt(squares + 1e-300))
    return np.hstack([points, np.sqrt(radius**2 + squares)]) if radius else points


def signs(width: int, radius: float) -> np.ndarray:
    """Return how each of so many lifted axes counts in a squared chord."""
    return np.where((np.arange(width) == width - 1) & (radius < 0), -1.0, 1.0)


def bent(chords: np.ndarray, radius: float) -> np.ndarray:
    """Return the distances that belong to some chords."""
    if radius > 0:
        return 2 * radius * np.arcsin(np.minimum(chords / (2 * radius), 1))
    return 2 * radius * np.arcsinh(chords / (2 * radius)) if radius else chords


def bending(chords: np.ndarray, radius: float) -> np.ndarray | float:
    """Return the slope of `bent`."""
    if not radius:
        return 1.0
    return 1 / np.sqrt(np.maximum(1 - chords**2 / (4 * radius * abs(radius)), 1e-6))


def lowered(vectors: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    """Turn gradients in the lifted axes, n x ... x width, into those in the free coordinates."""
    if not radius:
        return vectors
    points = points.reshape(len(points), *[1] * (vectors.ndim - 2), -1)
    squares = (points**2).sum(-1, keepdims=True) + 1e-300
    if radius > 0:
        along = (vectors * points).sum(-1, keepdims=True) / squares
        return (vectors - along * points) * (radius / np.sqrt(squares))
    return vectors[..., :-1] + vectors[..., -1:] * points / np.sqrt(radius**2 + squares)


def classical_scaling(
    between: np.ndarray, to_landmarks: np.ndarray, dimensions: int, radius: float = 0.0
) -> np.ndarray:
    """Return free coordinates, strongest axis first, from distances among and to landmarks."""
    if radius > 0:
        gram, rows = (radius**2 * np.cos(d / radius) for d in (between, to_landmarks))
    elif radius < 0:
        radii = (np.minimum(-d / radius, MOST_RADII) for d in (between, to_landmarks))
        gram, rows = (-(radius**2) * np.cosh(d) for d in radii)
    else:
        means = (between**2).mean(0)
        gram = -(between**2 - means - means[:, None] + means.mean()) / 2
        rows = (means - to_landmarks**2) / 2
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > 1e-9 * max(values[-1], 0) + 1e-300)[::-1]
    kept = kept[: dimensions + (radius > 0)]
    points = rows @ (vectors[:, kept] / np.sqrt(values[kept]))
    if radius < 0 and values[0] < 0:  # The distance from the centre is better known than the rest.
        time = np.abs(rows @ vectors[:, 0]) / np.sqrt(-values[0])
        wanted = np.sqrt(np.maximum(time**2 - radius**2, 0))
        points *= (wanted / (np.linalg.norm(points, axis=1) + 1e-300))[:, None]
    return points
