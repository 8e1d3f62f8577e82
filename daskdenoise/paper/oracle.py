"""The fuzzy window oracle: two vertices are certified as close if some window holds both."""

import numpy as np

from daskdenoise.config.records import record


@record
class Oracle:
    """Over the positions of a working subset. Bit z of row v of `masks` says that v is in W_z.

    `home` is the window in which a search from each vertex stays, or -1 if none holds it.
    `pairs` is a user's own table, in bits; the windows are then cliques of it.
    """

    masks: np.ndarray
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
        return (self.masks[:, z // 8] & (128 >> z % 8)) > 0, True

    def table(self) -> np.ndarray:
        """Return the verdict on every pair, for a working subset that is small."""
        if self.pairs is not None:
            return np.unpackbits(self.pairs, axis=1, count=len(self.pairs)).astype(bool)
        return np.array([(self.masks & row).any(1) for row in self.masks])


def from_windows(inside: np.ndarray, preferred: np.ndarray) -> Oracle:
    """Pack vertices x windows. A vertex's home is its `preferred` window, if that holds it."""
    size, count = inside.shape
    home = np.full(size, -1)
    if count:
        fits = (preferred >= 0) & inside[np.arange(size), preferred]
        home = np.where(fits, preferred, np.where(inside.any(1), inside.argmax(1), -1))
    return Oracle(np.packbits(inside, axis=1), home)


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
    return Oracle(np.packbits(np.array(windows).T, axis=1), home, bits)
