"""How often each branch of a tree would come again, with other replicates.

Each resample moves the distances by a random mix of the replicates' deviations, which keeps the
errors that pairs share, and searches the tree's shape again. With G replicates,

    distances + sqrt((G - 1) / chi2(G - 1)) * sum_g z_g * deviation_g,    z_g standard normal

The first factor makes that Student's t, without which a few replicates would seem too sure.
"""

import dask
import numpy as np
from scipy.spatial.distance import squareform

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.metric.regrafting import regrafted
from daskdenoise.metric.shared_noise import path_noise
from daskdenoise.metric.trees import Tree

RESAMPLES = 100
# A pair without replicates may be anything. It counts for this share of a typical one.
UNREPLICATED = 1e-6


def support(tree: Tree, distances: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return the share of resamples that have each node's split. `deviations` is G x n x n."""
    known, count = ~np.isnan(deviations[0]), len(deviations)
    deviations = np.nan_to_num(deviations)
    variances = np.einsum("gij,gij->ij", deviations, deviations)
    typical = np.median(variances[known]) or variances.mean() or 1.0 if known.any() else 1.0
    weights = np.where(known, 1 / (variances / typical + 1), UNREPLICATED)
    noise = path_noise(tree, deviations[0], weights)._replace(variance=0.0)
    marks = stream(0, "splits").integers(2**63, size=tree.leaves)
    own = _splits(tree, marks)

    def found_again(number: int) -> np.ndarray:
        rng = stream(0, "resamples", number)
        mix = rng.standard_normal(count) * np.sqrt((count - 1) / rng.chisquare(count - 1))
        anything = squareform(rng.standard_normal(tree.leaves * (tree.leaves - 1) // 2))
        moves = np.where(known, np.tensordot(mix, deviations, 1), anything * distances)
        return np.isin(own, _splits(regrafted(tree, distances + moves, weights, noise, 1), marks))

    tasks = map(dask.delayed(found_again, traverse=False), range(RESAMPLES))
    return np.mean(dask.compute(*tasks, scheduler="threads"), axis=0)


def as_distances(answer: Answer, deviations: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Return how far the replicates' deviations, in the input's units, move a part's distances."""
    moves = np.array([squareform(one)[np.ix_(part, part)] for one in deviations])
    model, observation = answer.estimate.model, answer.observation
    if observation.knee:
        moves /= observation.knee * np.exp(model.expected(part, part))
    closeness, moves = model.closeness(part, part), moves * observation.gain
    if model.lead.effects == "multiplicative":
        moves *= closeness / np.maximum(model.expected(part, part), 1e-30)
    if curve := answer.estimate.curve:
        known, moves = ~np.isnan(moves), np.nan_to_num(moves)
        moved = curve.invert(closeness + moves) - curve.invert(closeness - moves)
        moves = np.where(known, moved / 2, np.nan)
    return np.where(np.eye(len(part)), np.nan, moves)


def _splits(tree: Tree, marks: np.ndarray) -> np.ndarray:
    """Name each node's split by the exclusive or of its leaves' marks, whichever side they are."""
    below = np.pad(marks, (0, len(tree.parent) - len(marks))).tolist()
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        below[parent] ^= below[node]
    return np.minimum(below, np.bitwise_xor(below, below[-1]))
