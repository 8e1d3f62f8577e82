"""Groups, sparse 0/1 graphs and counts, through whole runs."""

from dataclasses import replace

import numpy as np
import pytest
from planted import agreement, planted
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import daskdenoise as dd
from daskdenoise.config import budget
from daskdenoise.models.groups import family

pytestmark = pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")


def row(result, name):
    return next(one for one in result.report["candidates"] if one["family"] == name)


def order(distances, truth):
    pairs = np.triu_indices(len(truth), 1)
    return spearmanr(distances[pairs], truth[pairs])[0]


def ring(n, degree, seed=0):
    """Return edges that are exponentially rarer with distance on a circle, and those distances."""
    rng = np.random.default_rng(seed)
    gap = np.abs(np.subtract.outer(*[rng.random(n, "f4")] * 2))
    truth = np.minimum(gap, 1 - gap)
    chance = np.exp(-10 * truth)
    edges = np.triu(rng.random((n, n), "f4") < chance * degree / chance.sum(1).mean(), 1)
    return (edges | edges.T).astype("f4"), truth


@pytest.mark.slow
def test_shuffling_the_groups_makes_the_default_result_clearly_worse(monkeypatch):
    edges, group = planted(720, 60, 0.85, 0.1)
    apart = group[:, None] != group
    found = dd.denoise(edges, kind="similarity")
    assert (found.report["choices"]["model"], found.report["choices"]["groups"]) == ("groups", 60)
    assert agreement(found.assignment, group) > 0.97
    assert "A search for dense sets found 60 groups." in found.report["notes"]
    assert not found.report["warnings"]

    def shuffled(ask, rng, largest):
        groups = search(ask, rng, largest)
        return replace(groups, members=groups.members[:, rng.permutation(len(edges))])

    search = family.find_groups
    monkeypatch.setattr(family, "find_groups", shuffled)
    blind = dd.denoise(edges, kind="similarity")

    def missed(result):
        """The share of pairs within a group that are not among the closest, as many as those."""
        distances = result.distances()
        return np.mean(distances[~apart] > np.quantile(distances, np.mean(~apart)))

    assert missed(found) < 0.02
    assert missed(blind) > 0.15


@pytest.mark.parametrize(("popularity", "effects"), [(0, "none"), (0.7, "multiplicative")])
def test_groups_in_a_sparse_graph_are_counted_and_assigned(popularity, effects):
    edges, group = planted(900, 5, 0.06, 0.004, popularity)
    result = dd.denoise(edges, kind="similarity")
    assert (result.report["choices"]["groups"], result.report["choices"]["clusters"]) == (5, 6)
    assert result.report["choices"]["vertex_effects"] == effects
    assert row(result, "mixture")["skipped"] == "there are too few edges"
    assert agreement(result.assignment, group) > 0.85


def test_profiles_order_the_pairs_of_a_sparse_ring_as_well_as_its_own_eigenvectors():
    edges, truth = ring(900, 12)
    result = dd.denoise(edges, kind="similarity")
    degrees = edges.sum(1) + edges.sum(1).mean()
    axes = np.linalg.eigh(edges / np.sqrt(np.outer(degrees, degrees)))[1][:, -3:]
    assert result.report["choices"]["model"] == "profiles"
    assert order(result.distances(), truth) > order(cdist(axes, axes, "cosine"), truth)


def test_a_vertex_with_no_edge_is_not_taken_to_be_far_from_all():
    edges, truth = ring(900, 12)
    edges[:20] = edges[:, :20] = 0
    distances = dd.denoise(edges, kind="similarity").distances()
    assert np.median(distances[:20, 20:]) < np.median(distances[20:, 20:])
    assert order(distances[20:, 20:], truth[20:, 20:]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("model", ["groups", "profiles"])
def test_storage_and_workers_do_not_change_the_result_and_it_places_vertices(
    model, client, tmp_path
):
    edges, truth = ring(740, 18) if model == "profiles" else planted(740, 4, 0.08, 0.004)
    truth = truth if model == "profiles" else truth[:, None] != truth
    known = edges[:700, :700]
    dense = dd.denoise(known, kind="similarity")
    dd.denoise(csr_array(known), kind="similarity", client=client, out=tmp_path / "o.zarr")
    stored = dd.open(tmp_path / "o.zarr")
    assert stored.report["choices"]["model"] == model
    np.testing.assert_allclose(stored.distances(), dense.distances(), atol=1e-4)
    placed = np.asarray(stored.place(edges[700:, :700]))
    assert np.corrcoef(placed.ravel(), truth[700:, :700].ravel())[0, 1] > 0.85


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(budget, "sample_size", lambda n, share: min(n, 300))


@pytest.mark.slow
@pytest.mark.parametrize("polish", [True, False])
def test_groups_too_small_for_the_sample_are_found_on_the_whole_graph(small_sample, polish):
    edges, group = planted(1500, 75, 0.8, 0.1)
    result = dd.denoise(edges, kind="similarity", polish=polish)
    assert "groups_all" in result.report["seconds"]
    assert agreement(result.assignment, group) > 0.97
    assert not any("NO GEOMETRY" in text for text in result.report["warnings"])


@pytest.mark.slow
def test_a_smooth_space_larger_than_its_sample_is_not_searched(small_sample):
    result = dd.denoise(dd.Simulation("torus", 900, noise=0.3)(), kind="distance")
    assert "groups_all" not in result.report["seconds"]
    assert row(result, "groups")["skipped"].startswith("the space looks smooth")


@pytest.mark.slow
def test_rounds_over_the_whole_graph_improve_on_the_samples_profiles(monkeypatch):
    edges, truth = ring(2000, 24)
    whole = order(dd.denoise(edges, kind="similarity").distances(), truth)
    monkeypatch.setattr(budget, "sample_size", lambda n, share: 900)
    result = dd.denoise(edges, kind="similarity")
    assert row(result, "profiles")["share"] > 0.5
    assert order(result.distances(), truth) > whole - 0.01


@pytest.mark.parametrize("case", ["a metric by chance", "sparse", "hubs"])
def test_pure_noise_is_said_to_have_no_geometry(case):
    if case == "a metric by chance":
        values = np.triu(1 + 0.1 * np.random.default_rng(0).standard_normal((120, 120)), 1)
        result = dd.denoise(values + values.T, kind="distance")
    else:
        edges = planted(700, 1, 0.015, 0.015, popularity=0.8 * (case == "hubs"))[0]
        result = dd.denoise(edges, kind="similarity")
    assert result.report["warnings"][0].startswith("NO GEOMETRY FOUND")
