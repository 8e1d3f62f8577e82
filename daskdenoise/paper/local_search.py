"""Local search for sets with a high internal average.

Independent starts would all climb to the few densest spots. So a shard *peels*: it takes a dense
set out and searches what is left, until its sets cover the whole working subset.
"""

from collections.abc import Iterator

import numpy as np

from daskdenoise.config.jit import kernel
from daskdenoise.paper.candidates import Candidates, describe
from daskdenoise.paper.oracle import Oracle
from daskdenoise.paper.subset_pairs import Working, add_rows

# Each shard's set size is m over one of these. Small sets find blocks that hold fewer than m.
SHARD_DIVISORS = (1, 1, 1, 1, 2, 2, 4, 8)
# Further starts on the whole subset in each full-sized shard, to find the maximum.
RESTARTS = 6
# A climb has all but converged after this many replacements of the whole set, then single swaps.
REPLACEMENTS, SWAPS = 8, 24
# Only this many of the largest connected parts are searched: each costs every pass a seed.
MOST_PARTS = 64
# Ties are broken at random, since vertex order may follow the geometry. Relative to the values.
TIE_BREAK = 1e-4


def shard_sizes(m: int, least: int) -> list[int]:
    """Return the set size of each shard; none falls below `least`, unless `m` does."""
    return [max(m // divisor, min(least, m)) for divisor in SHARD_DIVISORS]


def local_search(
    working: Working, oracle: Oracle | None, m: int, restarts: int, rng: np.random.Generator
) -> Candidates:
    """Return disjoint dense sets of up to `m` members, and the best of `restarts` more."""
    climber = _Climber(working, oracle, m, rng)
    order, free = rng.permutation(len(working.vertices)), np.ones(len(working.vertices), bool)
    starts = order[climber.searched[order]][::-1][:restarts]
    extra = [found for start in starts if (found := climber.climb(start, free))]
    results = [max(extra, key=lambda one: (len(one[0]), one[1].sum()))] if extra else []
    results += climber.peel(order)
    return describe(working, [one[:2] for one in results], [one[2] for one in results], m)


class _Climber:
    def __init__(
        self, working: Working, oracle: Oracle | None, m: int, rng: np.random.Generator
    ) -> None:
        self.rows, self.parts, self.oracle, self.m = working.arrays, working.parts, oracle, m
        scale = float(np.abs(self.rows[2]).mean(dtype=float)) if len(self.rows[2]) else 0
        self.jitter = rng.random(len(self.parts)) * TIE_BREAK * (scale or 1.0)
        sizes = np.bincount(self.parts)
        self.part_size = sizes[self.parts]
        largest = np.isin(self.parts, np.argsort(-sizes, kind="stable")[:MOST_PARTS])
        self.searched = largest & (self.part_size > 1)

    def peel(self, order: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        free, waiting = np.ones(len(order), bool), self.searched.copy()
        for start in order:
            while waiting[start] and (found := self.climb(start, free)):
                free[found[0]] = waiting[found[0]] = False
                yield found
            if waiting[start]:  # Too few are left here, for any start among them.
                waiting &= ~self._pool(start, free)[0]

    def climb(self, start: int, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool] | None:
        """Return the members, their sums into the set, and whether the oracle certifies it."""
        allowed, certified = self._pool(start, free)
        pool = np.flatnonzero(allowed)
        whole_part = len(pool) == self.part_size[start]
        if len(pool) < (2 if whole_part else max(2, self.m // 2)):
            return None
        members, sums = np.empty(min(self.m, len(pool)), np.int64), np.zeros(len(free))
        _climb(
            *self.rows,
            pool,
            self.jitter,
            np.array([start]),
            members,
            sums,
            np.zeros(len(free), bool),
        )
        return members, sums[members], certified

    def _pool(self, start: int, free: np.ndarray) -> tuple[np.ndarray, bool]:
        pool = free & (self.parts == self.parts[start])
        if self.oracle is None:
            return pool, True
        window, certified = self.oracle.around(start)
        return pool & window, certified


@kernel
def _climb(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    pool: np.ndarray,
    jitter: np.ndarray,
    start: np.ndarray,
    members: np.ndarray,
    sums: np.ndarray,
    inside: np.ndarray,
) -> None:
    """Fill `members` with a dense subset of `pool`, and `sums` with every vertex's sum into it."""
    m, scores, ranks = len(members), np.empty(len(pool)), np.empty(len(pool), np.int64)
    add_rows(indptr, indices, data, start, 1.0, sums)
    inside[start[0]] = True
    # A member lacks a pair with itself; `own` stands in for it, and first forces the start in.
    own, total = np.inf, -np.inf
    for step in range(REPLACEMENTS):
        for i in range(len(pool)):
            scores[i] = sums[pool[i]] + jitter[pool[i]] + (own if inside[pool[i]] else 0.0)
            ranks[i] = i
        _largest_first(scores, ranks, m)
        for v in range(len(sums)):
            sums[v], inside[v] = 0.0, False
        for i in range(m):
            members[i] = pool[ranks[i]]
            inside[members[i]] = True
        add_rows(indptr, indices, data, members, 1.0, sums)
        before, total = total, 0.0
        for v in members:
            total += sums[v]
        own = total / (m * (m - 1))
        if step > 0 and total <= before + 1e-9 * abs(before):
            break
    for _ in range(SWAPS):
        worst = 0
        for i in range(m):
            u, w = members[i], members[worst]
            if sums[u] + jitter[u] < sums[w] + jitter[w]:
                worst = i
        leaving = best = members[worst]
        add_rows(indptr, indices, data, members[worst : worst + 1], -1.0, sums)
        for v in pool:
            if not inside[v] and sums[v] + jitter[v] > sums[best] + jitter[best]:
                best = v
        inside[leaving], members[worst] = False, best
        inside[best] = True
        add_rows(indptr, indices, data, members[worst : worst + 1], 1.0, sums)
        if best == leaving:
            break


@kernel
def _largest_first(scores: np.ndarray, ranks: np.ndarray, count: int) -> None:
    """Reorder `ranks` so that the first `count` have the largest scores, by quickselect.

    NumPy's own partition takes Numba several seconds to compile.
    """
    low, high = 0, len(ranks) - 1
    while low < high:
        pivot, i, j = scores[ranks[(low + high) // 2]], low, high
        while i <= j:
            while scores[ranks[i]] > pivot:
                i += 1
            while scores[ranks[j]] < pivot:
                j -= 1
            if i <= j:
                ranks[i], ranks[j] = ranks[j], ranks[i]
                i, j = i + 1, j - 1
        if count <= j:
            high = j
        elif count >= i:
            low = i
        else:
            break
