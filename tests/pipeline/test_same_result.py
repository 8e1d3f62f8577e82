"""One seed gives one result, wherever it runs and however the graph is stored."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse
import zarr
from distributed import Client, LocalCluster
from scoring import error, hamming_distances, noisy, quietly, symmetric, thinned

import daskdenoise as dd
from daskdenoise.config import budget
from daskdenoise.store.probes import ProbeGraph

MADE = dd.Simulation("tree", 300, sparsity=0.7)


def assert_same(ours, theirs):
    some = np.arange(0, ours.n, ours.n // 300)
    np.testing.assert_array_equal(ours.assignment, theirs.assignment)
    np.testing.assert_array_equal(ours.cluster(5), theirs.cluster(5))
    np.testing.assert_allclose(ours.distances(some, some), theirs.distances(some, some), atol=1e-5)


def stored(path, values, chunks, **options):
    zarr.create_array(path, data=values, chunks=chunks, fill_value=np.nan, **options)
    return path


@pytest.fixture(scope="module")
def reference():
    return quietly(MADE(), kind="distance")


@pytest.mark.parametrize("polish", [True, False])
def test_threads_and_two_workers_agree(client, polish):
    runs = [quietly(MADE(), kind="distance", polish=polish, client=c) for c in (None, client)]
    assert_same(*runs)


@pytest.mark.slow
def test_one_worker_agrees(reference):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster):
        assert_same(quietly(MADE(), kind="distance"), reference)


@pytest.mark.parametrize(
    ("chunks", "options"),
    [
        ((37, 101), {"compressors": None}),
        ((300, 7), {}),
        ((64, 64), {"zarr_format": 2, "compressors": None}),
    ],
)
@pytest.mark.slow
def test_chunking_changes_nothing_and_the_input_is_untouched(tmp_path, reference, chunks, options):
    path = stored(tmp_path / "in.zarr", MADE(), chunks, **options)
    before = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    assert_same(quietly(path, kind="distance"), reference)
    assert before == {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_another_seed_gives_another_fit(reference):
    assert not np.allclose(
        quietly(MADE(), kind="distance", seed=1).distances(), reference.distances()
    )


def test_a_function_gives_what_its_matrix_gives(reference):
    assert_same(quietly(lambda rows, cols: MADE(rows, cols), n=300, kind="distance"), reference)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_one_triangle_is_mirrored_in_place(tmp_path, reference, filler):
    values = np.where(np.tri(300, dtype=bool), MADE(), np.float32(filler))
    assert_same(
        quietly(stored(tmp_path / "in.zarr", values, (128, 90)), kind="distance"), reference
    )


def test_two_directions_are_averaged():
    values, rng = np.round(MADE() * 64) / 64, np.random.default_rng(0)
    tilt = np.triu(rng.integers(-8, 8, values.shape) / 64, 1)
    assert_same(quietly(values + tilt - tilt.T, kind="distance"), quietly(values, kind="distance"))


@pytest.mark.slow
@pytest.mark.usefixtures("small_sample")
def test_stripes_agree_for_any_chunks_workers_and_memory(tmp_path, client, monkeypatch):
    made = dd.Simulation("circle", 3300)
    values = made()
    first = quietly(
        stored(tmp_path / "a.zarr", values, (700, 700), compressors=None), kind="distance"
    )
    assert "polish_2" in first.report["seconds"]
    assert error(first, made) < 0.011
    monkeypatch.setattr(budget, "HELD_SHARE", 0)
    other = stored(tmp_path / "b.zarr", values, (1024, 1500), compressors=None)
    assert_same(quietly(other, kind="distance", client=client), first)


@pytest.mark.slow
@pytest.mark.parametrize("share", [1, 0.04])
@pytest.mark.usefixtures("small_sample")
def test_factors_agree_for_any_chunks_and_workers(tmp_path, client, share):
    values = thinned(noisy(hamming_distances(3100), 0.05), share).astype("f4")
    first = quietly(values, kind="distance")
    assert first.report["choices"]["factors"]
    other = stored(tmp_path / "in.zarr", values, (700, 1500))
    assert_same(quietly(other, kind="distance", client=client), first)


@pytest.mark.slow
@pytest.mark.usefixtures("small_sample")
def test_long_thin_chunks_give_the_same_result(tmp_path):
    values = dd.Simulation("square", 4200)()
    lower = np.where(np.tri(4200, dtype=bool), values, np.float32("nan"))
    wanted = quietly(values, kind="distance")
    for chunks, triangle in product([(50, 4200), (4200, 50)], [False, True]):
        path = stored(tmp_path / "in.zarr", lower if triangle else values, chunks, overwrite=True)
        result = quietly(path, kind="distance")
        assert_same(result, wanted)
        assert any("copied" in note for note in result.report["notes"]) == triangle


@pytest.mark.parametrize("absent", ["missing", "zero"])
@pytest.mark.parametrize("n", [300, pytest.param(4200, marks=pytest.mark.slow)])
def test_the_sparse_and_the_dense_store_agree(absent, n, monkeypatch):
    monkeypatch.setattr(budget, "SAMPLE_ENTRIES", 400_000)  # The larger graph exceeds its sample.
    share = 0.5 if n == 300 else 0.04
    if absent == "missing":
        made, keywords = dd.Simulation("circle", n, noise=0.1, sparsity=share), {"kind": "distance"}
        dense = made()
        pairs = np.nonzero(~np.isnan(dense))
    else:
        made = dd.Simulation("circle", n, link=dd.Link(lambda d: share * (2 - 2 * d) ** 2 / 2, 1))
        chance = made.link(made.distances())
        dense = symmetric(np.random.default_rng(0).random(chance.shape) < chance).astype("f4")
        pairs, keywords = np.nonzero(dense), {"link": made.link}
    sparse = scipy.sparse.coo_array((dense[pairs], pairs), shape=dense.shape)
    result = quietly(sparse, absent=absent, **keywords)
    assert_same(result, quietly(dense, **keywords))
    assert error(result, made) < (0.02 if absent == "missing" else 0.09)


@pytest.mark.slow
def test_rows_that_the_survey_sets_aside_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_VERTICES", 300)
    values = dd.Simulation("torus", 800, noise=0.1)()
    zarr.create_array(tmp_path / "in.zarr", data=values, chunks=(200, 200))
    plain, written = quietly(tmp_path / "in.zarr", kind="distance"), []
    write = ProbeGraph.write
    monkeypatch.setattr("daskdenoise.fit.steps.survey.WORTH_SETTING_ASIDE", 0)
    monkeypatch.setattr(ProbeGraph, "write", lambda *parts: written.append(write(*parts)))
    aside = quietly(tmp_path / "in.zarr", kind="distance")
    assert written
    np.testing.assert_allclose(aside.distances(), plain.distances(), atol=1e-5)
