from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from daskdenoise.graph.sums import Pass, Sources
from daskdenoise.graph.tile_statistics import components, joining_pairs, spanning_pairs, take_census
from daskdenoise.graph.tiles import DenseTile

seeds = st.integers(0, 2**16)


def draw(seed, n, clusters, missing):
    rng = np.random.default_rng(seed)
    values = (rng.poisson(1.0, (n, n)) * rng.normal(1, 1, (n, n))).astype("f4")
    values[rng.random((n, n)) < missing] = np.nan
    weights = rng.random((n, clusters)) * (rng.random((n, clusters)) < 0.5)
    sources = Sources(csr_array(weights.astype("f4")), rng.uniform(0.5, 2, n), rng.normal(size=n))
    worth = rng.uniform(0, 2, (n, n)).astype("f4") if seed % 2 else None
    tile = DenseTile(np.arange(n), np.arange(n), values, weights=worth)
    return tile, sources, rng.normal(size=(n, clusters))


def slow_sums(tile, sources, profile):
    weights = sources.weights.toarray()
    residual, exposure = np.zeros((2, *profile.shape))
    for u, v in np.ndindex(tile.values.shape):
        if u != v and not np.isnan(tile.values[u, v]):
            worth = 1 if tile.weights is None else tile.weights[u, v]
            mean = sources.scale[u] * weights[u] @ profile[v] + sources.shift[u]
            residual[v] += worth * (tile.values[u, v] - mean) * weights[u]
            exposure[v] += worth * sources.scale[u] * weights[u]
    return residual, exposure


@given(seeds, st.integers(2, 25), st.integers(1, 6), st.sampled_from([0, 0.5, 1]))
def test_dense_and_sparse_sums_equal_a_double_loop(seed, n, clusters, missing):
    tile, *model = draw(seed, n, clusters, missing)
    for form in (tile, tile.to_sparse("missing")):
        np.testing.assert_allclose(Pass(*model).over([form]), slow_sums(tile, *model), atol=2e-3)


@given(seeds, st.integers(2, 25), st.integers(1, 6))
def test_unstored_zeros_are_summed_like_stored_ones(seed, n, clusters):
    tile, *model = draw(seed, n, clusters, 0)
    if tile.weights is not None:
        tile.weights[tile.values == 0] = 1
    found = Pass(*model).over([tile.to_sparse("zero")])
    np.testing.assert_allclose(found, slow_sums(tile, *model), atol=5e-3)


@given(seeds, st.integers(2, 25), st.integers(1, 6))
def test_the_short_cut_for_complete_tiles_gives_the_same_sums(seed, n, clusters):
    tile, _, profile = draw(seed, n, clusters, 0)
    weights = np.random.default_rng(seed).dirichlet(np.ones(clusters), n).astype("f4")
    weights[0] = 0
    sources = Sources(csr_array(weights), np.ones(n), np.zeros(n))
    pieces = [replace(tile, complete=True).take(part) for part in np.split(tile.sources, [n // 2])]
    found = Pass(sources, profile, level=0.7).over(pieces)
    np.testing.assert_allclose(found, slow_sums(tile, sources, profile), atol=2e-3)


@given(seeds, st.integers(1, 600))
def test_sums_are_the_same_to_the_bit_for_any_tiling(seed, cut):
    tile, sources, profile = draw(seed, 601, 4, 0.3)
    whole = Pass(sources, profile).over([tile])
    stripe = tile.take(targets=np.arange(cut, 601))
    pieces = [stripe.take(part) for part in np.split(np.arange(601), [cut])]
    for ours, expected in zip(Pass(sources, profile[cut:]).over(pieces), whole, strict=True):
        np.testing.assert_array_equal(ours, expected[cut:])


@given(seeds, st.integers(2, 30))
def test_census_counts_pairs_off_the_diagonal(seed, n):
    tile = draw(seed, n, 1, 0.3)[0]
    tile.values[0, :2] = np.inf, -np.inf
    values = tile.to_array()
    wanted = [(~np.isnan(values)).sum(0), (np.abs(values) > 0).sum(0), np.isinf(values).sum(0)]
    np.testing.assert_array_equal(take_census(tile).counts, wanted)
    assert take_census(tile).largest == np.abs(values[np.isfinite(values)]).max(initial=0)


@given(seeds, st.integers(3, 30), st.sampled_from([0.0, 1.0, np.nan]))
def test_twist_vanishes_exactly_for_symmetric_matrices(seed, n, value):
    tile = draw(seed, n, 1, 0.3)[0]
    tile.values[...] = np.where(np.tri(n), tile.values, tile.values.T)
    tile.values[1, 2], tile.values[2, 1] = 0.0, -0.0

    def twist():
        return sum(take_census(tile.take(p)).twist for p in np.split(tile.sources, [2])) % 2**32

    assert twist() == 0
    tile.values[0, 1], tile.values[1, 0] = value, 2.0
    assert twist() != 0


@given(seeds, st.integers(2, 30), st.booleans())
def test_joining_pairs_give_the_connected_parts(seed, n, nonzero):
    tile = draw(seed, n, 1, 1 - 1.2 / n)[0]
    values = np.abs(tile.to_array())
    wanted = connected_components(values > 0 if nonzero else values >= 0, directed=False)[1]
    for form in (tile, tile.to_sparse("missing")):
        np.testing.assert_array_equal(components(joining_pairs(form, nonzero), n), wanted)


@given(st.integers(0, 2**32), st.integers(1, 80), st.integers(0, 60))
def test_spanning_pairs_connect_the_same_vertices_without_a_spare_pair(seed, n, count):
    pairs = np.random.default_rng(seed).integers(n, size=(2, count))
    parts, spanning = components(pairs, n), spanning_pairs(np.array_split(pairs, 3, axis=1), n)
    np.testing.assert_array_equal(components(spanning, n), parts)
    assert spanning.shape == (2, n - len(set(parts)))
