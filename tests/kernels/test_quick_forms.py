"""Quick forms of library functions, beside the library's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from daskdenoise.graph.pairs import among, quantiles, stable_order
from daskdenoise.metric.chaining import far_apart
from daskdenoise.metric.local_graph import _reach
from daskdenoise.models.profiles.spectrum import _operator
from daskdenoise.observation.noise import nonnegative

SEEDS = st.integers(0, 2**32 - 1)
KEYS = st.lists(st.integers(0, 9) | st.integers(0, 2**62))


@given(st.lists(st.floats(allow_nan=False, width=32) | st.sampled_from([0.0, -0.0, -1.0])))
def test_the_stable_order_of_floats(numbers):
    keys = np.array(numbers, np.float32)
    np.testing.assert_array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


@given(st.lists(st.integers(-3, 3) | st.integers(-(2**31), 2**31 - 1)))
def test_the_stable_order_of_integers(numbers):
    keys = np.array(numbers, np.int32)
    np.testing.assert_array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


@given(KEYS, KEYS)
def test_among_is_isin(keys, listed):
    keys, listed = np.array(keys, np.int64), np.array(listed, np.int64)
    np.testing.assert_array_equal(among(keys, listed), np.isin(keys, listed))


@given(st.lists(st.floats(-9, 9), min_size=1), st.floats(0, 1))
def test_quantiles(numbers, share):
    assert quantiles(np.array(numbers), share) == pytest.approx(np.quantile(numbers, share))


@given(SEEDS)
def test_three_nonnegative_terms(seed):
    rng = np.random.default_rng(seed)
    design, values = rng.normal(0.5, 1, (8, 3)), rng.normal(size=8)
    found = nonnegative(design.T @ design, design.T @ values)
    np.testing.assert_allclose(found, nnls(design, values)[0], atol=1e-8)


@given(SEEDS)
def test_each_point_chosen_is_the_farthest_and_none_is_a_copy(seed):
    points = np.tile(np.random.default_rng(seed).random((9, 3)), (2, 1))
    wanted = [0]
    while len(wanted) < 9:
        wanted.append(cdist(points, points[wanted]).min(1).argmax())
    assert far_apart(points, 18).tolist() == wanted
    assert sorted(far_apart(points, 18, np.random.default_rng(seed)) % 9) == list(range(9))


def test_points_are_drawn_by_their_squared_gaps():
    points, rng = np.array([[0.0], [1.0], [2.0]]), np.random.default_rng(0)
    second = [far_apart(points, 2, rng)[1] for _ in range(1000)]
    assert np.mean(np.equal(second, 2)) == pytest.approx(4 / 5, abs=0.04)


@given(SEEDS)
def test_hops_and_products_of_a_sparse_graph(seed):
    rng = np.random.default_rng(seed)
    graph = csr_array((rng.random((30, 30)) < 0.07) * rng.random((30, 30), np.float32))
    origins = rng.integers(30, size=16)  # Some come twice.
    hops = shortest_path(graph, unweighted=True, indices=origins)
    reached, totals = _reach(graph, origins)
    np.testing.assert_array_equal(list(reached), np.isfinite(hops))
    np.testing.assert_array_equal(totals, np.nan_to_num(hops, posinf=0).sum(1))
    vector = rng.random(30, np.float32)
    np.testing.assert_allclose(_operator(graph) @ vector, graph @ vector, rtol=1e-5)
