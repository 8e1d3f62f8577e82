"""Pairs set aside from the working sample, on which every choice is judged."""

from dataclasses import replace
from typing import Any

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import ONCE, SIDES, DenseTile, SparseTile, Tile, map_values

# A small graph gives up more than the usual share, and then does so in several folds, to have
# enough pairs to choose on. Each fold costs a fit, so folds times vertices are limited too.
SHARE, LARGEST_SHARE, ENOUGH_PAIRS, FOLDED_VERTICES = 0.05, 0.125, 3000, 1500
# More than four folds are made only to reach this many held-out pairs.
FEW_PAIRS = 300


@record
class Pairs:
    """Measurements of the pairs ``(u[i], v[i])``, mostly in runs of one u.

    Each stands for `multiple` pairs of the graph. The last three are the sides of a tile.
    """

    u: np.ndarray
    v: np.ndarray
    values: np.ndarray
    multiple: np.ndarray
    weights: np.ndarray | None = None
    bounds: np.ndarray | None = None
    scatter: np.ndarray | None = None

    def take(self, which: np.ndarray | slice) -> "Pairs":
        return replace(self, **{k: v[which] for k, v in vars(self).items() if v is not None})

    def thinned(self, most: int) -> "Pairs":
        """Return at most `most` of the pairs, evenly spread."""
        return self.take(thinning(len(self.u), most))

    def mean(self, values: np.ndarray) -> float:
        return float(self.multiple @ values / self.multiple.sum()) if len(values) else float("nan")


def thinning(size: int, most: int) -> slice:
    return slice(None, None, max(1, -(-size // most)))


def quantiles(values: np.ndarray, shares: Any) -> Any:
    """`numpy.quantile`, which spends ten times as long on setting up for a small array."""
    order = np.arange(values.size)
    return np.interp(np.multiply(shares, values.size - 1), order, np.sort(values, axis=None))


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `numpy.argsort` of 32-bit numbers. Sorting them with their places is far faster."""
    if keys.dtype == np.float32:  # Its bits rise with it, but for the negative ones.
        bits = (keys + np.float32(0)).view(np.int32)
        keys = bits ^ ((bits >> 31) & 0x7FFFFFFF)
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def pair_keys(u: np.ndarray, v: np.ndarray, n: int) -> np.ndarray:
    """Return one number for each pair among `n` vertices, the same in both directions."""
    return np.minimum(u, v).astype(np.int64) * n + np.maximum(u, v)


def join_pairs(parts: list[Pairs]) -> Pairs:
    names = [name for name, column in vars(parts[0]).items() if column is not None]
    return Pairs(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})


def stored_pairs(tile: Tile) -> Pairs:
    """Return each measured pair that a square tile stores, once."""
    if isinstance(tile, DenseTile):
        return _at(tile, *np.nonzero(np.triu(~np.isnan(tile.values), 1)))
    return _stored_at(tile, *_upper(tile))


def _upper(tile: SparseTile) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the place of each stored value above the diagonal."""
    rows = tile.values.tocoo().row
    at = np.flatnonzero(rows < tile.values.indices)
    return rows[at].astype(np.int64), at


def _stored_at(tile: SparseTile, u: np.ndarray, at: np.ndarray) -> Pairs:
    sides = (None if (side := getattr(tile, name)) is None else side[at] for name in SIDES)
    v, values = tile.values.indices[at].astype(np.int64), tile.values.data[at].astype(float)
    return Pairs(u, v, values, np.ones(len(u)), *sides)


def _at(tile: DenseTile, u: np.ndarray, v: np.ndarray) -> Pairs:
    sides = (None if (side := getattr(tile, name)) is None else side[u, v] for name in SIDES)
    return Pairs(u, v, tile.values[u, v].astype(float), np.ones(len(u)), *sides)


def draw_pairs(
    tile: Tile, share: float, rng: np.random.Generator, order: np.ndarray | None = None
) -> Pairs:
    """Draw about a share of a square tile's measured pairs; unstored zeros are drawn sparingly."""
    n = len(tile.targets)
    if isinstance(tile, DenseTile):
        u, v = _random_pairs(n, share, rng)
        if order is not None:
            u, v = np.sort([order[u], order[v]], axis=0)
        pairs = _at(tile, u, v)
        return pairs.take(~np.isnan(pairs.values))
    rows, at = _upper(tile)
    drawn = np.flatnonzero(rng.random(len(at)) < share)
    pairs = _stored_at(tile, rows[drawn], at[drawn])
    if tile.absent == "missing":
        return pairs
    zero_share = min(share, 4 * max(len(pairs.u), ENOUGH_PAIRS) / n**2)
    u, v = _random_pairs(n, zero_share, rng)
    zero = ~among(u * n + v, rows * n + tile.values.indices[at])
    count = int(zero.sum())
    sides = np.ones(count, "f4"), np.zeros(count, np.int8), np.full(count, ONCE, "f4")
    zeros = Pairs(u[zero], v[zero], np.zeros(count), np.full(count, share / zero_share), *sides)
    pairs = join_pairs([pairs, zeros])
    return pairs.take(stable_order(pairs.u))


def plan_folds(n: int, informative: float) -> tuple[float, int]:
    """Return the share held out at once, and the folds, for so many pairs that say anything."""
    wanted = ENOUGH_PAIRS / max(informative, 1)
    share = float(np.clip(wanted, SHARE, LARGEST_SHARE))
    most = max(4, FEW_PAIRS / (share * max(informative, 1)))
    return share, max(1, round(min(wanted / share, 1 / share, FOLDED_VERTICES / n, most)))


def hold_out(
    tile: Tile,
    counts: np.ndarray,
    informative: float,
    seed: int,
    fold: int = 0,
    order: np.ndarray | None = None,
) -> tuple[Tile, Pairs]:
    """Split a square tile, whose vertices have `counts` pairs, into the rest and held-out pairs.

    Where absent pairs are zeros, a held-out edge becomes a zero and the other edges grow to make
    up for it, since a mask over the zeros would not be sparse. From a dense tile, pairs are drawn
    as if its vertices stood in this `order`.
    """
    n = len(tile.targets)
    share, folds = plan_folds(n, informative)
    held = draw_pairs(tile, share * folds, stream(seed, "held out"), order)
    if folds > 1:
        held = held.take(stream(seed, "folds").permutation(len(held.u)) % folds == fold)
    # A vertex keeps its pairs if it would be left with none.
    spare = counts > np.bincount(np.append(held.u, held.v), minlength=n)
    held = held.take(spare[held.u] & spare[held.v])
    if isinstance(tile, DenseTile):
        values = tile.values.copy()
        values[held.u, held.v] = values[held.v, held.u] = np.nan
        return replace(tile, values=values, complete=False), held
    u, v = tile.values.tocoo().coords
    rest = tile.only(~among(pair_keys(u, v, n), held.u * n + held.v))
    growth = np.float32(1 / (1 - share) if tile.absent == "zero" else 1)
    return map_values(rest, lambda values: values * growth), held


def hashed(keys: np.ndarray, bits: int) -> np.ndarray:
    """Spread 64-bit keys evenly over the numbers under ``2^bits``, by Fibonacci hashing."""
    mixed = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(64 - bits)).view(np.int64)


def among(keys: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """`numpy.isin` for 64-bit keys, without sorting them. A hash rules out most at once."""
    bits = (4 * len(listed)).bit_length() + 1
    marks, listed = np.zeros(1 << bits, bool), np.append(np.sort(listed), -1)
    marks[hashed(listed, bits)] = True
    at = np.flatnonzero(found := marks[hashed(keys, bits)])
    found[at] = listed[np.searchsorted(listed[:-1], keys[at])] == keys[at]
    return found


def _random_pairs(n: int, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair u < v with probability `share`, without visiting the others."""
    expected = share * n * n
    flat = np.cumsum(rng.geometric(min(share, 1), int(expected + 6 * expected**0.5) + 8)) - 1
    u, v = np.divmod(flat, n)
    return u[u < v], v[u < v]
