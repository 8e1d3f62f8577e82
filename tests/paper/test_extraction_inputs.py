"""The extraction does not depend on how it is run, and survives any graph."""

import shutil

import numpy as np
import pytest
from paper_runs import dense_store, run, similarities
from scipy.sparse import csr_array

from daskdenoise.config.settings import Settings
from daskdenoise.paper.steps import unassigned_vertices as strays
from daskdenoise.paper.steps.extract import extract
from daskdenoise.runtime.runner import Runner
from daskdenoise.simulate import Simulation
from daskdenoise.store.sparse import write_sparse


def assert_same(first, second):
    assert np.array_equal(first.result.home, second.result.home)
    assert np.array_equal(first.result.sets.toarray(), second.result.sets.toarray())


def sparse_store(folder, values, absent):
    stored = np.isfinite(values) & ((values != 0) | (absent == "missing"))
    rows = csr_array((values[stored], np.nonzero(stored)), shape=values.shape)
    blocks = [rows[start : start + 170] for start in range(0, len(values), 170)]
    return write_sparse(str(folder / absent), len(values), blocks, absent)


@pytest.mark.parametrize("n", [30, 500])
@pytest.mark.slow
def test_workers_and_chunks_change_nothing(tmp_path, client, n):
    values = similarities(Simulation("tree", n, sparsity=0.9))
    graph = dense_store(tmp_path, values, edge=n // 3 + 1)
    threads, workers = run(tmp_path, values), run(tmp_path, values, graph=graph, client=client)
    assert_same(threads, workers)
    assert threads.result.report == workers.result.report


@pytest.mark.parametrize(
    ("absent", "options"),
    [
        ("missing", {"sparsity": 0.3}),
        ("missing", {"observation": "bernoulli"}),
        ("missing", {"observation": "poisson", "sparsity": 0.998}),
        ("zero", {"observation": "bernoulli"}),
        ("zero", {"observation": "poisson"}),
    ],
)
@pytest.mark.slow
def test_dense_and_sparse_stores_agree(tmp_path, absent, options):
    values = similarities(Simulation("sphere", 400, **options))
    dense = run(tmp_path, values, graph=dense_store(tmp_path, values, edge=150))
    assert_same(dense, run(tmp_path, values, graph=sparse_store(tmp_path, values, absent)))


def test_tiles_with_and_without_missing_pairs_join_up(tmp_path):
    values = similarities(Simulation("circle", 300, observation="bernoulli"))
    values[:20, 20:60] = values[20:60, :20] = np.nan
    tiled = run(tmp_path, values, graph=dense_store(tmp_path, values, edge=100))
    assert_same(run(tmp_path, values), tiled)


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-40, 0), (2.0**90, 0), (3, 100)])
def test_thresholds_from_the_data_ignore_its_scale_and_offset(tmp_path, scale, offset):
    # Multiples of 1/1024 survive the change of units exactly.
    values = np.round(similarities(Simulation("square", 300, sparsity=0.8)) * 1024) / 1024
    assert_same(run(tmp_path, values), run(tmp_path, values * scale + offset))


def test_the_seed_changes_the_blocks(tmp_path):
    values = similarities(Simulation("circle", 400))
    first, second = (run(tmp_path, values, seed=seed, rotations=False) for seed in (0, 1))
    assert not np.array_equal(first.result.home >= 0, second.result.home >= 0)


def test_a_resumed_extraction_redoes_only_what_is_lost_or_damaged(tmp_path):
    values = similarities(Simulation("circle", 100))
    graph = dense_store(tmp_path, values)
    first = run(tmp_path, values, graph=graph)
    shutil.rmtree(f"{first.workspace}/net_v4")
    shutil.rmtree(f"{first.workspace}/working_0/bytes/c")
    runner = Runner(first.workspace)
    again = extract(runner, graph, Settings(kind="similarity"), 1.0, rotations=True)
    assert list(runner.seconds) == ["gather", "net_v4"]
    assert np.array_equal(again.home, first.result.home)


def awkward(name, n):
    i, values = np.arange(n), similarities(Simulation("circle", n))
    return {
        "constant": np.full((n, n), 3.0),
        "zeros": np.zeros((n, n)),
        "noise": similarities(Simulation("blocks", n, blocks=1)),
        "one pair": np.where(i[:, None] + i == 1, 2.0, np.nan),
        "unmeasured": np.where((i[:, None] < 3) | (i < 3), np.nan, values),
        "path": np.where(np.abs(i[:, None] - i) == 1, 1.0, np.nan),
        "star": ((i[:, None] == 0) | (i == 0)) * 1.0,
    }[name].astype(np.float32)


@pytest.mark.parametrize("n", [8, 120])
@pytest.mark.parametrize(
    "name", ["constant", "zeros", "noise", "one pair", "unmeasured", "path", "star"]
)
def test_exactly_the_measured_vertices_get_a_cluster_that_holds_them(tmp_path, name, n):
    values = awkward(name, n)
    done = run(tmp_path, values)
    measured = (np.isfinite(values) & ~np.eye(n, dtype=bool)).any(1)
    assert np.array_equal(done.result.home >= 0, measured)
    assert all(len(own) and np.isin(own, members).all() for members, own in done.clusters())
    assert done.result.report["blocks_overlap"]


@pytest.mark.parametrize("n", [16, 700])
def test_no_cluster_spans_parts_that_no_measurement_joins(tmp_path, n):
    part = np.searchsorted([2, 5, n // 2], np.arange(n), "right")
    values = np.where(part[:, None] == part, similarities(Simulation("circle", n)), np.nan)
    done = run(tmp_path, values)
    assert (done.result.home >= 0).all()
    assert all(len(set(part[members])) == 1 for members, _ in done.clusters())


def test_a_dust_of_small_parts_is_not_searched_but_stays_apart(tmp_path):
    part = np.arange(600) // 3
    values = np.where(part[:, None] == part, similarities(Simulation("circle", 600)), np.nan)
    done = run(tmp_path, values)
    assert done.result.report["rounds"][1]["seeds"] < 200
    assert (done.result.home >= 0).all()
    assert all(len(set(part[members])) == 1 for members, _ in done.clusters())


def test_many_strays_are_grouped_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(strays, "MOST_SINGLETONS", 5)
    done = run(tmp_path, awkward("path", 400))
    assert (done.result.home >= 0).all()
    assert "no measured pair with any cluster" in done.result.warnings[0]


def test_a_thin_graph_still_gives_local_clusters(tmp_path):
    simulation = Simulation("circle", 2000, noise=0.1, sparsity=0.05)
    values = similarities(simulation)
    done = run(tmp_path, values, graph=sparse_store(tmp_path, values, "missing"))
    assert done.plan.block == 2000
    away = [simulation.distances(own, members).mean(1) for members, own in done.clusters()]
    assert np.concatenate(away).mean() < 0.15  # A random set gives 0.5.
