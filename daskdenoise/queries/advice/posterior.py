"""A linear Gaussian model of a result's errors, in which pairs are chosen one at a time.

The error of a pair's distance is ``g(u,v) . x[u] + g(v,u) . x[v] + detail``, where ``x[u]`` is the
error of a vertex's place, with covariance ``C[u]``, and `g` is the gradient of the distance. An aim
is a loss ``sum(w * variance)`` over pairs. Measuring a pair takes off it, on average,

    gain = (b(u,v) + b(v,u) + w t (t + 2 a)) / (a + r)

    a      = g(u,v)' C[u] g(u,v) + g(v,u)' C[v] g(v,u)      what the ends give the pair's variance
    b(u,v) = g(u,v)' C[u] M[u] C[u] g(u,v)                  what the other pairs of u gain
    M[u]   = sum(w g g') over the pairs of u

with `t` the variance of the detail, and `r` that of a measurement about the fit. This is greedy
A-optimal design, with the vertices taken as independent. A chosen pair shrinks `C` at both ends
along its own direction, so a pair that would tell the same loses its gain.

The gain is multiplied by the result's own variance for the pair over the model's, which brings in
what rival fits know, and by the chance that the measurement is not censored. It is divided by
``1 + k[u] / (degree[u] + median degree) + the same for v``, where `k` counts a vertex's chosen
pairs: those share any error of that vertex which the map cannot show.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daskdenoise.queries.advice.layout import Layout

# Beyond this ratio, the result's variance has a cause that the model would not see go away.
MAX_VARIANCE_RATIO = 4.0


class Ends:
    """Both ends of some pairs, by vertex. End `i` of pair `p` has the place ``i * pairs + p``."""

    def __init__(self, u: np.ndarray, v: np.ndarray, n: int) -> None:
        owner = np.append(u, v)
        self._order = np.argsort(owner, kind="stable")
        self._starts = np.append(0, np.cumsum(np.bincount(owner, minlength=n))).tolist()
        self.partner = np.append(v, u)

    def of(self, vertex: int) -> np.ndarray:
        return self._order[self._starts[vertex] : self._starts[vertex + 1]]


def second_moments(layout: Layout, partners: Iterator[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return ``sum(weight * g g^T)`` for each vertex, given its partners and their weights."""
    found = np.empty((len(layout.points), len(layout.prior), len(layout.prior)))
    for vertex, (others, weights) in enumerate(partners):
        gradients = layout.gradients(vertex, others)
        found[vertex] = (gradients.T * weights) @ gradients
    return found


class Options(NamedTuple):
    """Pairs that may be chosen, with their `residual` r, `detail` t and `importance` w.

    `variance` is the result's. `exposed` is the fit's share in the distance, beside that of earlier
    measurements. A new one has the `chance` of telling anything, and the share `locality` of what
    it tells serves the aim.
    """

    u: np.ndarray
    v: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    detail: np.ndarray
    exposed: np.ndarray
    importance: np.ndarray
    locality: np.ndarray
    chance: np.ndarray


class Posterior:
    """Each vertex has a `covariance` C, which changes as pairs are taken, and a `loss` M."""

    def __init__(
        self,
        layout: Layout,
        covariance: np.ndarray,
        loss: np.ndarray,
        options: Options,
        degree: np.ndarray,
    ) -> None:
        self._layout, self.options = layout, options
        self._covariance, self._loss = covariance, loss
        self._ends, self._size = Ends(options.u, options.v, len(loss)), len(options.u)
        # For each end: the variance that it gives its pair, and its loss that is tied to that.
        self._variance, self._shared = np.zeros((2, 2 * self._size))
        for vertex in range(len(loss)):
            self._refresh(vertex)
        modelled = options.exposed * (
            options.exposed * self._variance.reshape(2, -1).sum(0) + options.detail
        )
        ratio = options.variance / modelled
        self._scale = np.clip(ratio, 1 / MAX_VARIANCE_RATIO, MAX_VARIANCE_RATIO)
        self._scale *= options.locality * options.chance
        self._wear, self._step = np.zeros(len(loss)), 1 / (degree + max(np.median(degree), 1))
        self._gain = np.full(self._size, np.inf)
        self._lower_gains(np.arange(self._size))

    def take(self, pair: int) -> None:
        """Update both ends as if the pair had been measured."""
        options = self.options
        total = self._variance[pair] + self._variance[pair + self._size] + options.residual[pair]
        ends = options.u[pair], options.v[pair]
        for vertex, other in ends, ends[::-1]:
            moved = self._covariance[vertex] @ self._layout.gradients(vertex, np.array([other]))[0]
            self._covariance[vertex] -= np.outer(moved, moved) * (options.chance[pair] / total)
            self._wear[vertex] += self._step[vertex]
        self._gain[pair] = -np.inf
        self._lower_gains(np.concatenate([self._refresh(vertex) for vertex in ends]) % self._size)

    def best_first(self) -> Iterator[int]:
        """Take and yield the pair of greatest gain, until none is left."""
        heap = [(-np.inf, vertex) for vertex in range(len(self._loss))]
        while heap:
            bound, vertex = heapq.heappop(heap)
            pairs = self._ends.of(vertex) % self._size
            if not len(pairs) or self._gain[best := pairs[self._gain[pairs].argmax()]] == -np.inf:
                continue
            gain = float(self._gain[best])
            heapq.heappush(heap, (-gain, vertex))
            if gain >= -bound:  # Gains only fall, so no other vertex has a better pair.
                self.take(best)
                yield int(best)

    def _refresh(self, vertex: int) -> np.ndarray:
        ends = self._ends.of(vertex)
        gradients = self._layout.gradients(vertex, self._ends.partner[ends])
        moved = gradients @ self._covariance[vertex]
        self._variance[ends] = np.maximum(np.einsum("ij,ij->i", moved, gradients), 0)
        self._shared[ends] = np.einsum("ij,ij->i", moved @ self._loss[vertex], moved)
        return ends

    def _lower_gains(self, pairs: np.ndarray) -> None:
        options, other = self.options, pairs + self._size
        variance = self._variance[pairs] + self._variance[other]
        detail = options.detail[pairs]
        direct = (
            options.importance[pairs] * detail * (detail + 2 * options.exposed[pairs] * variance)
        )
        removed = self._shared[pairs] + self._shared[other] + direct
        worn = 1 + self._wear[options.u[pairs]] + self._wear[options.v[pairs]]
        gain = self._scale[pairs] * removed / (worn * (variance + options.residual[pairs]))
        self._gain[pairs] = np.minimum(self._gain[pairs], gain)
