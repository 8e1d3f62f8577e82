"""Metric graphs: points along edges, at the length of the shortest path between them."""

import numpy as np


class Network:
    """Edges are (node, node, length). A point is (edge, distance from the edge's first node)."""

    def __init__(self, edges: list[tuple[int, int, float]]) -> None:
        self.ends = np.array([edge[:2] for edge in edges]).T
        self.lengths = np.array([edge[2] for edge in edges])
        paths = np.full((self.ends.max() + 1,) * 2, np.inf)
        np.fill_diagonal(paths, 0)
        for a, b, length in edges:
            paths[a, b] = paths[b, a] = min(paths[a, b], length)
        for via in range(len(paths)):
            paths = np.minimum(paths, paths[:, via, None] + paths[via])
        self.paths = paths

    def place(self, u: np.ndarray) -> np.ndarray:
        """Spread points evenly by length."""
        starts = np.cumsum(self.lengths) - self.lengths
        along = u[0] * self.lengths.sum()
        edge = np.searchsorted(starts, along, "right") - 1
        return np.array([edge, along - starts[edge]])

    def metric(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shortest = np.where(a[0] == b[0], np.abs(a[1] - b[1]), np.inf)
        for node_a, walk_a in self._exits(a):
            for node_b, walk_b in self._exits(b):
                np.minimum(shortest, (walk_a + walk_b) + self.paths[node_a, node_b], out=shortest)
        return shortest

    def _exits(self, point: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        edge = point[0].astype(int)
        return [(self.ends[0, edge], point[1]), (self.ends[1, edge], self.lengths[edge] - point[1])]
