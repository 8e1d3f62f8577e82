"""Belief propagation for groups in a graph of counts, with degree correction.

In a sparse graph a vertex's group rests on a few neighbours, whose groups rest on it in turn. Link
averages count that echo as evidence. Here each neighbour speaks as if the edge were not there.
"""

import numpy as np
from scipy.linalg import qr, svd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from daskdenoise.config.jit import kernel
from daskdenoise.paper.groups.search import JOINED, luck

SWEEPS = 30
# The beliefs have settled when the average vertex moves less than this.
SETTLED = 0.004
# Each group's rate is drawn towards that of all groups with the weight of this many edges.
PRIOR_EDGES = 10.0
# A neighbour's smaller chances are skipped.
FAINT = 0.004
# A group is dropped with under this share of the evidence that a search finds in noise.
LUCKY = 0.4
# Neighbours whose beliefs are fetched at once, so that their waits for memory overlap.
FETCHED = 32
# Spectral groups are anchored among this many vertices.
ANCHORS = 5000


def spectral_start(basis: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return beliefs in as many groups as `basis` has columns, by pivoted QR."""
    rows = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-30)
    sure = rows[np.argsort(-degrees, kind="stable")[: min(ANCHORS, len(rows) // 2 + 1)]]
    centres = sure[qr(sure.T, mode="r", pivoting=True)[1][: basis.shape[1]]]
    for _ in range(5):
        left, _, right = svd(centres, full_matrices=False)
        chosen = (sure @ (left @ right).T).argmax(1)
        centres = np.eye(len(centres))[chosen].T @ sure
    scores = np.maximum(rows @ (left @ right).T, 0) ** 2 + 1e-6
    return scores / scores.sum(1, keepdims=True)


def propagate(
    counts: csr_array, beliefs: np.ndarray, effects: np.ndarray, trust: float, sweeps: int = SWEEPS
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return new beliefs, the rate inside each group, and the rate between any two.

    `beliefs` is vertices x groups; what a row lacks of 1 is the chance of having no group. A pair
    has the mean ``effects[u] * effects[v] * rate``, and `trust` is its mean over its variance.
    """
    beliefs, effects = np.array(beliefs, np.float32, order="C"), effects.astype(float)
    rows = counts.indptr.astype(np.int64), counts.indices.astype(np.int32), counts.data
    total, inside = counts.sum(dtype=float), np.einsum("vk,vk->k", beliefs, counts @ beliefs)
    every_pair = effects.sum() ** 2 - effects @ effects
    for _ in range(sweeps):
        mass = effects @ beliefs
        pairs = np.maximum(mass**2 - effects**2 @ beliefs**2, 1e-9)
        others = max(every_pair - pairs.sum(), 1e-3 * every_pair)
        between = max(total - inside.sum(), 1e-3 * total) / others
        usual = max(inside.sum() / pairs.sum(), between)
        rates = np.maximum((inside + PRIOR_EDGES) / (pairs + PRIOR_EDGES / usual), between)
        sizes = beliefs.sum(0, dtype=float)
        prior = np.log(np.maximum(sizes, 1e-9) / max(len(beliefs) - sizes.sum(), 1e-3))
        inside = np.zeros(len(rates))
        moved = _sweep(*rows, beliefs, effects, mass, rates, between, prior, trust, inside)
        if moved < SETTLED * len(beliefs):
            break
    return beliefs, rates, between


def distinct(
    counts: csr_array, beliefs: np.ndarray, effects: np.ndarray, between: float, trust: float
) -> np.ndarray:
    """Merge the groups that the paper's net would join, and drop those that luck explains."""
    mass = effects @ beliefs
    pairs = np.maximum(np.outer(mass, mass) - (beliefs.T * effects**2) @ beliefs, 1e-9)
    rates = np.maximum(beliefs.T @ (counts @ beliefs) / pairs, between)
    own, sizes = np.diag(rates), np.maximum(beliefs.sum(0, dtype=float), 1e-9)
    evidence = trust * np.diag(pairs) * (own * np.log(own / between) - own + between) / 2
    joined = rates - between > JOINED * (np.maximum(own, own[:, None]) - between)
    real = (evidence > LUCKY * luck(sizes, len(beliefs))) & (sizes > 2)
    count, merged = connected_components(joined[np.ix_(real, real)])
    return beliefs[:, real] @ np.eye(count, dtype=beliefs.dtype)[merged]


@kernel
def _sweep(
    indptr: np.ndarray,
    indices: np.ndarray,
    counts: np.ndarray,
    beliefs: np.ndarray,
    effects: np.ndarray,
    mass: np.ndarray,
    rates: np.ndarray,
    between: float,
    prior: np.ndarray,
    trust: float,
    inside: np.ndarray,
) -> float:
    """Update each vertex in turn. Add to `inside` the counts likely to lie within each group."""
    groups, moved = len(rates), 0.0
    lift = rates / between - 1
    field, said, which = np.empty(groups), np.empty(groups), np.empty(groups, np.int64)
    theirs, product = np.empty((FETCHED, groups), np.float32), np.ones(groups)
    for v in range(len(beliefs)):
        for k in range(groups):
            mass[k] -= effects[v] * beliefs[v, k]
            field[k] = -effects[v] * (rates[k] - between) * mass[k]
        for at in range(indptr[v], indptr[v + 1]):
            u, used, norm, own_norm = (at - indptr[v]) % FETCHED, 0, 1.0, 1.0
            if u == 0:
                for ahead in range(min(FETCHED, indptr[v + 1] - at)):
                    for k in range(groups):
                        theirs[ahead, k] = beliefs[indices[at + ahead], k]
            # Take v's share out of u's belief, having first taken u's share out of v's.
            for k in range(groups):
                if theirs[u, k] > FAINT:
                    which[used] = k
                    said[used] = beliefs[v, k] / (1 + lift[k] * theirs[u, k])
                    own_norm += said[used] - beliefs[v, k]
                    used += 1
            for i in range(used):
                k = which[i]
                said[i] = theirs[u, k] / (1 + lift[k] * said[i] / own_norm)
                norm += said[i] - theirs[u, k]
            for i in range(used):
                k = which[i]
                gain = lift[k] * said[i] / norm
                if counts[at] == counts[0] and product[k] < 1e100:  # One logarithm serves many.
                    product[k] *= 1 + gain
                else:
                    field[k] += counts[at] * np.log(1 + gain)
                inside[k] += counts[at] * beliefs[v, k] * (gain + said[i] / norm) / (1 + gain)
        top = 0.0  # Having no group scores 0.
        for k in range(groups):
            if product[k] != 1:
                field[k], product[k] = field[k] + counts[0] * np.log(product[k]), 1
            field[k] = trust * field[k] + prior[k]
            top = max(top, field[k])
        norm = np.exp(-top)
        for k in range(groups):
            field[k] = np.exp(field[k] - top)
            norm += field[k]
        for k in range(groups):
            moved += abs(field[k] / norm - beliefs[v, k])
            beliefs[v, k] = field[k] / norm
            mass[k] += effects[v] * beliefs[v, k]
    return moved
