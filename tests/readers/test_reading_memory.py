"""With the batches shrunk, a small input shows whether memory grows with the rows."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest

from daskdenoise.readers import ReadOptions, read

pytestmark = pytest.mark.slow

SMALL_BATCHES = {
    "daskdenoise.readers.spill.BATCH_ENTRIES": 2**14,
    "daskdenoise.readers.spill.SPOOL_BYTES": 2**14,
    "daskdenoise.readers.wild_repeats.SAMPLED_ENTRIES": 2**14,
    "daskdenoise.store.dense.TILE_EDGE": 128,
    "daskdenoise.readers.glance.SQUARE": 50,
    "daskdenoise.readers.tables.splitting.ARROW_BLOCKS": 2,
    "daskdenoise.readers.tables.table.HEAD_CELLS": 2**13,
    "daskdenoise.readers.tables.matrix.BATCH_CELLS": 2**13,
}


def traced_peaks(paths):
    for name, size in SMALL_BATCHES.items():
        patch(name, size).start()
    # Imports and compiled kernels are loaded by a first reading, which is not counted.
    read(paths[0], f"{paths[0]}.first", ReadOptions(), similarity=False)
    peaks = []
    for path in paths:
        tracemalloc.start()
        read(path, f"{path}.graph", ReadOptions(), similarity=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return peaks


def peak_bytes(paths):
    """In a process of its own: tracemalloc counts every thread, a running scheduler's too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(traced_peaks, paths).result()


def test_ten_times_the_edges_take_no_more_memory(tmp_path):
    edges = np.random.default_rng(0).integers(2000, size=(1_000_000, 3))
    np.savetxt(tmp_path / "few", edges[:100_000], "%d")
    np.savetxt(tmp_path / "many", edges, "%d")
    few, many = peak_bytes([tmp_path / "few", tmp_path / "many"])
    assert many < 1.5 * few


def test_a_text_matrix_is_never_held_whole(tmp_path):
    matrix = np.random.default_rng(0).random((2500, 2500), np.float32)
    np.savetxt(tmp_path / "corner", matrix[:300, :300], "%.2f")
    np.savetxt(tmp_path / "whole", matrix, "%.2f")
    _, peak = peak_bytes([tmp_path / "corner", tmp_path / "whole"])
    assert peak < matrix.nbytes / 2
