"""Connected parts, and what is read off sparse mixes, beside SciPy and NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from daskdenoise.graph.tile_statistics import components, spanning_pairs
from daskdenoise.metric.mixing import main_cluster, mix_own


@given(st.integers(1, 400), st.integers(0, 60), st.integers(0, 1000))
def test_parts_are_those_of_scipy_also_after_the_pairs_are_reduced(n, count, seed):
    pairs = np.random.default_rng(seed).integers(n, size=(2, count))
    wanted = connected_components(coo_array((np.ones(count), pairs), (n, n)), directed=False)[1]
    np.testing.assert_array_equal(components(pairs, n), wanted)
    np.testing.assert_array_equal(components(spanning_pairs([pairs], n), n), wanted)


@given(st.integers(0, 1000), st.floats(0, 1))
def test_the_main_cluster_is_the_heaviest(seed, empty):
    weights = np.random.default_rng(seed).random((9, 4))
    weights[weights < empty] = 0
    wanted = np.where(weights.any(1), weights.argmax(1), -1)
    np.testing.assert_array_equal(main_cluster(csr_array(weights)), wanted)


@given(st.integers(0, 1000), st.floats(0, 1))
def test_own_means_are_the_diagonal_of_the_product(seed, empty):
    rng = np.random.default_rng(seed)
    weights, table = rng.random((9, 4)), rng.random((4, 4))
    weights[weights < empty] = 0
    wanted = np.diag(weights @ table @ weights.T)
    np.testing.assert_allclose(mix_own(csr_array(weights), table), wanted)
