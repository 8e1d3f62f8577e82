"""Vertices that are noisier than others, broken, or far from all."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scoring import error, noisy, quietly, symmetric, true_distances, warned

import daskdenoise as dd
from daskdenoise.config import budget

SQUARE = true_distances("square", 70)


def with_junk(values, broken, seed=0):
    junk = symmetric(np.random.default_rng(seed).random(values.shape))
    odd = np.isin(np.arange(len(values)), broken)
    return np.where(odd | odd[:, None], junk, values)


def with_far_vertex(n, dimensions):
    points = np.random.default_rng(0).normal(size=(n, dimensions))
    points[-1] *= 60
    return cdist(points, points)


@pytest.fixture(scope="module")
def broken():
    return quietly(with_junk(noisy(SQUARE, 0.02), [3, 40, 41]), kind="distance")


def test_broken_vertices_are_named_and_harm_no_other(broken):
    assert warned(broken, "3 vertices have values that fit no place") and warned(
        broken, ": 3, 40, 41."
    )
    sound = np.delete(np.arange(70), [3, 40, 41])
    assert (broken.distances(sound, sound) - SQUARE[np.ix_(sound, sound)]).std() < 0.02 / 3


def test_the_errors_of_a_broken_vertex_cover_its_true_distances(broken):
    off = np.abs(broken.distances([3, 40, 41]) - SQUARE[[3, 40, 41]])
    assert np.mean(off <= 1.645 * broken.stderr([3, 40, 41])) > 0.85
    assert "Among the sound vertices" in broken.report["verdict"]


def test_the_table_of_vertices_survives_storing_and_exports(broken, tmp_path):
    broken.save(tmp_path / "out.zarr")
    table = dd.open(tmp_path / "out.zarr").to_pandas("vertices")
    pd.testing.assert_frame_equal(table, broken.to_pandas("vertices"))
    assert table.index[table["doubted"]].tolist() == ["3", "40", "41"]
    assert (table["pairs"] == 69).all() and (table["cluster"] == broken.assignment).all()
    sound, odd = table[~table["doubted"]], table[table["doubted"]]
    assert sound["noise"].median() == pytest.approx(0.02, rel=0.15)
    assert odd["noise"].min() > 0.2 and odd["stderr"].min() > 20 * sound["stderr"].max()
    broken.export(tmp_path / "vertices.csv", "vertices")
    written = pd.read_csv(tmp_path / "vertices.csv", index_col="vertex")
    np.testing.assert_allclose(written, table.astype(float), rtol=1e-6)


def test_a_new_vertex_is_placed_by_the_sound_vertices_alone(broken):
    values = np.where(np.isin(np.arange(70), [3, 40, 41]), 1.0, SQUARE[7])
    assert np.delete(np.abs(broken.place(values) - SQUARE[7]), [3, 40, 41]).max() < 0.03


def test_each_vertex_s_noise_is_learnt_and_used():
    rng = np.random.default_rng(0)
    own = 0.02 * np.exp(0.8 * rng.normal(size=70))
    variances = (own**2 + own[:, None] ** 2) / 2
    observed = symmetric(rng.normal(SQUARE, np.sqrt(variances)))
    result = quietly(observed, kind="distance")
    ratios = result.to_pandas("vertices")["noise"] / own
    np.testing.assert_allclose(np.quantile(ratios[own > 0.02], [0.1, 0.9]), 1, atol=0.25)
    told = quietly(observed, kind="distance", weights=1 / variances)
    assert error(result, SQUARE) < 1.15 * error(told, SQUARE)
    assert any("Vertices differ" in note for note in result.report["notes"])


def test_one_far_vertex_changes_no_other_and_keeps_its_values():
    truth = with_far_vertex(30, 12)
    observed = noisy(truth, 0.2)
    observed[-1, 4] = observed[4, -1] = np.nan
    alone, result = (quietly(x, kind="distance") for x in (observed[:-1, :-1], observed))
    rest = slice(-1)
    np.testing.assert_allclose(result.distances(rest, rest), alone.distances(), rtol=1e-6)
    np.testing.assert_allclose(result.stderr(rest, rest), alone.stderr(), rtol=0.02)
    assert result.report["verdict"].startswith(alone.report["verdict"].split("\n")[0])
    assert warned(result, "far beyond all others: 29.")
    measured = np.delete(np.arange(29), 4)
    np.testing.assert_allclose(result.distances(29, measured)[0], observed[29, measured], rtol=1e-6)
    assert abs(result.distances(29, 4) - truth[29, 4]) < 2 * result.stderr(29, 4) < 10


def test_a_vertex_that_is_stuck_at_zero_is_named():
    values = noisy(SQUARE[:30, :30], 0.02)
    values[5] = values[:, 5] = 0
    assert warned(quietly(values, kind="distance"), "broken instrument: 5.")


@pytest.mark.slow
def test_a_far_vertex_overflows_no_start_where_it_must_stay_in_the_sample():
    values = noisy(SQUARE[:40, :40], 0.02)
    values[3] = values[:, 3] = values[3] + 30
    result = quietly(values, kind="distance", space="tree")
    assert np.abs(np.delete(result.distances(3) - values[3], 3)).max() < 0.5


@pytest.mark.slow
def test_odd_vertices_outside_the_sample_are_found_too(monkeypatch):
    monkeypatch.setattr(budget, "SAMPLE_VERTICES", 150)
    truth, odd = true_distances("torus", 500), np.arange(5, 500, 40)
    truth[:3] = truth[:, :3] = 30
    result = quietly(with_junk(noisy(truth, 0.02), odd), kind="distance")
    assert "place" in result.report["seconds"]
    assert np.flatnonzero(result.to_pandas("vertices")["doubted"]).tolist() == odd.tolist()
    sound = np.setdiff1d(np.arange(3, 500), odd)
    assert (result.distances(sound, sound) - truth[np.ix_(sound, sound)]).std() < 0.02
    assert np.abs(result.distances([0, 1, 2], sound) - 30).max() < 0.1


@pytest.mark.slow
def test_a_vertex_that_no_family_fits_is_not_broken_if_it_breaks_no_triangle():
    points = np.random.default_rng(0).random((60, 3)) * [1, 1, 0]
    points[0, 2] = 0.8
    exact = cdist(points, points, "cityblock")
    result = quietly(exact, kind="distance")
    assert not result.report["warnings"]
    np.testing.assert_allclose(result.distances(), exact, rtol=1e-6)


@pytest.mark.slow
def test_junk_lists_of_neighbours_make_no_shortcuts():
    truth = true_distances("torus", 300)
    values = with_junk(noisy(truth, 0.003), np.arange(5))
    listed = values <= np.sort(values)[:, [16]]
    result = quietly(np.where(listed | listed.T, values, np.nan), kind="distance")
    assert warned(result, "5 vertices have values that fit no place")
    clean = quietly(np.where(listed | listed.T, values, np.nan)[5:, 5:], kind="distance")
    assert (result.distances()[5:, 5:] - truth[5:, 5:]).std() < 1.2 * error(clean, truth[5:, 5:])


@pytest.mark.slow
def test_a_broken_vertex_is_named_among_similarities():
    values = with_junk(noisy(np.exp(-2 * SQUARE), 0.02), [9])
    assert warned(quietly(values, kind="similarity"), "broken instrument: 9.")
