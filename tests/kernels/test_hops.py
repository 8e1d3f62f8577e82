import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from daskdenoise.graph.tiles import only
from daskdenoise.metric.hops import from_lengths, from_overlap, shared


def random_graph(n, share, seed):
    """Return a symmetric array with NaN for no pair, and its sparse form. Some values are zero."""
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((n, n)) < share, rng.integers(0, 9, (n, n)), np.nan)
    values = np.triu(values, 1) + np.triu(values, 1).T + np.diag(np.full(n, np.nan))
    u, v = np.nonzero(~np.isnan(values))
    return values, csr_array((values[u, v], (u, v)), (n, n))


graphs = st.builds(random_graph, st.integers(2, 14), st.floats(0, 1), st.integers(0, 999))


@given(graphs, st.booleans())
def test_shared_neighbours_equal_a_plain_loop(graph, unsorted):
    values, pairs = graph
    if unsorted:
        values, pairs = values[::-1, ::-1], pairs[::-1][:, np.arange(len(values))[::-1]]
    for u, v, *found in zip(*pairs.tocoo().coords, *shared(pairs), strict=True):
        both = ~np.isnan(values[u] + values[v])
        x, y = values[u, both], values[v, both]
        assert found == [len(x), sum((x - y) ** 2), x @ y, min(x + y, default=np.inf)]


@given(graphs)
def test_a_hop_by_overlap_costs_one_over_a_cosine(graph):
    values, pairs = graph
    strengths = np.nan_to_num(values)
    costs = from_overlap(only(pairs, pairs.data > 0)).costs.toarray()
    np.testing.assert_array_equal(costs > 0, strengths > 0)
    for u, v in np.argwhere(strengths):
        overlap = np.sqrt(strengths[u]) @ np.sqrt(strengths[v]) + strengths[u, v]
        cosine = overlap / np.sqrt(strengths[u].sum() * strengths[v].sum())
        np.testing.assert_allclose(costs[u, v], 1 / cosine, rtol=1e-5)


@given(graphs)
def test_costs_from_lengths_are_symmetric_and_positive(graph):
    values, pairs = graph
    costs = from_lengths(pairs, fence=6).costs.toarray()
    np.testing.assert_array_equal(costs > 0, ~np.isnan(values))
    np.testing.assert_allclose(costs, costs.T, atol=1e-4)
    np.testing.assert_array_equal(costs[values > 6], values[values > 6])
