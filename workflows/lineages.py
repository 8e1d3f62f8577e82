"""Random trees, sequences that evolve along them, and the splits that a Newick text has."""

from collections.abc import Iterator

import numpy as np

Split = frozenset[int]
Branch = tuple[np.ndarray, float]


def side(members: list[int], n: int) -> Split:
    """Name a split by its smaller side, or if they tie, by that with leaf 0."""
    smaller = (2 * len(members), 0 not in members) < (n, True)
    return frozenset(members if smaller else set(range(n)) - set(members))


def branches(n: int, rng: np.random.Generator) -> Iterator[Branch]:
    """Yield each branch's leaves and length, from the root down."""
    waiting = [rng.permutation(n)]
    while waiting:
        above = waiting.pop()
        for part in np.split(above, [rng.integers(1, len(above))]):
            yield part, rng.exponential(0.03)
            waiting += [part] * (len(part) > 1)


def true_splits(tree: list[Branch], n: int) -> set[Split]:
    return {side(part.tolist(), n) for part, _ in tree if 1 < len(part) < n - 1}


def paths(n: int, seed: int = 0) -> tuple[np.ndarray, set[Split]]:
    """Return the path lengths of a random tree, and its splits."""
    tree = list(branches(n, np.random.default_rng(seed)))
    depth, shared = np.zeros(n), np.zeros((n, n))
    for part, length in tree:
        depth[part] += length
        shared[np.ix_(part, part)] += length
    return (depth + depth[:, None] - 2 * shared) * (1 - np.eye(n)), true_splits(tree, n)


def sequences(n: int, sites: int, genes: int = 1, seed: int = 0) -> tuple[np.ndarray, set[Split]]:
    """Return each gene's Jukes-Cantor distances, and the true splits."""
    rng = np.random.default_rng(seed)
    tree, letters = list(branches(n, rng)), np.zeros((n, genes, sites), np.int8)
    for part, length in tree:
        changed = rng.random((genes, sites)) < -np.expm1(-4 / 3 * length)
        letters[part] = np.where(changed, rng.integers(4, size=changed.shape), letters[part])
    differ = (letters[:, None] != letters).mean(3).transpose(2, 0, 1).clip(max=0.7)
    return -0.75 * np.log(1 - 4 / 3 * differ), true_splits(tree, n)


def splits(tree: object, n: int) -> dict[Split, str | None]:
    """Return each split of a tree whose leaves are numbered, with its fork's label."""
    from skbio import TreeNode  # The example files need only the rest.

    forks = TreeNode.read([str(tree)]).non_tips()
    return {side([int(tip.name) for tip in fork.tips()], n): fork.name for fork in forks}
