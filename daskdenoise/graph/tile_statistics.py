"""What one look at a tile tells: counts, symmetry, infinite values and connected parts."""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.jit import kernel
from daskdenoise.config.randomness import pair_uniform
from daskdenoise.graph.tiles import DenseTile, Tile, self_pairs, with_values

# Gaps are patterned if, among so many vertices, overlaps vary so many times more than by chance.
COMPARED, PATTERNED = 300, 1.2
# The kernels add up squares in float32, which a larger value would overflow.
LARGEST_VALUE = np.float32(1e16)


class Census(NamedTuple):
    """Per target: its measured, nonzero and infinite pairs. In all: the largest size of a value.

    Summed over a whole matrix, modulo 2^32, `twist` is zero if the matrix is symmetric, and all but
    surely not otherwise. That needs no tile to be read beside its mirror image.
    """

    counts: np.ndarray
    twist: int
    largest: float


def take_census(tile: Tile) -> Census:
    if not isinstance(tile, DenseTile):
        rows = tile.values
        measured = np.diff(rows.indptr)
        nonzero = np.diff(np.append(0, np.cumsum(rows.data != 0))[rows.indptr])
        if tile.absent == "zero":
            measured = np.full(len(measured), len(tile.sources))
            measured[self_pairs(tile)[1]] -= 1
        return Census(
            np.stack([measured, nonzero, 0 * nonzero]), 0, float(np.abs(rows.data).max(initial=0))
        )
    values, own = tile.for_kernel()
    sums = np.zeros((6, len(tile.targets)), np.uint32)
    _count(values.view(np.uint32), own, _keys(tile.sources), sums)
    first, second = _keys(tile.targets)
    twist = (sums[3] * second - sums[4] * first).sum(dtype=np.uint32)
    return Census(
        sums[:3].astype(np.int64), int(twist), float(sums[5].view(np.float32).max(initial=0))
    )


def first_too_large(tile: Tile) -> tuple[int, int]:
    """Return the first pair whose value is infinite, or beyond `LARGEST_VALUE`."""
    if isinstance(tile, DenseTile):
        row, col = np.argwhere(np.abs(tile.to_array()) > LARGEST_VALUE)[0]
    else:
        pairs = tile.values.tocoo()
        at = np.argmax(np.abs(pairs.data) > LARGEST_VALUE)
        row, col = pairs.col[at], pairs.row[at]
    return int(tile.sources[row]), int(tile.targets[col])


def _keys(vertices: np.ndarray) -> np.ndarray:
    return (pair_uniform(0, "symmetry", [[2**32 - 1], [2**32 - 2]], vertices) * 2**32).astype("u4")


@kernel
def _count(bits: np.ndarray, own: np.ndarray, keys: np.ndarray, sums: np.ndarray) -> None:
    word, infinity, missing = np.uint32, np.uint32(0x7F800000), np.uint32(0x7FC00000)
    line = np.empty(bits.shape[1], np.uint32)
    measured, nonzero, infinite, first, second = sums[0], sums[1], sums[2], sums[3], sums[4]
    largest = sums[5]
    for row in range(len(bits)):
        for j in range(len(line)):
            size = word(bits[row, j] & word(0x7FFFFFFF))
            line[j] = missing if size > infinity else (bits[row, j] if size else size)
        if own[row] >= 0:
            line[own[row]] = missing
        for j in range(len(line)):
            measured[j] += word(line[j] != missing)
            nonzero[j] += word((line[j] != missing) & (line[j] != word(0)))
            infinite[j] += word(word(line[j] & word(0x7FFFFFFF)) == infinity)
        for j in range(len(line)):  # Sizes of floats are in the order of their bits.
            size = word(line[j] & word(0x7FFFFFFF))
            largest[j] = size if largest[j] < size < infinity else largest[j]
        first_key, second_key = keys[0, row], keys[1, row]
        for j in range(len(line)):
            mixed = word(word(line[j] ^ word(line[j] >> word(16))) * word(0x7FEB352D))
            mixed = word(mixed ^ word(mixed >> word(15)))
            first[j] += word(mixed * first_key)
            second[j] += word(mixed * second_key)


def joining_pairs(tile: Tile, nonzero: bool) -> np.ndarray:
    """Return pairs, 2 x m, that connect the same vertices as the measured, or nonzero, pairs."""
    if isinstance(tile, DenseTile):
        group, anchor = np.arange(len(tile.targets)), np.full(len(tile.sources), -1)
        _join_rows(*tile.for_kernel(), nonzero, group, anchor)
        heads = np.concatenate([tile.targets, tile.sources[anchor >= 0]])
        return np.stack([heads, tile.targets[np.concatenate([group, anchor[anchor >= 0]])]])
    if tile.absent == "zero" and not nonzero:
        return np.stack([tile.targets, np.full(len(tile.targets), tile.sources[0])])
    pairs = tile.values.tocoo()
    used = pairs.data != 0 if nonzero else slice(None)
    return np.stack([tile.targets[pairs.row[used]], tile.sources[pairs.col[used]]])


@kernel
def _join_rows(
    values: np.ndarray, own: np.ndarray, nonzero: bool, group: np.ndarray, anchor: np.ndarray
) -> None:
    groups = len(group)
    for row in range(len(values)):
        for j in range(len(group)):
            if not abs(values[row, j]) > (0 if nonzero else -1) or j == own[row]:
                continue
            if anchor[row] < 0:
                anchor[row] = j
            kept, merged = group[anchor[row]], group[j]
            if kept != merged:
                groups -= 1
                for k in range(len(group)):
                    group[k] = kept if group[k] == merged else group[k]
            if groups == 1:
                break


def components(pairs: np.ndarray, n: int) -> np.ndarray:
    """Return the number of each vertex's connected part, in the order of their first vertices."""
    roots = _roots(np.ascontiguousarray(pairs, np.int32), np.arange(n))
    return (np.cumsum(roots == np.arange(n), dtype=np.int32) - 1)[roots]


@kernel
def _roots(pairs: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return the first vertex of each vertex's part, by union-find: SciPy takes 4 times as long.

    Each starts with itself `above` it.
    """
    for at in range(pairs.shape[1]):
        a, b = np.int64(pairs[0, at]), np.int64(pairs[1, at])
        while above[a] != a:
            above[a] = above[above[a]]
            a = above[a]
        while above[b] != b:
            above[b] = above[above[b]]
            b = above[b]
        above[max(a, b)] = min(a, b)
    for v in range(len(above)):
        above[v] = above[above[v]]
    return above


def spanning_pairs(parts: list[np.ndarray], n: int) -> np.ndarray:
    """Reduce lists of pairs to fewer than n pairs that connect the same vertices."""
    pairs = np.hstack(parts)
    if 16 * pairs.size < n:  # A stripe of a huge graph must cost by its own size.
        vertices, pairs = np.unique(pairs, return_inverse=True)
    else:
        vertices = np.arange(n)
    pairs = np.ascontiguousarray(pairs.reshape(2, -1), np.int32)
    roots = vertices[_roots(pairs, np.arange(len(vertices)))]
    return np.stack([vertices, roots])[:, roots != vertices].astype(np.int32)


def has_patterned_gaps(tile: Tile, rng: np.random.Generator) -> bool:
    """Whether which pairs of a square tile are measured is more than chance.

    If it is chance, the number of vertices measured against both of two is hypergeometric.
    """
    some = np.sort(rng.permutation(tile.targets)[:COMPARED])
    part = tile.take(targets=some)
    if isinstance(part, DenseTile):
        seen = (~np.isnan(part.to_array().T)).astype(np.float32)
        shared = seen @ seen.T
    elif part.absent == "missing":
        rows = with_values(part.values, 1.0)
        shared = (rows @ rows.T).toarray()
    else:
        return False
    counts, pairs = np.diag(shared), ~np.eye(len(shared), dtype=bool)
    share = counts / len(tile.sources)
    expected = np.outer(counts, share)
    chance = (expected * np.outer(1 - share, 1 - share))[pairs].sum()
    return bool(
        ((shared - expected)[pairs] ** 2).sum() > PATTERNED * chance + pairs.sum() * share.mean()
    )


def blank_rows(nonzero: np.ndarray) -> np.ndarray:
    """Mark the vertices with no nonzero value, if nine in ten of the others have five or more.

    A row of zeros is then no accident of counting, but a vertex that was not measured.
    """
    others = nonzero[nonzero > 0]
    return (nonzero == 0) & bool(len(others) and np.quantile(others, 0.1) >= 5)
