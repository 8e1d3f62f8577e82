"""Whether a graph joins only neighbours, so that paths tell more than clusters do.

If a neighbourhood is smaller than a cluster, no average between clusters says which of them are
far apart. Only chains of the pairs themselves do.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from daskdenoise.config.jit import kernel
from daskdenoise.config.randomness import pair_uniform
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import only
from daskdenoise.metric.hops import Hops, correlation
from daskdenoise.metric.shortcut_edges import bridges, sound_edges, stray_vertices

Scaling: TypeAlias = Literal["measured", "free", "inferred"]

# With a larger share of its pairs measured, a graph suits the clusters.
MOST_MEASURED = 0.25
# Paths are tried from so many vertices, to so many.
ORIGINS, ENDS = 12, 2000
# A random graph needs about log n / log degree hops and this part of another.
LAST_HOP = 0.4
# The winding is how many times as many a graph needs. From the first of these, paths may be
# better than clusters. From the second they are, given lengths; from the third, in any case.
WINDS, WINDS_CLEARLY, WINDS_FAR = 1.08, 1.55, 3.0
# Paths through two halves of the pairs correlate this well in a space, and less in a block model.
REPEATABLE = 0.6
# Overlap follows length this much if pairs were measured for being near, rather than in batches.
NEAR = 0.05
# A fit is refuted if it agrees with the paths less than this share of their own reliability.
AGREEMENT = 0.95
# In a space that is spread out, this share of the vertices is joined, with this winding.
ONE_PART, SPREAD_OUT = 0.99, 1.2
# The share of two-hop paths that close is 0.59 in a plane, 0.75 on a line and up to 1 in a block
# model. Past the first of these, only a clear winding tells a line from blurred blocks.
PLANE_CLOSED, LINE_CLOSED = 0.72, 0.85
# A far partner is at this share of the median path, or more.
FAR_PARTNER = 0.7
# Hubs make the search for shared neighbours too long, and a graph with hubs is not local.
MOST_TWO_HOP_PATHS = 5e9


class Question(NamedTuple):
    """Some symmetric pairs, how to cost them, and whether they are missing in a pattern.

    The scale of paths is `measured` where the pairs have lengths. Otherwise it is `free` under an
    unknown link, and only `inferred`, less well than clusters can, under a known one.
    """

    pairs: csr_array
    costed: Callable[[csr_array], Hops]
    patterned: bool
    scale: Scaling
    capped: bool = False  # Whether far pairs are known to be censored.


@record
class LocalGraph:
    """The costs of some `paths`, origins x ends. If `sure`, clusters need no trial.

    So many `strays` among the edges are not used as hops, nor are the pairs of vertices `left_out`.
    """

    origins: np.ndarray
    ends: np.ndarray
    paths: np.ndarray
    reliability: float
    sure: bool
    strays: int
    left_out: tuple[int, ...] = ()

    def refutes(self, distances: np.ndarray) -> bool:
        """Whether the paths contradict a fit's distances between the origins and the ends."""
        farthest = distances[np.isfinite(distances)].max(initial=0)
        agreement = correlation(np.minimum(distances, farthest), self.paths)
        return agreement < AGREEMENT * self.reliability


def examine(question: Question, rng: np.random.Generator) -> tuple[LocalGraph, Hops] | None:
    """Return None unless paths might be better than clusters."""
    pairs, costed, patterned, scale, capped = question
    if not 0 < (np.diff(pairs.indptr).astype(float) ** 2).sum() < MOST_TWO_HOP_PATHS:
        return None
    most_pairs = MOST_MEASURED * pairs.shape[0]
    left_out = stray_vertices(pairs, most_pairs) if scale == "measured" and patterned else ()
    if len(left_out):
        pairs = only(pairs, np.isin(pairs.tocoo().coords, left_out).sum(0) == 0)
        question = question._replace(pairs=pairs)
    origins, ends = some_origins(pairs, rng), rng.permutation(pairs.shape[0])[:ENDS]
    winding = _winding(pairs, origins)
    if winding < WINDS and not (patterned and scale == "measured"):
        return None
    hops = costed(pairs)
    if winding < WINDS if hops.nearness is None else hops.nearness < NEAR:
        return None
    if scale != "measured" and (fewer := _without_strays(pairs, hops, origins)) is not None:
        question, hops = question._replace(pairs=fewer), costed(fewer)
        winding = _winding(fewer, origins)
    reached = dijkstra(hops.costs, indices=origins)
    if scale == "measured" and not capped and _reaches_far(pairs, origins, reached):
        return None
    evident = winding >= (WINDS_CLEARLY if scale == "measured" else WINDS_FAR)
    halves = 1.0 if evident else _repeatability(question, origins, ends, rng)
    if halves < REPEATABLE and hops.nearness is None:
        return None
    sure = evident or (winding >= WINDS_CLEARLY and scale == "free")
    paths = reached[:, ends]
    # The whole has twice the pairs of a half: this is the Spearman-Brown formula.
    reliability = 2 * halves / (1 + abs(halves))
    strays = (pairs.nnz - question.pairs.nnz) // 2
    return LocalGraph(
        origins, ends, paths, reliability, sure, strays, tuple(map(int, left_out))
    ), hops


def _reaches_far(pairs: csr_array, origins: np.ndarray, paths: np.ndarray) -> bool:
    """Whether a usual vertex has a far partner, so that far pairs can be held out.

    The `paths` from the origins say how far, since a long value may be junk.
    """
    beyond = [
        row[pairs[[origin]].indices].max() / np.median(row[np.isfinite(row)])
        for origin, row in zip(origins, paths, strict=True)
    ]
    return bool(np.median(beyond) > FAR_PARTNER)


def is_spread_out(near: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether a table of near pairs is one winding part, in which neighbourhoods half overlap."""
    near = (near & ~np.eye(len(near), dtype=bool)).astype(np.float32)
    pairs, shared = csr_array(near), near @ near
    largest = np.bincount(connected_components(pairs, directed=False)[1]).max()
    closed = np.sum(shared * near) / max(shared.sum() - shared.trace(), 1)
    whole = largest >= ONE_PART * len(near) and closed <= LINE_CLOSED
    needed = SPREAD_OUT if closed <= PLANE_CLOSED else WINDS_CLEARLY
    return bool(whole and pairs.nnz and _winding(pairs, some_origins(pairs, rng)) >= needed)


def some_origins(pairs: csr_array, rng: np.random.Generator) -> np.ndarray:
    """Return a few vertices, each the end of a random pair."""
    return np.asarray(rng.choice(pairs.indices, ORIGINS))


def _without_strays(pairs: csr_array, hops: Hops, origins: np.ndarray) -> csr_array | None:
    """Return the pairs less their strays, unless the rest falls apart into plain blocks."""
    sound = sound_edges(pairs, hops.costs)
    if sound is None or _winding(only(pairs, sound), origins) < SPREAD_OUT:
        return None
    return only(pairs, sound | bridges(hops.costs, sound))


def _winding(pairs: csr_array, origins: np.ndarray) -> float:
    """Return the hops between two vertices, over those in a random graph as dense as their part."""
    degrees, ratios = np.diff(pairs.indptr), []
    for reached, hops in zip(*_reach(pairs, origins), strict=True):
        part = degrees[reached]
        branching = max(part.mean(), 2)
        random = np.log(len(part)) / np.log(branching) + LAST_HOP
        # However dense a graph is, a vertex that is no neighbour takes two hops.
        ratios.append(hops / len(part) / max(random, 2 - branching / len(part)))
    return float(np.median(ratios))


def _reach(pairs: csr_array, origins: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return a mask of what each of up to 16 origins reaches, and its total hops to those."""
    bits = np.array([1 << at for at in range(len(origins))], np.uint16)
    met, totals = np.zeros(pairs.shape[0], np.uint16), np.zeros(len(origins), np.int64)
    np.bitwise_or.at(met, origins, bits)
    rows = pairs.indptr.astype(np.int64), pairs.indices.astype(np.uint32)
    _breadth_first(*rows, met, np.stack([met, 0 * met]), np.zeros((2, len(met)), np.uint32), totals)
    return [met & bit > 0 for bit in bits], totals


@kernel
def _breadth_first(
    indptr: np.ndarray,
    indices: np.ndarray,
    met: np.ndarray,
    fresh: np.ndarray,
    rings: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Search from all origins at once, and add up the hops from each in `totals`.

    A vertex has a bit in `met` for each origin that has reached it. `rings` lists the vertices
    that were reached in the last hop and in this one, and `fresh` has the bits that they gained.
    """
    hops, size = 0, 0
    for v in range(len(met)):
        rings[0, size], size = v, size + (met[v] > 0)
    while size:
        now, then, found = hops % 2, 1 - hops % 2, 0
        for v in rings[now, :size]:
            own, fresh[now, v] = fresh[now, v], 0
            for origin in range(len(totals)):
                totals[origin] += hops * (own >> origin & 1)
            for at in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
                u = indices[at]
                new = own & ~met[u]
                if new:
                    if not fresh[then, u]:
                        rings[then, found], found = u, found + 1
                    met[u] |= new
                    fresh[then, u] |= new
        hops, size = hops + 1, found


def _repeatability(
    question: Question, origins: np.ndarray, ends: np.ndarray, rng: np.random.Generator
) -> float:
    """Return the correlation between paths through two random halves of the pairs."""
    u, v = question.pairs.tocoo().coords
    first = pair_uniform(int(rng.integers(2**31)), "halves", u, v) < 0.5
    if first.all() or not first.any():
        return 0.0
    halves = (question.costed(only(question.pairs, kept)).costs for kept in (first, ~first))
    return correlation(*(dijkstra(costs, indices=origins)[:, ends] for costs in halves))
