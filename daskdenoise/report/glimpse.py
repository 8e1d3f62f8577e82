"""The bounded samples of a result that reports show, so that their cost does not grow with n."""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.queries.drawings import Coordinates
from daskdenoise.queries.run_queries import Queries

MAPPED = 4000  # About a megabyte of the page.
NEIGHBOURS = 6
_ROWS = 256


class Glimpse(NamedTuple):
    """Square matrices for the few vertices whose measurements a result keeps."""

    measured: np.ndarray
    expected: np.ndarray
    distances: np.ndarray
    stderr: np.ndarray
    certified: np.ndarray


class Chart(NamedTuple):
    """A flat map. `nearest` holds rows of `points`; where `distances` is inf there is none."""

    vertices: np.ndarray
    points: Coordinates
    parts: int
    nearest: np.ndarray
    distances: np.ndarray
    stderr: np.ndarray
    measured: np.ndarray

    def unsureness(self) -> np.ndarray:
        """Return each vertex's mean standard error to its neighbours."""
        found = np.isfinite(self.distances) & np.isfinite(self.stderr)
        return np.where(found, self.stderr, 0).sum(1) / np.maximum(found.sum(1), 1)


def glimpse(result: Queries) -> Glimpse:
    preview, sparsity = result._contents.preview, result._contents.report["settings"]["sparsity"]
    measured = preview.observed / np.float64(sparsity or 1)
    np.fill_diagonal(measured, np.nan)
    queries = result.expected, result.distances, result.stderr, result.certified
    return Glimpse(measured, *(ask(preview.vertices, preview.vertices) for ask in queries))


def chart(result: Queries) -> Chart:
    from daskdenoise.queries.coordinates import coordinates

    placed = np.flatnonzero(result.assignment >= 0)
    vertices = np.sort(stream(0, "map").permutation(placed)[:MAPPED])
    points, parts = coordinates(result._answer, vertices, 2, result.labels)
    k = min(NEIGHBOURS, len(vertices))
    nearest, (distances, stderr, measured) = (
        np.empty((len(vertices), k), int),
        np.empty((3, len(vertices), k)),
    )
    for rows in map(as_slice, spans(len(vertices), _ROWS)):
        block = result.distances(vertices[rows], vertices)
        block[np.isnan(block) | (vertices[rows, None] == vertices)] = np.inf
        best = np.argpartition(block, k - 1, axis=1)[:, :k]
        order = np.argsort(np.take_along_axis(block, best, 1), axis=1, kind="stable")
        nearest[rows] = best = np.take_along_axis(best, order, 1)
        distances[rows] = np.take_along_axis(block, best, 1)
        needed, where = np.unique(best, return_inverse=True)
        for column, ask in (stderr, result.stderr), (measured, result.measured):
            block = ask(vertices[rows], vertices[needed])
            column[rows] = np.take_along_axis(block, where.reshape(best.shape), 1)
    return Chart(vertices, points, parts, nearest, distances, stderr, measured)
