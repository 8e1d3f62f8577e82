"""Errors that know which pairs were measured: batches, caps, cut-offs and landmarks."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scoring import error, noisy, quietly, symmetric, true_distances, warned

import daskdenoise as dd

SQUARE = true_distances("square", 50)


def in_two_batches(shared):
    first, second = np.arange(50) < 25 + shared, np.arange(50) >= 25
    return np.outer(first, first) | np.outer(second, second)


def test_batches_that_could_flip_get_errors_that_allow_for_it():
    seen = in_two_batches(2)
    result = quietly(np.where(seen, noisy(SQUARE, 0.01), np.nan), kind="distance")
    assert warned(result, "share too few vertices")
    assert result.stderr()[~seen].min() > 0.2 and result.stderr()[seen].max() < 0.02
    assert "precise" not in result.report["verdict"]


@pytest.mark.slow
def test_batches_with_enough_in_common_are_one_map():
    result = quietly(np.where(in_two_batches(8), noisy(SQUARE, 0.01), np.nan), kind="distance")
    assert not result.report["warnings"] and result.stderr().max() < 0.03
    assert error(result, SQUARE) < 0.01


def test_pairs_that_only_a_cap_joins_have_a_lower_bound(tmp_path):
    points = np.random.default_rng(0).random((36, 2)) + 10 * (np.arange(36) // 12)[:, None]
    truth = cdist(points, points)
    quietly(np.minimum(noisy(truth, 0.02), 2), kind="distance", out=tmp_path / "out.zarr")
    result, capped = dd.open(tmp_path / "out.zarr"), truth > 2
    assert (result.distances()[capped] == 2).all() and np.isinf(result.stderr()[capped]).all()
    assert result.stderr()[~capped].max() < 0.05
    assert warned(result, "3 parts that only censored pairs join")
    assert "do not pin down 69% of the distances" in result.report["verdict"]
    assert "lower bound" in result.to_html()


def test_a_cut_off_is_noticed_and_the_absent_pairs_are_taken_as_far():
    truth = true_distances("gasket", 50)
    values = noisy(truth, 0.01)
    listed = np.where(values < 0.55, values, np.nan)
    result, told = quietly(listed, kind="distance"), quietly(listed, kind="distance", absent="far")
    assert warned(result, "The values stop at 0.5") and not told.report["warnings"]
    assert result.report["input"]["cut_off"] == pytest.approx(0.55, abs=0.002)
    np.testing.assert_allclose(result.distances(), told.distances(), atol=0.01)
    assert np.isnan(result.measured()[values > 0.55]).all()
    assert not result.certified()[truth > 0.6].any() and "precise" not in result.report["verdict"]


@pytest.mark.slow
def test_a_cut_off_can_be_denied_and_random_gaps_are_none():
    values = noisy(SQUARE, 0.01)
    denied = quietly(np.where(values < 0.5, values, np.nan), kind="distance", absent="missing")
    ring = true_distances("circle", 50)  # Its distances stop abruptly too.
    gaps = quietly(
        np.where(symmetric(np.random.default_rng(0).random((50, 50)) < 0.5), ring, np.nan),
        kind="distance",
    )
    assert "cut_off" not in denied.report["input"] | gaps.report["input"]


@pytest.mark.slow
def test_batches_with_delays_are_not_folded():
    rng = np.random.default_rng(0)
    truth = cdist(*[np.cumsum(rng.normal(size=(300, 3)), 0)] * 2)
    truth /= truth.max()
    batch, control = rng.integers(5, size=300), rng.random(300) < 0.1
    late = symmetric(rng.exponential(0.25, truth.shape) * (rng.random(truth.shape) < 0.15))
    seen = (batch[:, None] == batch) | control | control[:, None]
    assert (
        error(quietly(np.where(seen, noisy(truth, 0.015) + late, np.nan), kind="distance"), truth)
        < 0.01
    )


@pytest.mark.slow
def test_adding_the_nearest_to_landmarks_does_not_hurt():
    twigs = np.random.default_rng(0).uniform(0.02, 0.1, 200)
    truth = symmetric(true_distances("tree", 200) + twigs + twigs[:, None])
    values, landmark = truth * (1 + noisy(0 * truth, 0.01)), np.arange(200) < 12
    few, near = landmark | landmark[:, None], truth <= np.sort(truth)[:, [10]]
    before, after = (
        quietly(np.where(seen, values, np.nan), kind="distance")
        for seen in (few, few | near | near.T)
    )
    assert error(after, truth) < 1.1 * error(before, truth)
    assert after.report["choices"]["model"] != "paths"


@pytest.mark.slow
def test_the_unit_changes_neither_the_answer_nor_the_verdict():
    truth = true_distances("tree", 60)
    values = (truth + 0.2) * (1 + noisy(0 * truth, 0.05))
    plain, scaled = (quietly(unit * values, kind="distance") for unit in (1, 3600))
    moved = scaled.distances() / 3600 - plain.distances()
    assert moved.std() < 0.05 * np.sqrt(np.mean(plain.stderr() ** 2))
    assert len({one.report["verdict"].split("\n")[0] for one in (plain, scaled)}) == 1


@pytest.mark.slow
def test_a_cap_hides_no_geometry_under_much_noise_and_makes_none_of_pure_noise():
    capped = quietly(np.minimum(noisy(SQUARE, 0.15), 0.4), kind="distance")
    noise = noisy(0 * SQUARE + 0.4, 0.15)
    flat = quietly(np.minimum(noise, 0.4), kind="distance", censored=noise > 0.4)
    assert warned(flat, "NO GEOMETRY") and not warned(capped, "NO GEOMETRY")
