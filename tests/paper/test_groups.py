"""The repeated search, net and refinement find small, faint and many groups, and only those."""

import numpy as np
import pytest
from paper_runs import dense_store
from planted import agreement, planted
from scipy.sparse import csr_array

import daskdenoise as dd
from daskdenoise.graph.sums import link_sums
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.paper.groups.links import Links, in_memory
from daskdenoise.paper.groups.search import find_groups
from daskdenoise.paper.steps.groups import across
from daskdenoise.runtime.runner import Runner


def tile_of(values):
    everyone = np.arange(len(values))
    return DenseTile(everyone, everyone, values.astype("f4"))


def search(values, seed=0):
    return find_groups(in_memory(tile_of(values)), np.random.default_rng(seed))


@pytest.mark.parametrize("layout", ["dense", "zero", "dense with gaps", "missing"])
def test_link_sums_equal_a_double_loop(layout):
    rng = np.random.default_rng(0)
    values = rng.poisson(1.0, (12, 12)).astype("f4")
    if layout in ("dense with gaps", "missing"):
        values[rng.random((12, 12)) < 0.3] = np.nan
    tile = tile_of(values).to_sparse(layout) if layout in ("zero", "missing") else tile_of(values)
    sets, effects = (
        rng.random((3, 12), "f4") * (rng.random((3, 12)) < 0.5),
        1 + rng.random(12, "f4"),
    )

    def looped(sets, effects):
        wanted = np.zeros((2, 3, 12))
        for u, v in np.ndindex(12, 12):
            if u != v and not np.isnan(values[u, v]):
                wanted[:, :, v] += np.outer([values[u, v], effects[u] * effects[v]], sets[:, u])
        return wanted

    plain = link_sums([tile], csr_array(sets.T > 0, dtype="f4"), 12)
    np.testing.assert_allclose(np.swapaxes(plain, 1, 2), looped(sets > 0, np.ones(12)), atol=1e-4)
    for form in (np.asarray, csr_array):
        (found,) = in_memory(tile)(Links.sums, form(sets), effects)
        np.testing.assert_allclose(found, looped(sets, effects), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "least"),
    [((800, 40, 0.8, 0.1), 0.97), ((1000, 10, 0.25, 0.1), 0.85), ((600, 6, 0.3, 0.03, 0.7), 0.85)],
    ids=["small", "faint", "hubs"],
)
def test_planted_groups_are_found_and_counted(case, least):
    edges, group = planted(*case)
    found = search(edges)
    assert found.members.shape[0] == case[1]
    assert agreement(found.labels, group) > least


def test_groups_are_found_in_distances_with_gaps_whatever_the_unit_and_offset():
    rng = np.random.default_rng(0)
    group = np.arange(500) % 20
    values = (group[:, None] != group) + 0.5 * rng.standard_normal((500, 500))
    values = np.triu(np.where(rng.random((500, 500)) < 0.3, np.nan, values), 1)
    for unit, offset in ((1, 0), (1e-6, 0), (1e6, 1e8)):
        assert agreement(search(-(values + values.T) * unit - offset).labels, group) > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_noise_has_no_groups(seed):
    noise = np.triu(np.random.default_rng(seed).standard_normal((400, 400)), 1)
    hubs = planted(600, 1, 0.03, 0.03, popularity=0.7, seed=seed)[0]
    for values in (noise + noise.T, planted(500, 1, 0.1, 0.1, seed=seed)[0], hubs):
        assert (search(values, seed).labels == -1).all()


def test_passes_over_a_stored_graph_find_the_groups_that_memory_does(tmp_path):
    edges, group = planted(240, 8, 0.7, 0.1)
    runner = Runner(str(tmp_path / "work"))
    ask = across(runner, "groups_all", dense_store(tmp_path, edges, edge=128))
    found = runner.local_step("groups_all", lambda: find_groups(ask, np.random.default_rng(0)))
    assert np.array_equal(found.load().labels, search(edges).labels)
    assert agreement(found.load().labels, group) == 1


@pytest.mark.slow
def test_without_the_polish_clusters_are_pure_on_sixty_groups():
    edges, group = planted(2000, 60, 0.6, 0.05)
    result = dd.denoise(edges, kind="similarity", polish=False)
    assert result.report["extraction"]["groups"] == 60
    assert np.mean([np.mean(group[result.cluster(v)] == group[v]) for v in range(200)]) > 0.99


def test_without_the_polish_a_smooth_space_keeps_the_two_rounds_clusters():
    result = dd.denoise(dd.Simulation("circle", 400, noise=0.1)(), kind="distance", polish=False)
    assert result.report["extraction"]["groups"] is None
    assert result.report["extraction"]["clusters"] > 20
