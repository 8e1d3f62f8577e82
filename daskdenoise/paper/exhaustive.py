"""Exhaustive search: every m-subset of the working subset, in lexicographic order.

A shard is a range of ranks. Of the sets above a floor it keeps a count and, for each vertex,
the best one that holds it, so its memory does not grow with the family.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from daskdenoise.config.jit import kernel


class Scan(NamedTuple):
    """Totals are sums over unordered pairs. Row v of `sets` is the best set that holds v."""

    maximum: float
    family: int
    totals: np.ndarray
    sets: np.ndarray


class Blockers(NamedTuple):
    """Seeds x vertices: each seed's sums and members. A set that averages `level` to one is out."""

    sums: np.ndarray
    members: np.ndarray
    level: float


def rank_ranges(n: int, m: int, shards: int) -> list[tuple[int, int]]:
    count = comb(n, m)
    ranges = [(count * k // shards, count * (k + 1) // shards) for k in range(shards)]
    return [(start, stop) for start, stop in ranges if start < stop]


def unrank(rank: int, n: int, m: int) -> np.ndarray:
    """Return the subset at this place in ``itertools.combinations(range(n), m)``.

    >>> unrank(4, 4, 2).tolist()
    [1, 3]
    """
    subset, vertex = [], 0
    for left in range(m - 1, -1, -1):
        while rank >= (skipped := comb(n - vertex - 1, left)):
            rank, vertex = rank - skipped, vertex + 1
        subset.append(vertex)
        vertex += 1
    return np.array(subset, np.int64)


def scan(
    values: np.ndarray,
    m: int,
    ranks: tuple[int, int],
    floor: float = np.inf,
    blockers: Blockers | None = None,
) -> Scan:
    """Visit a range of subsets. A pair whose value is minus infinity is in no set of the family."""
    n, (start, stop) = len(values), ranks
    blockers = blockers or Blockers(np.zeros((0, n)), np.zeros((0, n)), 0.0)
    totals, sets = np.full(n, -np.inf), np.zeros((n, m), np.int64)
    values = np.ascontiguousarray(values, float)
    maximum, family = _scan(
        values, unrank(start, n, m), stop - start, float(floor), *blockers, totals, sets
    )
    return Scan(maximum, family, totals, sets)


def combine(scans: list[Scan]) -> Scan:
    """Join shards in rank order. Ties go to the lowest rank, as within a shard."""
    totals = np.array([one.totals for one in scans])
    winner, vertex = totals.argmax(0), np.arange(totals.shape[1])
    return Scan(
        max(one.maximum for one in scans),
        sum(one.family for one in scans),
        totals[winner, vertex],
        np.array([one.sets for one in scans])[winner, vertex],
    )


@kernel
def _scan(
    values: np.ndarray,
    subset: np.ndarray,
    count: int,
    floor: float,
    seed_sums: np.ndarray,
    seed_members: np.ndarray,
    level: float,
    totals: np.ndarray,
    sets: np.ndarray,
) -> tuple[float, int]:
    """Level k holds the total of the first k members and each later vertex's sum into them.

    A step recomputes only the levels that changed, each from the one before. A total therefore
    has the same bits wherever its shard began.
    """
    n, last = len(values), len(subset) - 1
    sums, base = np.zeros((last + 1, n)), np.zeros(last + 1)
    maximum, family, changed = -np.inf, 0, 0
    while count > 0:
        for k in range(changed, last):
            u = subset[k]
            base[k + 1] = base[k] + sums[k, u]
            for v in range(u + 1, n):
                sums[k + 1, v] = sums[k, v] + values[u, v]
        first = subset[last]
        stop = min(n, first + count)
        for v in range(first, stop):
            total = base[last] + sums[last, v]
            maximum = max(maximum, total)
            if total < floor:
                continue
            family += 1
            subset[last] = v
            better = False
            for u in subset:
                better |= total > totals[u]
            if better and not _blocked(subset, seed_sums, seed_members, level):
                for u in subset:
                    if total > totals[u]:
                        totals[u] = total
                        for k in range(last + 1):
                            sets[u, k] = subset[k]
        count -= stop - first
        changed = last - 1
        while changed > 0 and subset[changed] == n - 1 - last + changed:
            changed -= 1
        subset[changed] += 1
        for k in range(changed, last):
            subset[k + 1] = subset[k] + 1
    return maximum, family


@kernel
def _blocked(subset: np.ndarray, sums: np.ndarray, members: np.ndarray, level: float) -> bool:
    for seed in range(len(sums)):
        total, shared = 0.0, 0.0
        for u in subset:
            total += sums[seed, u]
            shared += members[seed, u]
        if shared == len(subset) or total >= level * (len(subset) ** 2 - shared):
            return True
    return False
