"""Pairs set aside from the working sample, on which every choice is judged."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, triu

from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.tiles import DenseTile, SparseTile, Tile
from daskdenoise.model.records import record

# A small graph gives up more than the usual share, to have enough pairs to choose on.
SHARE, LARGEST_SHARE, ENOUGH_PAIRS = 0.05, 0.15, 3000


@record
class Pairs:
    """Measurements of the pairs ``(u[i], v[i])``, sorted by u. Each stands for `weight` pairs."""

    u: np.ndarray
    v: np.ndarray
    values: np.ndarray
    weight: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.u[which], self.v[which], self.values[which], self.weight[which])

    def thinned(self, most: int) -> "Pairs":
        """Return at most `most` of the pairs, evenly spread."""
        return self.take(slice(None, None, max(1, -(-len(self.u) // most))))

    def mean(self, values: np.ndarray) -> float:
        return float(self.weight @ values / self.weight.sum()) if len(values) else float("nan")


def draw_pairs(tile: Tile, share: float, rng: np.random.Generator) -> Pairs:
    """Draw about a share of a square tile's measured pairs; unstored zeros are drawn sparingly."""
    n = len(tile.targets)
    if isinstance(tile, DenseTile):
        u, v = _random_pairs(n, share, rng)
        values = tile.values[u, v].astype(float)
        return Pairs(u, v, values, np.ones(len(u))).take(~np.isnan(values))
    upper = triu(tile.values, 1, "coo")
    drawn = rng.random(upper.nnz) < share
    u, v = upper.row[drawn].astype(np.int64), upper.col[drawn].astype(np.int64)
    pairs = Pairs(u, v, upper.data[drawn].astype(float), np.ones(len(u)))
    if tile.absent == "missing":
        return pairs
    zero_share = min(share, 4 * max(len(u), ENOUGH_PAIRS) / n**2)
    zero_u, zero_v = _random_pairs(n, zero_share, rng)
    zero = ~np.isin(zero_u * n + zero_v, upper.row.astype(np.int64) * n + upper.col)
    pairs = Pairs(
        np.concatenate([u, zero_u[zero]]),
        np.concatenate([v, zero_v[zero]]),
        np.concatenate([pairs.values, np.zeros(zero.sum())]),
        np.concatenate([pairs.weight, np.full(zero.sum(), share / zero_share)]),
    )
    return pairs.take(np.argsort(pairs.u, kind="stable"))


def hold_out(tile: Tile, counts: np.ndarray, informative: float, seed: int) -> tuple[Tile, Pairs]:
    """Split a square tile into the rest and held-out pairs.

    `counts` are its vertices' measured pairs, and `informative` the pairs in all that say anything.

    Where absent pairs are zeros, a held-out edge becomes a zero and the other edges grow to make
    up for it, since a mask over the zeros would not be sparse.
    """
    n = len(tile.targets)
    share = float(np.clip(ENOUGH_PAIRS / max(informative, 1), SHARE, LARGEST_SHARE))
    held = draw_pairs(tile, share, stream(seed, "held out"))
    # A vertex keeps its pairs if it would be left with none.
    spare = counts > np.bincount(np.append(held.u, held.v), minlength=n)
    held = held.take(spare[held.u] & spare[held.v])
    if isinstance(tile, DenseTile):
        values = tile.values.copy()
        values[held.u, held.v] = values[held.v, held.u] = np.nan
        return replace(tile, values=values, complete=False), held
    return _without(tile, held, 1 / (1 - share) if tile.absent == "zero" else 1), held


def _without(tile: SparseTile, held: Pairs, growth: float) -> SparseTile:
    n, stored = len(tile.targets), tile.values.tocoo()
    keys = np.minimum(stored.row, stored.col).astype(np.int64) * n
    kept = ~np.isin(keys + np.maximum(stored.row, stored.col), held.u * n + held.v)
    data = stored.data[kept] * np.float32(growth)
    return replace(tile, values=csr_array((data, (stored.row[kept], stored.col[kept])), (n, n)))


def _random_pairs(n: int, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair u < v with probability `share`, without visiting the others."""
    expected = share * n * n
    flat = np.cumsum(rng.geometric(min(share, 1), int(expected + 6 * expected**0.5) + 8)) - 1
    u, v = np.divmod(flat, n)
    return u[u < v], v[u < v]
