"""Errors against simulated truth."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scoring import (
    error,
    hamming_distances,
    noisy,
    quietly,
    scored_pairs,
    symmetric,
    thinned,
    true_distances,
    warned,
    wrapped_distances,
)

import daskdenoise as dd


def best_low_rank(observed, truth):
    values, vectors = np.linalg.eigh(np.nan_to_num(observed))
    order = np.argsort(-np.abs(values))
    fits = (
        (vectors[:, k] * values[k]) @ vectors[:, k].T for k in (order[:r] for r in range(2, 25))
    )
    return min(np.sqrt(np.mean((fit - truth) ** 2)) for fit in fits)


@pytest.mark.parametrize("space", ["circle", "tree", "torus"])
@pytest.mark.slow
def test_defaults_beat_the_best_truncated_svd(space):
    made = dd.Simulation(space, 700)
    result = quietly(made(), kind="distance")
    assert error(result, made) < 0.8 * best_low_rank(made(), made.distances())
    assert result.report["warnings"] == []


def test_many_dimensions_get_factors_that_beat_it_too():
    truth = hamming_distances(250)
    observed = noisy(truth, 0.03)
    result = quietly(observed, kind="distance")
    assert result.report["choices"]["factors"]["rank"] == 12
    assert error(result, truth) < best_low_rank(observed, truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "share", "outliers", "keywords"),
    [(800, 0.15, 0, {}), (800, 1, 0.01, {}), (3500, 1, 0, {}), (3500, 1, 0, {"probes": 500})],
)
def test_factors_come_near_the_least_possible_error(n, share, outliers, keywords):
    truth, rng = hamming_distances(n), np.random.default_rng(2)
    observed = noisy(truth, 0.05) * np.where(symmetric(rng.random((n, n)) < outliers), 50, 1)
    result = quietly(thinned(observed, share), kind="distance", **keywords)
    least = 0.05 * np.sqrt(2 * 12 / (share * keywords.get("probes", n)))
    assert error(result, truth) < 1.25 * least
    found, wanted = scored_pairs(result, truth)
    errors = result.stderr(range(500), range(500))[np.triu_indices(500, 1)]
    assert 0.8 < np.mean(np.abs(found - wanted) < 1.645 * errors) < 0.97


@pytest.mark.slow
def test_a_weak_direction_is_not_lost_on_few_pairs():
    truth = wrapped_distances(1500, circles=1, lines=1)
    assert error(quietly(thinned(noisy(truth, 0.03), 0.012), kind="distance"), truth) < 0.035


def test_euclidean_data_get_coordinates_and_the_least_possible_error():
    made = dd.Simulation("square", 700)
    result = quietly(made(), kind="distance")
    assert result.report["choices"]["dimensions"] == 2
    assert error(result, made) < 1.1 * 2 * 0.3 / 700**0.5  # The Cramer-Rao bound in the plane.


@pytest.mark.parametrize("p", [lambda d: 5 + 4 * d**0.8, lambda d: 3 * np.exp(-1.5 * d)])
def test_a_known_link_is_inverted_whether_it_rises_or_falls(p):
    made = dd.Simulation("circle", 400, link=dd.Link(p, diameter=1))
    result = quietly(made(), link=made.link)
    assert error(result, made) < 0.02
    off_diagonal = result.expected(range(50), range(50, 100))
    assert np.abs(off_diagonal - p(made.distances(range(50), range(50, 100)))).mean() < 0.05


@pytest.mark.slow
def test_zeros_for_unmeasured_pairs_are_allowed_for_by_sparsity():
    made = dd.Simulation("circle", 600, observation="bernoulli", sparsity=0.5, absent="zero")
    assert error(quietly(made(), link=made.link, sparsity=0.5), made) < 0.12
    assert error(quietly(made(), link=made.link), made) > 0.18


@pytest.mark.parametrize("n", [30, 250])
@pytest.mark.parametrize("space", ["tree", "cube", "taxicab"])
@pytest.mark.slow
def test_exact_distances_come_back_unharmed(space, n):
    points = np.random.default_rng(0).random((n, 12))
    truth = cdist(points, points, "cityblock" if space == "taxicab" else "euclidean")
    truth = true_distances("tree", n) if space == "tree" else truth / truth.max()
    assert error(quietly(truth, kind="distance"), truth) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "jaccard"])
def test_exact_distances_in_hundreds_of_dimensions_are_not_taken_for_noise(metric):
    points = np.random.default_rng(0).random((200, 300)) < 0.3
    truth = cdist(points, points, metric)
    assert error(quietly(truth, kind="distance"), truth) < 1e-6 * truth.max()


def test_a_note_says_where_detail_cannot_be_told_from_noise():
    points = np.random.default_rng(0).random((150, 40))
    notes = quietly(cdist(points, points, "chebyshev"), kind="distance").report["notes"]
    assert any("If they are exact" in note for note in notes)


@pytest.mark.parametrize(("n", "gain"), [(30, 0.85), (100, 0.5)])
def test_small_inputs_are_improved(n, gain):
    truth = true_distances("circle", n)
    assert error(quietly(noisy(truth, 0.15), kind="distance"), truth) < gain * 0.15


@pytest.mark.parametrize("observation", ["gaussian", "poisson"])
@pytest.mark.slow
def test_gross_outliers_raise_the_error_by_at_most_a_quarter(observation):
    made = dd.Simulation("circle", 700, observation=observation)
    clean = made()
    spoilt = np.where(symmetric(np.random.default_rng(1).random(clean.shape) < 0.01), 50, 1) * clean
    results = [quietly(data, link=made.link) for data in (clean, spoilt)]
    assert [r.report["choices"]["outliers_rejected"] for r in results] == [False, True]
    assert error(results[1], made) < 1.25 * error(results[0], made)


@pytest.mark.parametrize("observation", ["gaussian", "bernoulli"])
@pytest.mark.parametrize("n", [400, 3100])
@pytest.mark.slow
@pytest.mark.usefixtures("small_sample")
def test_a_single_wild_value_spoils_no_distance(observation, n):
    made = dd.Simulation("circle", n, observation=observation, noise=0.1)
    spoilt = made()
    spoilt[3, 5] = spoilt[5, 3] = 1e9
    result = quietly(spoilt, link=made.link)
    assert error(result, made) < 1.25 * error(quietly(made(), link=made.link), made)
    assert np.abs(result.distances([3, 5]) - made.distances([3, 5])).mean() < 0.08


@pytest.mark.slow
def test_popularity_is_found_and_kept_out_of_the_distances():
    truth, rng = true_distances("circle", 600), np.random.default_rng(0)
    popularity = rng.lognormal(0, 0.7, 600)
    means = np.outer(popularity, popularity) * 4 * np.exp(-3 * truth)
    counts = symmetric(rng.poisson(means))
    result = quietly(counts, kind="similarity")
    assert result.report["choices"]["vertex_effects"] == "multiplicative"
    without = quietly(counts, kind="similarity", vertex_effects="none")
    assert error(result, truth, rescale=True) < error(without, truth, rescale=True) / 2
    assert np.median(np.abs(result.expected() / means - 1)) < 0.12
    level = quietly(symmetric(rng.poisson(4 * np.exp(-3 * truth))), kind="similarity")
    assert level.report["choices"]["vertex_effects"] == "none"


@pytest.mark.slow
def test_contacts_that_span_decades_are_fitted_on_a_log_scale():
    truth, rng = true_distances("circle", 400), np.random.default_rng(0)
    coverage = rng.lognormal(0, 0.5, 400)
    means = np.outer(coverage, coverage) * 10 / (truth + 0.02)
    result = quietly(
        symmetric(rng.poisson(means * rng.gamma(4, 0.25, means.shape))), kind="similarity"
    )
    assert result.report["choices"]["scale"] == "log"
    assert error(result, truth, rescale=True) < 0.06
    assert np.median(result.expected() / means) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_access_delays_are_removed_on_request():
    truth, delay = true_distances("tree", 500), np.random.default_rng(0).exponential(0.2, 500)
    means = truth + delay + delay[:, None]
    result = quietly(noisy(means, 0.1), kind="distance", vertex_effects="additive")
    assert error(result, truth) < 0.06
    assert np.abs(result.expected() - means).mean() < 0.02


@pytest.mark.parametrize("space", ["circle", "sphere", "tree", "square"])
@pytest.mark.slow
def test_nominal_90_percent_intervals_cover_about_that(space):
    made = dd.Simulation(space, 600, observation="bernoulli" if space == "sphere" else "gaussian")
    result = quietly(made(), link=made.link)
    found, wanted = scored_pairs(result, made)
    errors = result.stderr(range(500), range(500))[np.triu_indices(500, 1)]
    assert 0.8 < np.mean(np.abs(found - wanted) < 1.645 * errors) < 0.97


@pytest.mark.parametrize("kind", ["distance", "similarity"])
def test_pure_noise_is_called_that(kind):
    noise = symmetric(np.random.default_rng(0).poisson(3, (300, 300)))
    with pytest.warns(dd.DataWarning, match="NO GEOMETRY"):
        dd.denoise(noise, kind=kind)


def test_the_wrong_kind_is_called_a_bad_fit():
    assert warned(quietly(dd.Simulation("circle", 200)(), kind="similarity"), "Check the kind")


def test_the_vertex_that_fits_worst_is_named():
    observed = noisy(true_distances("circle", 200), 0.05)
    observed[17] = observed[:, 17] = np.random.default_rng(0).random(200)
    fit = quietly(observed, kind="distance").report["fit"]
    assert fit["worst_vertices"][0]["vertex"] == "17"
    assert fit["held_out_rmse"] < 0.08 < 0.25 < fit["constant_rmse"]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.slow
def test_units_do_not_matter(unit):
    made = dd.Simulation("circle", 200, noise=0.1)
    result = quietly(made() * unit, kind="distance")
    assert error(result, made.distances() * unit) / unit < 0.025


@pytest.mark.parametrize("spoil", [lambda z: 3 * z, lambda z: 2], ids=["spikes", "timeouts"])
@pytest.mark.slow
def test_outliers_too_many_to_stand_out_are_still_left_out(spoil):
    truth = true_distances("sphere", 500)
    clean, spoilt = (
        noisy(truth, 0.05),
        symmetric(np.random.default_rng(1).random((500, 500)) < 0.05),
    )
    result = quietly(np.where(spoilt, spoil(clean), clean), kind="distance")
    assert error(result, truth) < 1.5 * error(quietly(clean, kind="distance"), truth)


@pytest.mark.slow
def test_a_long_tail_is_not_cut_off():
    truth = true_distances("sphere", 500)
    observed = truth * symmetric(np.random.default_rng(0).exponential(size=truth.shape))
    found = quietly(observed, kind="distance").distances()
    assert found.mean() == pytest.approx(truth.mean(), rel=0.02)
