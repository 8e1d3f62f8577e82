"""A few vertices that stand for the whole space, and the chain that runs over them."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from daskdenoise.kernels.centres import blur, overlap
from daskdenoise.kernels.chain import shortest_paths
from daskdenoise.kernels.estimate import Chain, Estimate
from daskdenoise.kernels.mixture import Mixture, main_cluster
from daskdenoise.kernels.regroup import coordinates
from daskdenoise.kernels.simplex import Evidence, solve_weights
from daskdenoise.kernels.tiles import slices

LANDMARKS = 320
CONSIDERED = 6000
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


def choose_landmarks(mixture: Mixture, rng: np.random.Generator) -> np.ndarray:
    """Return placed vertices that are far apart, and so reach the space's corners."""
    vertices = rng.permutation(np.flatnonzero(mixture.placed))[:CONSIDERED]
    points = coordinates(mixture.take(vertices))
    norms = (points**2).sum(1)
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < LANDMARKS:
        gaps = np.minimum(gaps, norms + norms[chosen[-1]] - 2 * (points @ points[chosen[-1]]))
        if gaps.max() <= 1e-10 * norms.max():
            break
        chosen.append(int(gaps.argmax()))
    return np.sort(vertices[chosen])


def build_chain(
    estimate: Estimate, landmarks: np.ndarray, reach: float, allowed: np.ndarray
) -> Chain:
    """Chain the landmarks, and attach every vertex to them."""
    direct = estimate.direct(landmarks, landmarks)
    group = _groups(estimate, landmarks, reach, allowed)
    together = allowed & (group[:, None] == group)
    if allowed.all():
        direct = _held_together(direct, together, reach)
    table, part = chain_table(direct, reach, together)
    everyone = np.arange(len(estimate.members[0].scale))
    return Chain(landmarks, attach(estimate, everyone, landmarks), table, part, float(reach))


def _groups(
    estimate: Estimate, landmarks: np.ndarray, reach: float, allowed: np.ndarray
) -> np.ndarray:
    """Return the landmarks' parts under hops that noise cannot have made.

    Among so many pairs, a few across any gap look just near enough. So a hop must be short, or
    hold for two whole clusters. One member judges both: a vertex that two members put on
    different sides would bridge the gap.
    """
    member, curve = estimate.members[0], estimate.curve
    gram = overlap(member)
    smooth = blur(gram)
    means = smooth @ member.centres @ smooth.T
    part = _parts((means if curve is None else curve.invert(means)) < reach)
    if curve is not None and allowed.all():
        part = _merge_leaking(part, curve.sign * (means - curve.values[-1]), gram.sum(1))
    joined = part[main_cluster(member.weights[landmarks])]
    sure = allowed & (Estimate([member], curve).direct(landmarks, landmarks) < SURE_HOP * reach)
    return _parts(sure | (joined[:, None] == joined))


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


def _parts(near: np.ndarray) -> np.ndarray:
    return np.asarray(connected_components(csr_array(near), directed=False)[1])


def _held_together(direct: np.ndarray, together: np.ndarray, reach: float) -> np.ndarray:
    """Bring the shortest hops that each group needs, to be one part, just within the reach."""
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
    return table, _parts(hops)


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


def attach(estimate: Estimate, vertices: np.ndarray, landmarks: np.ndarray) -> csr_array:
    """Return each vertex as the mix of landmarks that has the nearest profile."""
    atoms = estimate.closeness(landmarks, landmarks)
    rows = [
        mixes(estimate.closeness(vertices[some], landmarks), atoms)
        for some in slices(len(vertices), ATTACHED_AT_ONCE)
    ]
    return vstack(rows, format="csr")


def mixes(profiles: np.ndarray, atoms: np.ndarray) -> csr_array:
    """Return, for each profile, the mix of nearby atoms that comes closest to it."""
    evidence = Evidence(profiles, np.ones(profiles.shape))
    return solve_weights(evidence, atoms, csr_array((len(profiles), len(atoms))), LOCALITY, 0)
