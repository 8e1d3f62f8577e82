"""Graphs that join only neighbours."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scoring import (
    error,
    noisy,
    quietly,
    scored_pairs,
    symmetric,
    thinned,
    true_distances,
    warned,
)

import daskdenoise as dd
from daskdenoise.config import budget

# A torus, because coordinates would fit a sphere or a square exactly, and no path would be tested.
TORUS = true_distances("torus", 700)


def nearest(values, k):
    """Return the pairs of which one is among the other's k nearest."""
    chosen = np.argsort(np.argsort(values - np.eye(len(values)), 1), 1) <= k
    return (chosen | chosen.T) & ~np.eye(len(values), dtype=bool)


def model(result):
    return result.report["choices"]["model"]


NEIGHBOURS = np.where(nearest(TORUS, 25), TORUS, np.nan)


@pytest.fixture(scope="module")
def exact():
    return quietly(NEIGHBOURS, kind="distance")


def test_exact_neighbours_give_the_shortest_paths(exact):
    assert model(exact) == "paths"
    assert exact.report["warnings"] == []
    # 188 of the 700 vertices are mixes of landmarks, which on a torus costs 0.0036.
    assert error(exact, dijkstra(csr_array(np.nan_to_num(NEIGHBOURS)))) < 0.004
    assert error(exact, TORUS) < 0.01
    assert not exact.certified()[TORUS > 0.2].any()


@pytest.mark.slow
def test_noisy_neighbours_beat_plain_shortest_paths_and_lie_within_their_errors():
    observed = np.where(np.isnan(NEIGHBOURS), np.nan, noisy(TORUS, 0.03))
    plain = dijkstra(csr_array(np.nan_to_num(np.maximum(observed, 1e-9))))
    result = quietly(observed, kind="distance")
    assert error(result, TORUS) < min(0.04, np.sqrt(np.mean((plain - TORUS) ** 2)) / 4)
    assert np.mean(np.abs(result.distances() - TORUS) <= 1.645 * result.stderr()) > 0.8


@pytest.mark.slow
def test_neighbours_chosen_by_their_noisy_values_keep_shape_and_size():
    observed = noisy(TORUS, 0.03)
    result = quietly(np.where(nearest(observed, 25), observed, np.nan), kind="distance")
    assert error(result, TORUS) < 0.04


def test_a_known_link_is_inverted_hop_by_hop():
    link = dd.Link(lambda d: np.exp(-10 * d), diameter=1)
    assert error(quietly(link(NEIGHBOURS), link=link), TORUS) < 0.01


@pytest.mark.parametrize("far", [0, np.nan])
def test_similar_neighbours_give_the_space_up_to_scale(far):
    observed = np.where(np.isnan(NEIGHBOURS), far, np.exp(-10 * TORUS))
    result = quietly(observed, kind="similarity")
    assert error(result, TORUS, rescale=True) < 0.04
    assert not result.link.increasing
    measured = ~np.isnan(observed) & (TORUS > 0)
    assert result.expected()[measured].mean() == pytest.approx(observed[measured].mean(), rel=0.1)


def test_a_known_link_gives_edges_their_scale():
    truth = true_distances("circle", 700)
    link = dd.Link(lambda d: np.maximum(1 - 25 * d, 0), diameter=1)
    result = quietly(
        symmetric(np.random.default_rng(0).random(truth.shape) < link(truth)), link=link
    )
    assert model(result) == "paths"
    assert np.corrcoef(*scored_pairs(result, truth))[0, 1] > 0.99
    assert np.mean(result.distances()) == pytest.approx(truth.mean(), rel=0.3)


def test_stray_edges_are_no_shortcuts_and_are_counted():
    truth = true_distances("circle", 700)
    edges = symmetric(
        np.random.default_rng(0).random(truth.shape) < np.where(truth < 0.04, 1, 1e-3)
    )
    result = quietly(edges, kind="similarity")
    assert error(result, truth, rescale=True) < 0.02
    (note,) = (note for note in result.report["notes"] if note.startswith("Paths avoid"))
    assert int(note.split()[2]) == pytest.approx(np.nansum(edges[truth >= 0.04]) / 2, rel=0.1)


def test_a_road_network_has_no_triangles_and_keeps_its_long_roads():
    grid = np.arange(400).reshape(20, 20)
    u, v = np.append(grid[1:], grid[:, 1:]), np.append(grid[:-1], grid[:, :-1])
    roads = csr_array((np.random.default_rng(0).lognormal(0, 1, len(u)), (u, v)), (400, 400))
    result = quietly(roads + roads.T, kind="distance")
    np.testing.assert_allclose(result.distances(), dijkstra(roads, directed=False), rtol=1e-4)
    assert result.report["warnings"] == []


@pytest.mark.slow
def test_parts_stay_apart_and_an_unmeasured_vertex_keeps_its_place():
    side = np.arange(700) % 2
    observed = np.where(side[:, None] == side, NEIGHBOURS, np.nan)
    observed[4] = observed[:, 4] = np.nan
    result, rest = quietly(observed, kind="distance"), np.delete(np.arange(700), 4)
    assert np.isnan(result.distances(4, rest)).all()
    found = result.distances(rest, rest)
    np.testing.assert_array_equal(np.isinf(found), side[rest, None] != side[rest])
    assert np.abs(found - TORUS[np.ix_(rest, rest)])[np.isfinite(found)].mean() < 0.04


@pytest.mark.slow
def test_clusters_that_the_paths_refute_give_way():
    observed = np.where(nearest(TORUS, 85), noisy(TORUS, 0.15), np.nan)
    result = quietly(observed, kind="distance")
    assert result.report["extraction"] is not None
    assert model(result) == "paths"
    assert error(result, TORUS) < 0.07


def in_batches():
    batch = np.arange(700) // 50
    return np.where(abs(batch - batch[:, None]) < 2, noisy(TORUS, 0.05), np.nan), "distance"


def stray_edges_between_blocks():
    block = np.arange(700) % 20
    chance = np.where(block[:, None] == block, 0.5, 0.0005)
    return symmetric(np.random.default_rng(0).random(chance.shape) < chance), "similarity"


def missing_at_random():
    return thinned(noisy(TORUS, 0.05), 0.02), "distance"


@pytest.mark.parametrize("design", [in_batches, stray_edges_between_blocks, missing_at_random])
@pytest.mark.slow
def test_other_thin_designs_stay_with_the_clusters(design):
    observed, kind = design()
    assert model(quietly(observed, kind=kind)) != "paths"


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [({"polish": False}, "Leave the polish on"), ({"probes": 200}, "Drop the probes")],
)
def test_a_setting_that_needs_clusters_is_warned_of(setting, remedy):
    assert warned(quietly(np.isfinite(NEIGHBOURS), kind="similarity", **setting), remedy)


@pytest.mark.parametrize("kind", ["distance", "similarity"])
@pytest.mark.slow
def test_vertices_outside_the_sample_are_placed_among_coarse_landmarks(monkeypatch, kind):
    for name, size in ("SAMPLE_VERTICES", 500), ("SAMPLE_DEGREE", 30), ("MOST_CLUSTERS", 40):
        monkeypatch.setattr(budget, name, size)
    truth = true_distances("square", 3000)
    values = np.where(truth < 0.06, truth if kind == "distance" else 1, 0)
    result = quietly(csr_array(symmetric(values)), kind=kind)
    assert "place" in result.report["seconds"]
    assert error(result, truth, rescale=kind == "similarity") < 0.06


@pytest.mark.slow
def test_workers_sparse_input_and_the_store_change_nothing(exact, client, tmp_path):
    pairs = csr_array(np.nan_to_num(NEIGHBOURS))
    quietly(pairs, kind="distance", client=client, out=tmp_path / "out.zarr")
    stored = dd.open(tmp_path / "out.zarr")
    np.testing.assert_array_equal(stored.assignment, exact.assignment)
    np.testing.assert_allclose(stored.distances(), exact.distances(), atol=1e-5)
    np.testing.assert_allclose(stored.stderr(), exact.stderr(), atol=1e-5)
    assert "paths" in stored.to_html()


@pytest.mark.slow
def test_new_vertices_are_placed_from_their_neighbours():
    result = quietly(NEIGHBOURS[:650, :650], kind="distance")
    assert np.abs(result.place(NEIGHBOURS[650:, :650]) - TORUS[650:, :650]).mean() < 0.015


@pytest.mark.slow
def test_many_small_parts_take_little_from_a_large_one():
    pair = np.array([[np.nan, 0.1], [0.1, np.nan]])
    observed = np.full((1000, 1000), np.nan)
    observed[:700, :700] = NEIGHBOURS
    for at in range(700, 1000, 2):
        observed[at : at + 2, at : at + 2] = pair
    result = quietly(observed, kind="distance")
    # Each small part takes a landmark or two, which raises the error from 0.0087 to 0.0100.
    assert error(result, TORUS) < 0.011
    inside = result.distances(range(700, 1000, 2), range(701, 1000, 2)).diagonal()
    np.testing.assert_allclose(inside[~np.isnan(inside)], 0.1, rtol=0.05)
    assert warned(result, f"{2 * np.isnan(inside).sum()} vertices have no usable pair")


@pytest.mark.parametrize(("space", "shape"), [("square", "euclidean"), ("sphere", "sphere")])
def test_ranges_between_neighbours_give_the_map_where_there_is_one(space, shape):
    truth = true_distances(space, 300)
    result = quietly(np.where(nearest(truth, 20), noisy(truth, 0.01), np.nan), kind="distance")
    assert (model(result), result.report["choices"]["dimensions"]) == (shape, 2)
    assert error(result, truth) < 0.01
