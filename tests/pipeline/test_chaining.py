import numpy as np
import pytest
from scipy.stats import spearmanr
from scoring import error, noisy, quietly, symmetric, true_distances, warned, wrapped_distances

import daskdenoise as dd


def test_a_window_gives_certified_local_pairs_and_chained_far_ones():
    made = dd.Simulation("circle", 700, observation="bernoulli", window=0.35)
    result, truth = quietly(made(), link=made.link), made.distances()
    certified = result.certified()
    assert certified[truth < 0.35 / 2].mean() > 0.99
    assert certified[truth > 0.4].mean() < 0.01
    assert error(result, made) < 0.07
    assert result.link.window == pytest.approx(0.35)


@pytest.mark.slow
def test_chains_through_a_branching_space_do_not_come_out_short():
    made = dd.Simulation("graph", 1500, observation="bernoulli", window=0.5, seed=12)
    assert error(quietly(made(), link=made.link), made) < 0.021  # With biased joints, 0.025.


def test_far_pairs_that_were_never_reported_are_chained():
    truth = true_distances("circle", 600)
    result = quietly(np.where(truth < 0.3, noisy(truth, 0.05), np.nan), kind="distance")
    assert error(result, truth) < 0.03
    assert not result.certified()[truth > 0.5].any()


@pytest.mark.filterwarnings("ignore:WEAK SIGNAL")
def test_balls_beyond_the_window_are_infinitely_far_apart():
    made = dd.Simulation("balls", 500, observation="bernoulli")
    with pytest.warns(dd.DataWarning, match="2 parts that no chain"):
        found = dd.denoise(made(), link=made.link).distances()
    np.testing.assert_array_equal(np.isinf(found), made.distances() > 0.5)


@pytest.mark.slow
def test_a_blurred_fit_does_not_break_one_space_into_parts():
    truth = wrapped_distances(1500, circles=3)
    link = dd.Link(lambda d: np.maximum(0.8 - 2 * d, 0.1), window=0.35)
    edges = symmetric(np.random.default_rng(1).random(truth.shape) < link(truth))
    result = quietly(edges, link=link)
    assert np.isfinite(result.distances()).all()
    assert warned(result, "A gap may be missed")


@pytest.mark.parametrize("polish", [True, False])
def test_parts_that_no_measurement_joins_keep_their_vertices(polish):
    truth, side = true_distances("circle", 400), np.arange(400) % 2
    apart = side[:, None] != side
    result = quietly(np.where(apart, np.nan, noisy(truth, 0.05)), kind="distance", polish=polish)
    np.testing.assert_array_equal(np.isinf(result.distances()), apart)
    assert np.abs(result.distances() - truth)[~apart].mean() < (0.02 if polish else 0.15)
    assert np.isnan(result.expected()[apart]).all()
    assert warned(result, "2 parts that no measurement joins")


def test_a_vertex_without_measurements_keeps_its_place():
    truth = true_distances("circle", 100)
    observed = noisy(truth, 0.05)
    observed[7] = observed[:, 7] = np.nan
    with pytest.warns(dd.DataWarning, match="no measurement.*: 7"):
        result = dd.denoise(observed, kind="distance")
    found = result.distances()
    assert np.isnan(np.delete(found[7], 7)).all()
    assert np.isnan(found).sum() == 2 * 99
    assert np.nanmean(np.abs(found - truth)) < 0.03
    assert result.cluster(7).tolist() == [7]
    assert result.assignment[7] == -1


@pytest.mark.parametrize("p", [lambda d: np.exp(-3 * d), lambda d: 1 / (1 + np.exp(6 * d - 2))])
@pytest.mark.slow
def test_an_unknown_link_is_learnt_up_to_scale(p):
    made = dd.Simulation("circle", 600, link=dd.Link(p, diameter=1), noise=0.1)
    result = quietly(made(), kind="similarity")
    assert error(result, made, rescale=True) < 0.025
    scale, grid = np.mean(result.distances()) / np.mean(made.distances()), np.linspace(0.1, 0.9, 9)
    np.testing.assert_allclose(result.link(grid * scale), p(grid), atol=0.04)
    assert any("arbitrary" in note for note in result.report["notes"])


BENT = pytest.mark.xfail(strict=True, reason="this draw's circle comes out with an error of 0.15")
BLENDED = pytest.mark.xfail(strict=True, reason="a mixture joins the sphere, and the error is 0.10")


@pytest.mark.parametrize(
    ("space", "reach", "draw"),
    [
        ("sphere", 0.25, 0),
        *(pytest.param("sphere", 0.25, draw, marks=BLENDED) for draw in (1, 2)),
        ("circle", 0.12, 0),
        pytest.param("circle", 0.12, 1, marks=BENT),
        ("circle", 0.12, 2),
    ],
)
@pytest.mark.slow
def test_an_unknown_link_too_short_to_show_midpoints_is_still_chained(space, reach, draw):
    truth = true_distances(space, 600)
    chance = np.where(truth < reach, 0.7, 0.05)
    edges = symmetric(np.random.default_rng(draw).random(truth.shape) < chance)
    assert error(quietly(edges, kind="similarity"), truth, rescale=True) < 0.06


def test_nested_blocks_come_out_in_the_right_order():
    block = np.arange(600) % 6
    level = 2 - (block[:, None] == block) - (block[:, None] // 2 == block // 2).astype(int)
    edges = symmetric(
        np.random.default_rng(0).random(level.shape) < np.array([0.7, 0.3, 0.1])[level]
    )
    found = quietly(edges, kind="similarity").distances()
    assert np.isfinite(found).all()
    for near in (0, 1):
        assert np.quantile(found[level == near], 0.99) < np.quantile(found[level == near + 1], 0.01)


def test_without_the_polish_distances_invert_the_pair_averages():
    made = dd.Simulation("circle", 600, link=dd.Link(lambda d: 2 - d, diameter=1), noise=0.1)
    observed = made()
    result = quietly(observed, link=made.link, polish=False)
    for u, v in ((0, 1), (2, 3), (10, 500)):
        average = np.nanmean(observed[np.ix_(result.cluster(u), result.cluster(v))], dtype=float)
        assert result.distances(u, v).item() == pytest.approx(np.clip(2 - average, 0, 1), abs=1e-4)


@pytest.mark.slow
def test_a_learnt_link_does_not_turn_arcs_into_chords():
    made = dd.Simulation("circle", 1500, seed=1, observation="poisson")
    assert error(quietly(made(), kind="similarity"), made, rescale=True) < 0.012


@pytest.mark.xfail(strict=True, reason="weak contacts with a pattern pass for nearness")
def test_weak_contacts_between_far_places_do_not_fold_a_line():
    rng, place = np.random.default_rng(0), np.linspace(0, 1, 90)
    truth, busy = np.abs(place[:, None] - place), np.sin(25 * place)
    rates = 3000 * np.exp(-truth / 0.025) + 8 * np.exp(1.5 * np.outer(busy, busy))
    result = quietly(symmetric(rng.poisson(rates).astype(float)), kind="similarity")
    assert error(result, truth, rescale=True) < 0.06


@pytest.mark.slow
def test_chains_along_a_folded_strand_do_not_replace_faint_far_contacts():
    places, upper = np.arange(300), np.triu_indices(300, 1)
    fold = np.sin(2 * np.pi * places / 75)
    means = 8 * np.exp(-abs(places[:, None] - places) / 4) + np.exp(0.7 * np.outer(fold, fold)) / 2
    counts = np.triu(np.random.default_rng(0).poisson(means), 1)
    result = quietly(counts + counts.T, kind="similarity")
    assert spearmanr(result.distances()[upper], -means[upper])[0] > 0.9
