import runpy
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist, pdist, squareform
from scoring import hamming_distances, noisy, quietly, true_distances
from skbio import TreeNode

import daskdenoise as dd
from daskdenoise.cli import main
from daskdenoise.queries import coordinates, newick


def distortion(drawn, result):
    distances = squareform(result.distances())
    return np.linalg.norm(drawn - distances) / np.linalg.norm(distances)


@pytest.mark.parametrize("landmarks", [500, 30])
def test_coordinates_recover_a_plane(landmarks, monkeypatch):
    monkeypatch.setattr(coordinates, "LANDMARKS", landmarks)
    truth = true_distances("square", 100)
    points = quietly(noisy(truth, 0.05), kind="distance").coordinates()
    assert points.shape == (100, 2)
    assert np.abs(cdist(points, points) - truth).mean() < 0.015


@pytest.mark.parametrize("landmarks", [500, 60])
def test_coordinates_say_how_much_they_distort(landmarks, monkeypatch):
    monkeypatch.setattr(coordinates, "LANDMARKS", landmarks)
    result = quietly(noisy(hamming_distances(100), 0.02), kind="distance")
    with pytest.warns(dd.DataWarning, match="coordinates are off by"):
        flat = result.coordinates(2)
    assert flat.distortion == pytest.approx(distortion(pdist(flat), result), rel=0.1)
    assert result.coordinates(12).distortion < flat.distortion / 2


@pytest.mark.parametrize("seed", range(6))
def test_flattening_a_globe_leaves_no_city_trapped_among_strangers(seed):
    example = runpy.run_path(Path(__file__).parents[2] / "workflows/example_data.py")
    globe, every = noisy(example["true_round_trips"](), 5, seed), np.arange(50)
    points, _ = coordinates._lay_out(lambda u, v: globe[np.ix_(u, v)], every, 2)
    beside = np.argsort(cdist(points, points), axis=1)[:, 1]
    assert globe[every, beside].max() < globe.max() / 2


def test_parts_are_set_apart_and_unmeasured_vertices_left_out():
    values = noisy(true_distances("square", 61), 0.01)
    values[:30, 30:] = values[30:, :30] = values[60] = values[:, 60] = np.nan
    result = quietly(values, kind="distance")
    with pytest.warns(dd.DataWarning, match="2 parts"):
        points = result.coordinates()
    assert np.isnan(points[60]).all()
    assert points[:30, 0].max() < points[30:60, 0].min()
    assert np.nanmean(np.abs(cdist(points, points) - values)) < 0.02
    with pytest.warns(dd.DataWarning) as caught:
        tree = TreeNode.read([result.tree()])
    said = " ".join(str(warning.message) for warning in caught)
    assert "2 parts" in said
    assert "no measurement (1)" in said
    halves = [sorted(int(tip.name) for tip in half.tips()) for half in tree.children]
    assert sorted(halves) == [list(range(30)), list(range(30, 60))]


def along(text, names):
    tree = TreeNode.read([text], convert_underscores=False)
    return tree.cophenet().filter(names).condensed_form()


def test_a_tree_is_read_back_with_its_names_and_lengths(tmp_path):
    names = ["it's", "a:1,(b);", "x_y z", "[é]", "007", "E_coli", *(f"v{at}" for at in range(54))]
    truth, store = true_distances("tree", 60), tmp_path / "out.zarr"
    result = quietly(pd.DataFrame(noisy(truth, 0.05), names, names), kind="distance", out=store)
    said = CliRunner().invoke(main, ["export", str(store), str(tmp_path / "a.nwk")]).output
    text = (tmp_path / "a.nwk").read_text(encoding="utf-8")
    assert text == result.tree() + "\n"
    for name in "007", "E_coli", "v0", "'x_y z'", "'it''s'":
        assert f"({name}:" in text or f",{name}:" in text
    assert f"{result.tree().distortion:.1%}" in said
    assert np.abs(along(text, names) - squareform(truth, checks=False)).mean() < 0.015


def test_a_tree_says_how_much_it_distorts_and_refuses_too_many_vertices(monkeypatch):
    result = quietly(true_distances("sphere", 50), kind="distance")
    with pytest.warns(dd.DataWarning, match="tree are off by"):
        tree = result.tree()
    assert tree.distortion == pytest.approx(distortion(along(tree, result.labels), result), 1e-4)
    monkeypatch.setattr(newick, "MOST_LEAVES", 49)
    with pytest.raises(dd.InputError, match="the most is 49"):
        result.tree()


@pytest.mark.slow
def test_impossible_dimensions_are_refused():
    result = quietly(true_distances("square", 40), kind="distance")
    for dimensions in (0, 2.5, 101):
        with pytest.raises(dd.InputError, match="dimensions"):
            result.coordinates(dimensions)


def test_coordinates_need_no_square_memory():
    places = np.random.default_rng(0).random((12_000, 2))
    answer = SimpleNamespace(
        part=np.zeros((1, len(places)), int), distances=lambda u, v: cdist(places[u], places[v])
    )
    tracemalloc.start()
    try:
        points, _ = coordinates.coordinates(answer, np.arange(len(places)), 2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(pdist(points[-50:]), pdist(places[-50:]), atol=1e-6)
    assert peak < len(places) ** 2 / 4  # A thirty-second of the matrix.
