import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scoring import error, quietly

import daskdenoise as dd
from daskdenoise.config import budget
from daskdenoise.fit.steps import sources
from daskdenoise.fit.steps.sources import choose_probes
from daskdenoise.runtime.threads import Threads


def test_a_function_is_asked_once_and_only_about_the_probes():
    made, asked = dd.Simulation("circle", 1500, noise=0.1), []

    def pairs(rows, cols):
        asked.append((rows, cols))
        return made(rows, cols)

    result = quietly(pairs, n=1500, kind="distance", probes=150)
    assert sum(len(rows) * len(cols) for rows, cols in asked) == 1500 * 150
    assert len(np.unique(np.concatenate([rows for rows, _ in asked]))) == 150
    assert result.report["input"]["entries_read"] == 1500 * 150
    assert error(result, made) < 0.02


def test_probes_use_no_other_pair_of_a_stored_graph():
    made = dd.Simulation("circle", 400, noise=0.1)
    probe = np.isin(np.arange(400), choose_probes(400, 80, 0))
    spoilt = np.where(probe[:, None] | probe, made(), 99)
    found, wanted = (quietly(data, kind="distance", probes=80) for data in (np.tril(spoilt), made))
    np.testing.assert_allclose(found.distances(), wanted.distances(), atol=1e-5)


@pytest.mark.slow
def test_a_finer_target_scale_takes_more_probes():
    made = dd.Simulation("circle", 1200, noise=0.1)
    coarse, fine = (quietly(made, kind="distance", probes="auto", r=r) for r in (0.4, 0.25))
    assert coarse.report["input"]["probes"] < fine.report["input"]["probes"] < 1200


@pytest.mark.slow
def test_vertices_past_65536_are_indexed_rightly(client):
    made = dd.Simulation("circle", 70_000, noise=0.05)
    result = quietly(made, kind="distance", probes=100, client=client)
    some = np.r_[0:50, 46_300:46_400, 65_500:65_600, 69_950:70_000]
    assert np.abs(result.distances(some, some) - made.distances(some, some)).mean() < 0.02
    positions, lengths = result.neighbours(5, some)
    np.testing.assert_allclose(lengths, np.sort(result.distances(some), axis=1)[:, 1:6])
    assert (
        max(made.distances([v], near).max() for v, near in zip(some, positions, strict=True)) < 0.1
    )
    with pytest.raises(dd.InputError, match=r"70,000 x 70,000 values take 39\.2 GB.*neighbours"):
        result.distances()


@pytest.mark.slow
def test_a_sparse_graph_past_65536_vertices_stays_sparse(monkeypatch):
    monkeypatch.setattr(budget, "SAMPLE_ENTRIES", 1_100_000)
    n, rng = 70_000, np.random.default_rng(0)
    place, (u, v) = rng.random(n), rng.integers(n, size=(2, 40 * n))
    truth = lambda a, b: 2 * np.minimum(abs(place[a] - place[b]), 1 - abs(place[a] - place[b]))  # noqa: E731
    graph = scipy.sparse.coo_array((truth(u, v) + rng.normal(0, 0.1, len(u)), (u, v)), (n, n))
    some = np.r_[0:50, 46_300:46_400, 65_500:65_600, 69_950:70_000]
    found = quietly(graph, kind="distance").distances(some, some)
    assert np.abs(found - truth(some[:, None], some)).mean() < 0.025


def test_too_little_memory_is_refused_before_any_pair_is_asked_for(monkeypatch):
    monkeypatch.setattr(Threads, "capacity", lambda self: budget.Capacity(1, 2, 1e9))
    with pytest.raises(dd.InputError, match=r"needs about [\d.]+ GB of memory.*more memory"):
        dd.denoise(lambda rows, cols: 1 / 0, n=10**7, probes=100, kind="distance")


def test_many_threads_on_little_memory_still_run_a_small_job(monkeypatch):
    monkeypatch.setattr(Threads, "capacity", lambda self: budget.Capacity(1, 64, 1e9))
    assert quietly(dd.Simulation("circle", 100), kind="distance").n == 100


def test_too_little_disk_is_refused_with_the_numbers(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=2e9))
    with pytest.raises(dd.InputError, match=r"about 10\.\d GB of working space.*2 GB free.*probes"):
        dd.denoise(lambda rows, cols: 1 / 0, n=50_000, kind="distance")


PEAK = """
import re, sys, dask, daskdenoise as dd
dask.config.set(num_workers=1)
space, (n, probes) = sys.argv[1], map(int, sys.argv[2:])
dd.denoise(dd.Simulation(space, n), kind="distance", probes=probes or None)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("n", "probes", "space"), [(5000, 0, "hamming"), (7200, 0, "torus"), (110_000, 150, "torus")]
)
def test_the_memory_projection_holds_a_measured_peak(n, probes, space):
    def measured():
        command = [sys.executable, "-c", PEAK, space, str(n), str(probes)]
        return 1024 * int(subprocess.run(command, capture_output=True, check=True).stdout)

    projected = budget.project(n, probes=probes or None).memory
    if (peak := measured()) >= projected:  # That run may have compiled kernels; the next will not.
        peak = measured()
    assert peak < projected < 2 * peak


@pytest.mark.parametrize("observation", ["gaussian", "bernoulli"])
@pytest.mark.slow
def test_a_part_of_a_probed_graph_settles_the_fit_as_well_as_the_whole(monkeypatch, observation):
    made = dd.Simulation("torus", 3000, observation=observation)
    monkeypatch.setattr(sources, "BLOCK_PAIRS", 100_000)
    keywords = {"probes": 300} | ({"link": made.link} if made.link else {"kind": "distance"})
    whole = quietly(made, **keywords)
    monkeypatch.setattr(budget, "MANY_PROBED", 1000)
    monkeypatch.setattr(budget, "PROBED_PART", 1000)
    result = quietly(made, **keywords)
    assert "place_part" in result.report["seconds"]
    assert error(result, made) < 1.1 * error(whole, made)
    suspects = result._answer.suspects
    measured = [made([u], [v])[0, 0] for u, v in zip(suspects.u[:20], suspects.v[:20], strict=True)]
    np.testing.assert_allclose(suspects.value[:20], measured, rtol=1e-6)
    assert observation == "bernoulli" or len(measured) == 20
