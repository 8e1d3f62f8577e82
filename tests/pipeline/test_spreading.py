"""What spreads a large run over many workers changes nothing in its result."""

import os
import shutil

import numpy as np
import pytest
import zarr
from scoring import quietly

import daskdenoise as dd
from daskdenoise import pipeline
from daskdenoise.runtime import tidying
from daskdenoise.runtime.session import open_session
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.probes import ProbeGraph

MADE = dd.Simulation("circle", 403, noise=0.1)


@pytest.mark.parametrize("stored", [False, True])
def test_narrow_stripes(tmp_path, monkeypatch, stored):
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_VERTICES", 200)
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_DEGREE", 50)
    data, widths, tile = MADE, set(), DenseGraph.tile
    if stored:
        data = tmp_path / "in.zarr"
        zarr.create_array(data, data=MADE(), chunks=(403, 403), compressors=None)
    wide = quietly(data, kind="distance")

    def watched(graph, rows, cols, *more):
        widths.add(len(cols))
        return tile(graph, rows, cols, *more)

    monkeypatch.setattr("daskdenoise.store.dense.NARROWED_FROM", 0)
    monkeypatch.setattr(DenseGraph, "tile", watched)
    narrow = quietly(data, kind="distance")
    assert 101 in widths and "polish_2" in narrow.report["seconds"]
    np.testing.assert_allclose(narrow.distances(), wide.distances(), atol=1e-5)


@pytest.fixture
def probed(monkeypatch):
    """Return a run with probes whose last pass has eleven stripes, and so two pieces."""
    monkeypatch.setattr("daskdenoise.config.budget.MANY_PROBED", 100)
    monkeypatch.setattr("daskdenoise.config.budget.PROBED_PART", 100)
    monkeypatch.setattr("daskdenoise.fit.steps.sources.BLOCK_PAIRS", 40 * 60)
    return lambda **more: quietly(MADE, kind="distance", probes=60, **more)


def test_the_corner_holds_the_pairs_among_the_probes(probed, monkeypatch):
    kept = probed()
    monkeypatch.setattr(ProbeGraph, "corner", None)
    np.testing.assert_array_equal(probed().distances(), kept.distances())


def test_a_lost_piece_is_placed_again(probed, tmp_path, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pipeline, "distances", stop)
        probed(out=tmp_path / "out.zarr")
    (piece,) = tmp_path.glob("out.zarr/work/*/place_8")
    shutil.rmtree(piece)
    resumed = probed(out=tmp_path / "out.zarr")
    assert "place" in resumed.report["seconds"] and "probe" not in resumed.report["seconds"]
    np.testing.assert_array_equal(resumed.distances(), probed().distances())


def test_workers_delete_large_work_and_a_failure_there_loses_nothing(tmp_path, client, monkeypatch):
    monkeypatch.setattr(tidying, "LARGE_BYTES", 8000)
    monkeypatch.setattr(tidying, "FILES_PER_TASK", 2)
    with open_session(tmp_path / "out.zarr", client=client, identity={}) as session:
        folder = session.runner.workspace
        for at in range(5):
            Checkpoint(f"{folder}/{at}").save(np.ones(1000))
        tidying.remove_large_files(session.runner)
        assert not [at for at in range(5) if os.path.exists(f"{folder}/{at}/bytes/c/0")]

    monkeypatch.setattr(tidying, "_remove", lambda paths: 1 / 0)
    result = quietly(MADE(range(60), range(60)), kind="distance", out=tmp_path / "out.zarr")
    np.testing.assert_array_equal(dd.open(tmp_path / "out.zarr").distances(), result.distances())
    assert not (tmp_path / "out.zarr/work").exists()
