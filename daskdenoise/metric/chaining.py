"""A few vertices that stand for the whole space, and the chain that runs over them."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import reordering_kernel
from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.metric.mixing import main_cluster, mix_block
from daskdenoise.metric.shortest_paths import shortest_paths
from daskdenoise.metric.simplex import Evidence, solve_weights

LANDMARKS = 320
# Local distances give way to chained ones between these shares of the reach.
HANDOVER = (0.5, 0.8)
# Each hop pays this share of the reach while chains are chosen.
TOLL = 0.4
# A hop under this share of the reach is no accident.
SURE_HOP = 0.6
# A part is not apart if its closeness to the rest adds up to this share of that inside it.
LEAK = 0.1
# Closeness under this share of the clusters' own is left out: any fit spreads some everywhere.
HAZE = 0.2
# The bias of a joint is measured with hops of this share of the reach, on enough pairs, and
# counts up to a share of the reach. A chain has about length / reach - HOP_LENGTH joints.
SHORTER, FEWEST_JOINTS, MOST_BIAS, HOP_LENGTH = 0.75, 40, 0.1, 0.6
# The shares taken off, of a negative and of a positive bias: full hops zigzag less than those.
CORRECTED = (0.8, 0.5)
# A vertex is interpolated between landmarks that are close to it.
LOCALITY = 0.1
ATTACHED_AT_ONCE = 512


@stored("chain")
class Chain:
    """Chained distances between landmark vertices, and each vertex as a mix of landmarks.

    No hop is longer than `reach`. `part` is the same for landmarks that a chain joins.
    """

    landmarks: np.ndarray
    weights: csr_array
    table: np.ndarray
    part: np.ndarray
    reach: float

    def extend(self, direct: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return distances that are the `direct` ones where those are short, and else chained."""
        chained = mix_block(self.weights[rows], self.table, self.weights[cols])
        share = np.interp(chained, self.reach * np.array(HANDOVER), [0, 1])
        return direct + share * (chained - direct)

    def parts(self) -> np.ndarray:
        return self.part[main_cluster(self.weights)]


def stray(first: np.ndarray, second: np.ndarray) -> float:
    """Return the relative difference between two sets of distances, at the best common scale."""
    cosine = np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
    return float(np.sqrt(max(1 - cosine**2, 0)))


def far_apart(points: np.ndarray, count: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """Return distinct points, each the farthest from those before; with `rng`, as in k-means++."""
    points, chosen = np.array(points, float, order="C"), np.zeros(count, np.int64)
    draws = rng.random(count - 1) if rng else np.zeros(0)
    same = 1e-10 * float((points**2).sum(1).max())
    return chosen[: _spread_out(points, draws, same, np.full(len(points), np.inf), chosen)]


@reordering_kernel
def _spread_out(
    points: np.ndarray, draws: np.ndarray, same: float, gaps: np.ndarray, chosen: np.ndarray
) -> int:
    """Fill `chosen` until every squared gap is under `same`, and return how far that is."""
    for count in range(1, len(chosen)):
        last, total, best = points[chosen[count - 1]], 0.0, 0
        for v in range(len(points)):
            square = 0.0
            for k in range(len(last)):
                square += (points[v, k] - last[k]) * (points[v, k] - last[k])
            if square < gaps[v]:
                gaps[v] = square if square > same else 0.0
            total, best = total + gaps[v], v if gaps[v] > gaps[best] else best
        if total == 0:
            return count
        if len(draws):
            total *= draws[count - 1]
            for v in range(len(points)):
                total -= gaps[v]
                if total < 0:
                    best = v
                    break
        chosen[count] = best
    return len(chosen)


def cluster_parts(
    means: np.ndarray, sizes: np.ndarray, curve: Curve | None, reach: float, complete: bool
) -> np.ndarray:
    """Return the parts that hops between whole clusters join, given the means between those."""
    part = parts_of((means if curve is None else curve.invert(means)) < reach)
    if curve is None or not complete:
        return part
    return _merge_leaking(part, (-1 if curve.increasing else 1) * (means - curve.values[-1]), sizes)


def _merge_leaking(part: np.ndarray, excess: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Join each part that leaks to its nearest, given the clusters' means over the link's floor.

    A weak signal blurs the fit, until even neighbours seem out of reach. Blurring keeps the total
    of the excess, though, and across a true gap that is zero.
    """
    height = np.maximum(np.diag(excess), np.abs(np.median(np.diag(excess))))
    mass = excess * np.outer(sizes, sizes) * (excess > HAZE * np.sqrt(np.outer(height, height)))
    while True:
        members = np.eye(part.max() + 1)[part]
        totals = members.T @ mass @ members
        own = np.diag(totals)
        leak = (totals.sum(1) - own) / np.maximum(own, 1e-9 * mass.max() + 1e-300)
        if leak.max() <= LEAK:
            return part
        inside = part == leak.argmax()
        nearest = part[~inside][excess[np.ix_(inside, ~inside)].max(0).argmax()]
        part = np.unique(np.where(inside, nearest, part), return_inverse=True)[1]


def parts_of(near: np.ndarray) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(csr_array(near), directed=False)[1])


def held_together(direct: np.ndarray, together: np.ndarray, reach: float) -> np.ndarray:
    """Bring the shortest hops that each group needs, to be one part, just within the reach."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    tree = minimum_spanning_tree(np.where(together, direct + reach, 0)).toarray() > 0
    return np.where(tree | tree.T, np.minimum(direct, 0.999 * reach), direct)


def chain_table(
    direct: np.ndarray, reach: float, allowed: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return distances along allowed hops shorter than `reach`, and each point's part.

    Between parts, the table holds a placeholder beyond all other distances.
    """
    direct = (direct + direct.T) / 2
    hops = (direct < reach) & allowed
    np.fill_diagonal(hops, True)
    table = shortest_paths(direct, hops, TOLL * reach)
    joined = np.isfinite(table)
    joints = np.maximum(table[joined] / reach - HOP_LENGTH, 0)
    table[joined] -= _joint_bias(direct, hops, reach) * joints
    # A pair measured to be beyond the reach stays beyond it, however short a chain round it.
    table = np.where(hops, direct, np.maximum(table, reach * allowed))
    table[~joined] = table[joined].max() + direct[~joined]
    return table, parts_of(hops)


def _joint_bias(direct: np.ndarray, hops: np.ndarray, reach: float) -> float:
    """Return what a joint adds to a chain, from long hops that two shorter ones can replace.

    Taking the best of many noisy joints makes it negative, and sparse landmarks positive.
    """
    shorter = shortest_paths(direct, hops & (direct < SHORTER * reach), TOLL * reach)
    replaced = hops & (direct > (1 + SHORTER) / 2 * reach) & np.isfinite(shorter)
    if replaced.sum() < FEWEST_JOINTS:
        return 0.0
    bias = float(np.clip(np.median((shorter - direct)[replaced]) / reach, -MOST_BIAS, MOST_BIAS))
    return CORRECTED[bias > 0] * bias * reach


def mixes(profiles: np.ndarray, atoms: np.ndarray) -> csr_array:
    """Return, for each profile, the mix of nearby atoms that comes closest to it."""
    evidence = Evidence(profiles, np.ones(profiles.shape))
    return solve_weights(evidence, atoms, csr_array((len(profiles), len(atoms))), LOCALITY, 0)
