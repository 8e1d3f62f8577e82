import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from daskdenoise.metric.regrafting import regrafted
from daskdenoise.metric.trees import tree_of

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
