"""Vertex effects that follow position, and a prior that keeps them small.

An effect that varies smoothly over the space trades against the geometry almost freely, so the
slightest misfit would decide it. Effects that are independent of position have little such trend.
"""

import numpy as np
from scipy.sparse import csr_array

# A trend's prior precision, over that of a single effect, for each vertex of the graph. Chance
# leaves less of a trend among more vertices.
PRECISION_PER_VERTEX = 0.12
# What neighbours share counts for this much, beside 1 for the trend with centrality.
SHARED_WEIGHT = 0.2
# A neighbourhood has this share of the vertices, and at least this many.
NEIGHBOURS_SHARE, FEWEST_NEIGHBOURS = 0.1, 6
# Points have a mean square of 1. One that lies far out counts as if it had this.
FARTHEST = 4.0
# An effect counts as at most this many standard deviations.
LARGEST_Z = 3.0


class Trends:
    """The penalty is ``(c . a)^2 + w |N a|^2`` for effects a.

    Here c is the vertices' squared distance from the centre, standardised, and N averages over
    each one's neighbours.
    """

    def __init__(self, points: np.ndarray, spreads: np.ndarray) -> None:
        n, squares = len(points), (points**2).sum(1)
        central = np.minimum(squares + spreads, FARTHEST)
        central -= central.mean()
        self._central = central / (np.linalg.norm(central) + 1e-300)
        count = min(max(FEWEST_NEIGHBOURS, round(NEIGHBOURS_SHARE * n)), n - 1)
        nearest = np.argpartition(squares - 2 * points @ points.T, count, axis=1)[:, :count]
        rows = np.full(n * count, 1 / count), nearest.ravel(), count * np.arange(n + 1)
        self._average = csr_array(rows, shape=(n, n))
        self._spread_back = self._average.T

    def pull(
        self, effects: np.ndarray, variance: float, information: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the prior's gradient, and its precision, at most a usual `information`."""
        precision = min(PRECISION_PER_VERTEX * len(effects) / variance, np.median(information))
        limit = LARGEST_Z * variance**0.5
        effects = np.clip(effects - effects.mean(), -limit, limit)
        shared = SHARED_WEIGHT * (self._spread_back @ (self._average @ effects))
        return -precision * (self._central * (self._central @ effects) + shared), precision
