"""Similarities whose link is unknown: flows, identities, shares and thresholded values."""

import numpy as np
import pytest
from scipy.stats import spearmanr
from scoring import error, quietly, scored_pairs, symmetric, true_distances, warned

import daskdenoise as dd


def link(function):
    return dd.Link(function, diameter=1.0)


def agreement(result, truth):
    return spearmanr(*scored_pairs(result, truth))[0]


def flows(space="square", n=60):
    decay = link(lambda d: 80 * np.exp(-6 * d))
    return dd.Simulation(space, n, observation="poisson", link=decay, popularity=0.7)


@pytest.mark.slow
def test_flows_between_places_of_unequal_size_give_the_map_under_any_seed():
    made = flows()
    results = [quietly(made(), kind="similarity", seed=seed) for seed in (0, 1)]
    assert min(agreement(result, made) for result in results) > 0.97
    assert results[0].report["choices"]["vertex_effects"] == "multiplicative"
    assert not warned(results[0], "POPULAR OR CENTRAL")


@pytest.mark.slow
def test_a_space_combines_with_vertex_effects():
    rng, truth = np.random.default_rng(0), true_distances("square", 30)
    delays = rng.uniform(0.5, 1.5, 30)
    ranges = truth + delays + delays[:, None] + symmetric(rng.normal(0, 0.01, truth.shape))
    options = {"space": "euclidean", "dimensions": 2, "vertex_effects": "additive"}
    result = quietly(ranges, kind="distance", **options)
    assert error(result, truth) < 0.01
    assert result.coordinates(2).distortion < 1e-3


def test_a_tree_is_refused_beside_vertex_effects():
    with pytest.raises(dd.InputError, match="own branch"):
        dd.denoise(np.ones((9, 9)), kind="distance", space="tree", vertex_effects="additive")


@pytest.mark.parametrize("function", [lambda d: 1 / (1 + 9 * d), lambda d: 100 - 20 * d])
def test_exact_similarities_keep_their_order_and_get_no_effects(function):
    truth = true_distances("square", 40)
    result = quietly(function(truth), kind="similarity")
    assert agreement(result, truth) > 0.999
    assert result.report["choices"]["vertex_effects"] == "none"


def test_zeros_below_a_threshold_are_read_as_bounds():
    made = dd.Simulation("square", 80, noise=0.5, link=link(lambda d: 10 - 8 * d), threshold=8)
    assert np.nanmean(made() == 0) > 0.5
    result = quietly(made(), kind="similarity")
    assert agreement(result, made) > 0.95
    assert any("too weak to report" in note for note in result.report["notes"])


@pytest.mark.parametrize(("least", "coded"), [(1, False), (3, True)])
def test_counts_of_zero_are_a_code_only_below_a_gap(least, coded):
    counts = flows(n=30)()
    result = quietly(np.where(counts < least, 0, counts), kind="similarity")
    assert any("too weak to report" in note for note in result.report["notes"]) == coded


def test_small_families_stay_closest_and_contaminated_samples_are_named():
    rng, family, parent = np.random.default_rng(0), np.arange(48) // 4, np.arange(48) % 4 < 2
    related = (family[:, None] == family) & ~np.outer(parent, parent)
    contamination = 0.25 * np.isin(np.arange(48), (5, 22, 40))
    values = 0.5 * related + contamination + contamination[:, None]
    result = quietly(values + symmetric(rng.normal(0, 0.02, values.shape)), kind="similarity")
    found, wanted = scored_pairs(result, related)
    assert wanted[np.argsort(found)[: wanted.sum()]].mean() >= 0.8
    assert warned(result, "as a contaminated sample has: 5, 22, 40.")


def test_directions_that_differ_by_design_give_no_worse_than_their_mean():
    rng, truth = np.random.default_rng(0), true_distances("tree", 40)
    sizes = np.exp(rng.normal(0, 0.4, 40))
    shared = np.exp(-2 * truth) * np.minimum(sizes, sizes[:, None])
    contained = shared / sizes[:, None] * rng.normal(1, 0.01, truth.shape)
    result, upper = quietly(contained, kind="similarity"), np.triu_indices(40, 1)
    mean = spearmanr(-(contained + contained.T)[upper], truth[upper])[0]
    assert agreement(result, truth) > mean - 1e-3
    assert result.report["choices"]["vertex_effects"] == "none"


@pytest.mark.slow
def test_it_says_so_where_popularity_and_distance_cannot_be_told_apart():
    """A leaf's own branch lowers all its counts, just as being unpopular does."""
    rng = np.random.default_rng(0)
    twigs = rng.exponential(0.3, 70)
    truth = true_distances("tree", 70) + twigs + twigs[:, None]
    sizes = np.exp(rng.normal(0, 0.5, 70))
    counts = symmetric(rng.poisson(np.outer(sizes, sizes) * 300 / (0.1 + truth) ** 2))
    assert warned(quietly(counts.astype(float), kind="similarity"), "POPULAR OR CENTRAL")


@pytest.mark.parametrize("values", [np.ones((12, 12)), np.diag(np.arange(11.0) < 2, 1)])
def test_values_that_hardly_vary_are_no_geometry(values):
    assert warned(quietly(values + values.T, kind="similarity"), "NO GEOMETRY FOUND")


@pytest.mark.slow
def test_vertices_beyond_the_samplers_budget_are_placed_and_a_few_odd_ones_bend_nothing():
    made = flows(n=520)
    counts = made()
    counts[-6:], counts[:, -6:] = 0, 0
    counts[-4:, -4:] = 5000
    whole, rest = (quietly(x, kind="similarity") for x in (counts, counts[:-6, :-6]))
    assert agreement(rest, made) > 0.99
    assert spearmanr(scored_pairs(whole, made)[0], scored_pairs(rest, made)[0])[0] > 0.98
