import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from daskdenoise.metric.regrafting import best_forks, regrafted
from daskdenoise.metric.shared_noise import path_noise
from daskdenoise.metric.tree_regions import Regions
from daskdenoise.metric.trees import from_branches, tree_of

seeds = st.integers(0, 2**16)


def grown(n, rng):
    """Distances between the leaves of a random tree."""
    d = np.zeros((n, n))
    for k in range(1, n):
        d[k, :k] = d[:k, k] = d[rng.integers(k), :k]
        twigs = rng.exponential(1, k + 1)
        d[: k + 1, : k + 1] += (twigs[:, None] + twigs) * (1 - np.eye(k + 1))
    return d


@given(seeds, st.integers(2, 25))
def test_a_tree_is_recovered_from_its_distances(seed, n):
    rng, everyone = np.random.default_rng(seed), np.arange(n)
    truth, weights = grown(n, rng), rng.uniform(0.5, 2, (n, n))
    tree = tree_of(truth, weights + weights.T)
    assert tree.leaves == n
    np.testing.assert_allclose(tree.distances(everyone, everyone), truth, atol=1e-5)


@given(seeds, st.integers(4, 12))
def test_branch_lengths_are_those_of_nonnegative_least_squares(seed, n):
    rng, (u, v), everyone = np.random.default_rng(seed), np.triu_indices(n, 1), np.arange(n)
    noise, weights = rng.normal(0, 0.5, (n, n)), rng.uniform(0.5, 2, (n, n))
    values, weights = grown(n, rng) + noise + noise.T, weights + weights.T
    tree = tree_of(values, weights)
    above = np.zeros((n, len(tree.parent)), bool)
    for leaf in everyone:
        node = leaf
        while node >= 0:
            above[leaf, node], node = True, tree.parent[node]
    root = np.sqrt(weights[u, v])
    least = nnls((above[u] != above[v]) * root[:, None], values[u, v] * root)[1]
    ours = np.linalg.norm((tree.distances(everyone, everyone) - values)[u, v] * root)
    assert ours <= least * 1.01 + 1e-6


def squared_error(tree, values, weights):
    everyone = np.arange(len(values))
    return np.triu(weights * (tree.distances(everyone, everyone) - values) ** 2, 1).sum()


@given(seeds, st.integers(2, 25), st.sampled_from([0, 0.1, 3]))
def test_regrafting_never_raises_the_error_and_keeps_the_nodes_in_order(seed, n, deviation):
    rng = np.random.default_rng(seed)
    noise, weights = rng.normal(0, deviation, (n, n)), 10 ** rng.uniform(-3, 3, (n, n))
    values, weights = grown(n, rng) + noise + noise.T, weights + weights.T
    before = tree_of(values, weights)
    after = regrafted(before, values, weights)
    assert squared_error(after, values, weights) <= squared_error(before, values, weights) + 1e-6
    assert after.leaves == n and after.length.min() >= 0
    assert (after.parent[:-1] > np.arange(len(after.parent) - 1)).all()


def test_regrafting_takes_a_misplaced_leaf_home():
    truth, even = grown(20, np.random.default_rng(0)), np.ones((20, 20))
    wrong, farthest = truth.copy(), truth[0].argmax()
    wrong[0], wrong[:, 0] = truth[farthest] + 1, truth[farthest] + 1
    before = tree_of(wrong)
    after = regrafted(before, truth, even)
    assert squared_error(after, truth, even) < 1e-3 * squared_error(before, truth, even)


def ancestors(tree, node):
    return set() if node < 0 else {node} | ancestors(tree, tree.parent[node])


@given(seeds, st.integers(2, 25))
def test_a_path_is_the_sum_of_the_branches_above_just_one_end(seed, n):
    tree = tree_of(grown(n, np.random.default_rng(seed)))
    nodes = np.arange(len(tree.parent))
    above = [ancestors(tree, node) for node in nodes]
    slow = [[tree.length[list(u ^ v)].sum() for v in above] for u in above]
    np.testing.assert_allclose(tree.distances(nodes, nodes), slow, atol=1e-9)


@given(seeds, st.integers(3, 25), st.integers(1, 12))
def test_any_branches_become_a_tree_with_the_same_paths(seed, n, forks):
    rng, leaves = np.random.default_rng(seed), np.arange(n)
    u = np.arange(n + forks - 1)
    v, lengths = rng.integers(np.maximum(u + 1, n), n + forks), rng.exponential(1, len(u))
    tree = from_branches(u, v, lengths, n)
    slow = shortest_path(csr_array((lengths, (u, v)), (n + forks,) * 2), directed=False)
    np.testing.assert_allclose(tree.distances(leaves, leaves), slow[:n, :n], atol=1e-9)
    assert np.bincount(tree.parent[:-1])[n:].tolist() == [2] * (n - 3) + [3]


@given(seeds, st.integers(3, 80), st.integers(8, 20))
def test_regions_that_are_fitted_to_their_own_paths_join_into_the_same_tree(seed, n, most):
    truth, leaves = grown(n, np.random.default_rng(seed)), np.arange(n)
    regions = Regions(tree_of(truth), most)
    assert max(len(part.leaves) for part in regions.parts) <= most
    joined = regions.joined([tree_of(regions.paths(part)) for part in regions.parts])
    np.testing.assert_allclose(joined.distances(leaves, leaves), truth, atol=1e-4)
    for at, part in enumerate(regions.parts):  # A path out of a region crosses the cut on its side.
        outside = np.flatnonzero(regions.home != at)
        cuts = part.cut[regions.side[at, regions.home[outside]]]
        legs = regions.tree.paths(part.leaves[:, None], cuts) + regions.tree.paths(cuts, outside)
        np.testing.assert_allclose(legs, truth[np.ix_(part.leaves, outside)], atol=1e-4)


@given(seeds, st.integers(4, 20))
def test_a_new_leaf_takes_the_fork_and_twig_of_least_squares(seed, n):
    rng, leaves = np.random.default_rng(seed), np.arange(n)
    tree, values, weights = tree_of(grown(n, rng)), rng.uniform(0, 20, n), rng.uniform(0, 2, n)
    misses = values - tree.distances(np.arange(n, len(tree.parent)), leaves)
    twigs = np.maximum(misses @ weights / weights.sum(), 0)
    (fork,), (twig,) = best_forks(tree, leaves, values[None], weights[None])
    assert fork - n == ((misses - twigs[:, None]) ** 2 @ weights).argmin()
    assert twig == pytest.approx(twigs[fork - n])


@pytest.mark.parametrize("shared", [0, 1, 10])
def test_the_sharing_of_noise_is_recovered(shared):
    rng, n = np.random.default_rng(0), 150
    tree = tree_of(grown(n, rng))
    below = np.array(
        [[node in ancestors(tree, leaf) for node in range(2 * n - 2)] for leaf in range(n)]
    )
    steps = rng.normal(size=(2 * n - 2, n)) * np.sqrt(tree.length / tree.length.mean())[:, None]
    residuals = rng.normal(size=(n, n)) + np.sqrt(shared) * below @ steps
    assert path_noise(
        tree, residuals, np.ones((n, n))
    ).sharing * tree.length.mean() == pytest.approx(shared)
