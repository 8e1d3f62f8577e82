"""Regrouping a stream of pairs by vertex, through temporary files, in bounded memory."""

from collections.abc import Iterator
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

ENTRY = np.dtype([("row", np.int32), ("col", np.int32), ("value", np.float32)])
# Entries handled at once. Sorting and merging them takes about 150 bytes each.
BATCH_ENTRIES = 2**20
# A temporary file stays in memory up to this size.
SPOOL_BYTES = 2**25


class Spill:
    """Takes directed pairs, and gives back each vertex's pairs in both directions."""

    def __init__(self) -> None:
        self._arrivals: IO[bytes] = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        self._grouped: IO[bytes] = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        self.count = 0

    def close(self) -> None:
        self._arrivals.close()
        self._grouped.close()

    def add(self, rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> None:
        self._arrivals.write(_entries(rows, cols, values).tobytes())
        self.count += len(rows)

    def stripes(self, n: int) -> Iterator[tuple[range, Iterator[np.ndarray]]]:
        """Yield runs of vertices, each with batches of the entries whose `row` lies in it.

        `col` is twice the other vertex, plus one if the pair was given from there to here.
        """
        starts = self._first_entries(n)
        bounds = [0]
        while bounds[-1] < n:
            room = np.searchsorted(starts, starts[bounds[-1]] + BATCH_ENTRIES, "right") - 1
            bounds.append(max(int(room), bounds[-1] + 1))
        self._regroup(bounds, starts[bounds[:-1]])
        for first, last in pairwise(bounds):
            yield range(first, last), _batches(self._grouped, starts[first], starts[last])

    def _first_entries(self, n: int) -> np.ndarray:
        degrees = np.zeros(n + 1, np.int64)
        for batch in _batches(self._arrivals, 0, self.count):
            np.add.at(degrees[1:], batch["row"], 1)
            np.add.at(degrees[1:], batch["col"], 1)
        return np.cumsum(degrees)

    def _regroup(self, bounds: list[int], cursors: np.ndarray) -> None:
        # A small integer type makes NumPy's stable sort a radix sort.
        numbers = np.arange(len(cursors), dtype=np.min_scalar_type(len(cursors)))
        stripe_of = np.repeat(numbers, np.diff(bounds))
        if 2 * self.count * ENTRY.itemsize > SPOOL_BYTES:
            self._grouped.fileno()  # Moves to disk now: a far seek in memory would allocate.
        for batch in _batches(self._arrivals, 0, self.count):
            rows, cols, values = batch["row"], batch["col"], batch["value"]
            for entries in _entries(rows, 2 * cols, values), _entries(cols, 2 * rows + 1, values):
                stripes = stripe_of[entries["row"]]
                sizes = np.bincount(stripes, minlength=len(cursors))
                ordered = entries.take(np.argsort(stripes, kind="stable"))
                for cursor, part in zip(cursors, np.split(ordered, sizes.cumsum()), strict=False):
                    self._grouped.seek(int(cursor) * ENTRY.itemsize)
                    self._grouped.write(part.tobytes())
                cursors = cursors + sizes


def _entries(rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> np.ndarray:
    entries = np.empty(len(rows), ENTRY)
    entries["row"], entries["col"], entries["value"] = rows, cols, values
    return entries


def _batches(file: IO[bytes], start: int, stop: int) -> Iterator[np.ndarray]:
    for at in range(start, stop, BATCH_ENTRIES):
        file.seek(at * ENTRY.itemsize)
        yield np.frombuffer(file.read(min(BATCH_ENTRIES, stop - at) * ENTRY.itemsize), ENTRY)
