"""Each vertex's noise, strays among neighbours, and hinges between batches."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from daskdenoise.metric.hinges import rigid_bodies
from daskdenoise.metric.hops import zigzag
from daskdenoise.metric.shortcut_edges import stray_vertices
from daskdenoise.observation import vertex_noise
from daskdenoise.observation.vertex_noise import LEVELS, Residuals, VertexPrior, learn_noisiness


def residuals(noisiness, junk=0.0, seed=0):
    rng, n = np.random.default_rng(seed), len(noisiness)
    gaps = rng.normal(0, np.sqrt((noisiness + noisiness[:, None]) / 2))
    gaps = np.triu(np.where(rng.random((n, n)) < junk, rng.normal(0, 15, (n, n)), gaps), 1)
    u, v = np.nonzero(~np.eye(n, dtype=bool))
    return Residuals(u, v, (gaps + gaps.T)[u, v], np.ones(len(u)), 20.0)


def test_the_likelihoods_are_those_of_the_stated_mixture():
    known, prior = np.array([1.0, 3.0, 0.5, 1.0, 9.0]), VertexPrior(0.8, 0.1)
    some = residuals(known, 0.2)
    logs = np.zeros((5, len(LEVELS)))
    for u, v, gap in zip(*some[:3], strict=True):
        sound = stats.t.pdf(gap, vertex_noise.FREEDOM, scale=np.sqrt(0.8 * (LEVELS + known[v]) / 2))
        logs[u] += np.log(0.9 * sound + 0.1 * stats.cauchy.pdf(gap, scale=10))
    wanted = np.exp(logs - logs.max(1, keepdims=True))
    np.testing.assert_allclose(vertex_noise._likelihoods(some, known, prior, 5), wanted, atol=1e-3)


@pytest.mark.parametrize("junk", [0.0, 0.15])
def test_vertices_that_are_alike_all_get_one_whatever_the_bad_values(junk):
    assert (learn_noisiness(residuals(np.ones(60), junk), 60)[0] == 1).all()


def test_a_few_noisy_vertices_leave_the_others_at_one():
    found, prior = learn_noisiness(residuals(np.where(np.arange(60) < 3, 100.0, 1.0)), 60)
    assert (found[3:] == 1).all() and prior.width == 0
    np.testing.assert_allclose(found[:3], 100, rtol=0.5)


def test_equal_weights_on_unequal_variances_lose_the_ratio_of_their_means():
    true = np.array([1.0, 9.0])
    assert vertex_noise.efficiency_lost(np.ones(2), true) == pytest.approx(5 / 1.8)
    assert vertex_noise.efficiency_lost(3 * true, true) == pytest.approx(1)


@pytest.mark.parametrize(("shared", "needed"), [(1, 3), (2, 3), (4, 5)])
def test_only_pairs_within_a_batch_share_a_body_along_a_chain_of_hinges(shared, needed):
    batches = [np.arange(start, start + 15 + shared) for start in range(0, 60, 15)]
    seen = np.zeros((60 + shared,) * 2, bool)
    for batch in batches:
        seen[np.ix_(batch, batch)] = True
    pairs = csr_array(seen - np.eye(len(seen)))
    bits = rigid_bodies(pairs, needed, np.random.default_rng(0))
    np.testing.assert_array_equal((bits & bits[:, None]) != 0, seen)
    assert rigid_bodies(pairs, shared, np.random.default_rng(0)) is None


def test_a_vertex_with_random_partners_is_stray_and_a_hub_with_long_pairs_is_not():
    rng = np.random.default_rng(0)
    lengths = cdist(*[rng.random((300, 2))] * 2)
    near = lengths < 0.13
    near[:2] = near[:, :2] = False
    near[:2, rng.choice(np.arange(2, 300), 12, replace=False)] = True
    lengths[0] = lengths[:, 0] = 0.1
    assert stray_vertices(
        csr_array(lengths * (near | near.T) * (1 - np.eye(300))), 75
    ).tolist() == [0]


def test_detours_are_spare_on_a_simplex_and_not_on_a_line():
    line = np.abs(np.subtract.outer(*[np.arange(20.0)] * 2))
    assert zigzag(csr_array(line * (line < 5))) == 0
    assert zigzag(csr_array(1 - np.eye(6))) == 0.5
