import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from daskdenoise.graph.tiles import only
from daskdenoise.metric.hops import from_overlap
from daskdenoise.metric.local_graph import Question, examine
from daskdenoise.metric.shortcut_edges import bridges


def examined(chance):
    """Return what is found of a graph with these chances of an edge, and how often it is costed."""
    rng, calls = np.random.default_rng(0), []
    edges = np.triu(rng.random(chance.shape) < chance, 1)

    def costed(pairs):
        calls.append(pairs.nnz)
        return from_overlap(pairs)

    pairs = csr_array((edges | edges.T).astype(np.float32))
    return examine(Question(pairs, costed, False, "free"), rng), len(calls)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.24])
def test_a_random_graph_is_declined_before_its_hops_are_costed(share):
    assert examined(np.full((3000, 3000), share)) == (None, 0)


def test_a_ring_as_dense_is_local():
    gaps = abs(np.arange(600)[:, None] - np.arange(600))
    found, _ = examined(np.minimum(gaps, 600 - gaps) < 0.12 * 600)
    assert found[0].reliability > 0.9


def test_a_lone_bottleneck_is_kept():
    gaps = abs(np.arange(600)[:, None] - np.arange(600))
    found, _ = examined((gaps <= 12) | (gaps == 599))
    assert found[0].strays == 0
    assert found[1].costs[0, 599] > 0


@given(st.integers(2, 14), st.floats(0, 1), st.integers(0, 999))
def test_bridges_are_the_cheapest_edges_that_keep_every_part_whole(n, share, seed):
    rng = np.random.default_rng(seed)
    upper = np.triu((1 + rng.random((n, n))) * (rng.random((n, n)) < 0.4), 1)
    sound = np.triu(rng.random((n, n)) < share, 1)
    costs = csr_array(upper + upper.T)
    marked = bridges(costs, kept := (sound | sound.T)[costs.tocoo().coords])
    assert connected_components(only(costs, kept | marked))[0] == connected_components(costs)[0]
    tree = minimum_spanning_tree(np.where(sound, upper / 100, upper)).data
    assert sorted(costs.data[marked]) == sorted(2 * list(tree[tree >= 1]))
