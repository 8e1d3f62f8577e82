"""The fuzzy window oracle: two vertices are certified as close if some window holds both."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record


@record
class Oracle:
    """Row z of `windows` lists the members of W_z, each with a weight, which the paper has as 1.

    `home` is the window in which a search from each vertex stays, or -1 if none holds it.
    `pairs` is a user's own table, in bits; the windows are then cliques of it.
    """

    windows: csr_array
    home: np.ndarray
    pairs: np.ndarray | None = None

    def around(self, v: int) -> tuple[np.ndarray, bool]:
        """Return where to search from `v`, and whether any set there is certified.

        Vertices that no window holds are searched among themselves, so that a region which
        round one missed is not lost for good.
        """
        z = int(self.home[v])
        if z < 0:
            return self.home < 0, False
        inside, (start, stop) = np.zeros(len(self.home), bool), self.windows.indptr[z : z + 2]
        inside[self.windows.indices[start:stop]] = True
        return inside, True

    def votes(self, rows: slice) -> csr_array:
        """Return the certified pairs of some vertices, with ``sum over z of W[z,u] W[z,v]``."""
        return self._memberships[rows] @ self.windows

    def table(self) -> np.ndarray:
        """Return the verdict on every pair, for a working subset that is small."""
        if self.pairs is not None:
            return np.unpackbits(self.pairs, axis=1, count=len(self.pairs)).astype(bool)
        return self.votes(slice(None)).toarray() > 0

    @cached_property
    def _memberships(self) -> csr_array:
        return self.windows.T.tocsr()


def from_windows(inside: np.ndarray | csr_array, preferred: np.ndarray) -> Oracle:
    """Take vertices x windows. A vertex's home is its `preferred` window, if that holds it."""
    member = csr_array(inside, dtype=np.float32)
    member.sort_indices()
    (v, z), home = member.tocoo().coords, np.full(len(preferred), -1)
    held = np.diff(member.indptr) > 0
    home[held] = z[member.indptr[:-1][held]]
    home[v[z == preferred[v]]] = z[z == preferred[v]]
    return Oracle(member.T.tocsr(), home)


def from_pairs(pairs: np.ndarray) -> Oracle:
    """Cover a symmetric table of verdicts with cliques, each grown round a homeless vertex."""
    size, bits = len(pairs), np.packbits(pairs, axis=1)
    home, windows = np.full(size, -1), list[np.ndarray]()
    for z in range(size):
        if home[z] >= 0:
            continue
        # Vertices with the most similar verdicts are the nearest, and keep the clique round.
        near = np.flatnonzero(pairs[z])
        near = near[np.argsort(np.bitwise_count(bits[near] ^ bits[z]).sum(1), kind="stable")]
        allowed, clique = pairs[z].copy(), [z]
        for v in near[near != z]:
            if allowed[v]:
                allowed &= pairs[v]
                clique.append(v)
        inner = np.array(clique[: (len(clique) + 1) // 2])
        home[inner[home[inner] < 0]] = len(windows)
        windows.append(np.isin(np.arange(size), clique))
    return Oracle(csr_array(np.array(windows), dtype=np.float32), home, bits)
