import numpy as np
import pytest
from scipy.sparse import csr_array

from daskdenoise.kernels.hops import from_overlap
from daskdenoise.kernels.local_graph import Question, examine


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
