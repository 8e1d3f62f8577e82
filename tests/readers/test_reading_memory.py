"""With the batches shrunk, a small input shows whether memory grows with the rows."""

import tracemalloc

import numpy as np
import pytest

from daskdenoise.readers import ReadOptions, read


def peak_bytes(path):
    tracemalloc.start()
    try:
        read(path, f"{path}.graph", ReadOptions(), similarity=False)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_ten_times_the_edges_take_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("daskdenoise.readers.spill.BATCH_ENTRIES", 2**14)
    monkeypatch.setattr("daskdenoise.readers.spill.SPOOL_BYTES", 2**14)
    peaks = []
    for rows in 50_000, 500_000:
        edges = np.random.default_rng(0).integers(2000, size=(rows, 3))
        np.savetxt(tmp_path / "edges", edges, "%d")
        peaks.append(peak_bytes(tmp_path / "edges"))
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.slow
def test_a_text_matrix_is_never_held_whole(tmp_path, monkeypatch):
    n = 1500
    monkeypatch.setattr("daskdenoise.store.dense.TILE_EDGE", 128)
    monkeypatch.setattr("daskdenoise.readers.tables.table.HEAD_CELLS", 2**13)
    monkeypatch.setattr("daskdenoise.readers.tables.matrix.BATCH_CELLS", 2**13)
    np.savetxt(tmp_path / "matrix", np.random.default_rng(0).random((n, n)), "%.2f")
    assert peak_bytes(tmp_path / "matrix") < np.float32().nbytes * n * n / 2
