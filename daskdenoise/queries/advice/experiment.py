"""What a result says of its experiment: the pairs that were measured, and those that can be."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.fit.stored import Contents
from daskdenoise.graph.tiles import with_values
from daskdenoise.queries.advice.sides import sides_of


class Experiment:
    """`listed` is symmetric, and holds each stored pair's weight over that of an average one.

    `informative` is the same without censored pairs. The list is `whole` unless the result is too
    large or too old to hold its measurements, or the zeros of the vertices in `filled` are implied.
    """

    def __init__(self, contents: Contents) -> None:
        answer, held = contents.answer, contents.measurements
        n, observation = answer.n, answer.observation
        self.n, self.filled = n, np.zeros(n, bool)
        self.listed = self.informative = csr_array((n, n), dtype=np.float32)
        self.weighted = bool(held and "weights" in held.pairs.columns)
        if held:
            table, columns = held.pairs, held.pairs.columns
            weights = np.ones(len(table.indices), np.float32)
            if self.weighted:
                weights = columns["weights"] / np.float32(observation.noise.values.repeats)
            stored = csr_array((weights, table.indices, table.indptr), (n, n))
            self.listed = self.informative = stored.maximum(stored.T)
            bounds = observation.bounds(
                observation.scaled(columns["values"]), columns.get("bounds")
            )
            if bounds is not None:
                stored = with_values(stored, weights * (bounds == 0))
                self.informative = stored.maximum(stored.T)
            self.filled[[] if held.zero_for is None else held.zero_for] = True
        self.complete = bool(held and held.complete)
        self.whole = self.complete and not self.filled.any()
        known = answer.degree
        self.degree = _degree(contents) if known is None else known.astype(float)
        # Probes look like servers, but their source has every pair.
        probed = bool(contents.report["settings"].get("probes"))
        self.clients, self.servers_pair = (
            (np.zeros(n, bool), True) if probed else sides_of(with_values(self.listed, 1.0))
        )

    def possible(self, u: np.ndarray | int, v: np.ndarray) -> np.ndarray:
        """Mark the pairs that the design allows. The vertices broadcast."""
        clients = 1 * self.clients[u] + self.clients[v]
        return (u != v) & (clients < 2) & ((clients == 1) | self.servers_pair)

    def partners(self, client: bool) -> np.ndarray:
        """Return the vertices against which a client, or a server, can be measured."""
        return np.flatnonzero(~self.clients if client else self.clients | self.servers_pair)

    @property
    def size(self) -> int:
        """The number of pairs that the design allows."""
        clients = int(self.clients.sum())
        servers = self.n - clients
        return clients * servers + self.servers_pair * servers * (servers - 1) // 2

    @property
    def sides(self) -> str:
        """The two sides in words, if there are any."""
        if not (clients := int(self.clients.sum())):
            return ""
        return f"{clients:,} vertices are measured only against the other {self.n - clients:,}"

    def times(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return how often each pair is known to have been measured."""
        found = self.listed[u, v] if len(u) else np.zeros(0)
        return np.where(found > 0, found, 1.0 * (self.filled[u] | self.filled[v]))

    def likely_times(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the same, or where the result lacks measurements, what the degrees suggest."""
        if self.complete:
            return self.times(u, v)
        return np.minimum(self.degree[u] * self.degree[v] / self.degree.sum(), 1)


def _degree(contents: Contents) -> np.ndarray:
    """An older result has no counts, but its preview shows the share of pairs measured."""
    share = np.mean(~np.isnan(contents.preview.observed))
    return np.full(contents.answer.n, max(share * contents.answer.n, 1))
