"""Regrouping a stream of pairs by vertex, through temporary files, in bounded memory."""

import threading
from collections.abc import Callable, Iterator
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeAlias

import numpy as np

from daskdenoise.graph.tiles import ONCE

ENTRY = np.dtype([("row", np.int32), ("col", np.int32), ("value", np.float32)])
# Optional fields: the type, and what a pair has without one.
MORE = {"weights": (np.float32, 1), "bounds": (np.int8, 0), "scatter": (np.float32, ONCE)}
MORE |= {"replicate": (np.int16, 0)}
FULL_ENTRY = np.dtype(ENTRY.descr + [(name, kind) for name, (kind, _) in MORE.items()])
# Entries handled at once. Sorting and merging them takes about 150 bytes each.
BATCH_ENTRIES = 2**20
# Entries regrouped at once, for each 64 runs of vertices: few enough for the processor's cache.
_PIECE = 2**16
# A temporary file stays in memory up to this size.
SPOOL_BYTES = 2**25
_SEEKING = threading.Lock()

# Lists where a batch is filed: under which vertices, and a function that gives the entries.
_Filing: TypeAlias = Callable[[np.ndarray], list[tuple[np.ndarray, Callable[[], np.ndarray]]]]


class Spill:
    """Takes directed pairs, and gives back each vertex's pairs in both directions."""

    def __init__(self) -> None:
        self._arrivals: IO[bytes] = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        self._grouped: IO[bytes] = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        self.count, self.entry = 0, ENTRY

    def close(self) -> None:
        self._arrivals.close()
        self._grouped.close()

    def add(self, rows: np.ndarray, cols: np.ndarray, values: np.ndarray, **more: Any) -> None:
        """Append pairs. A field of `MORE` is kept from the first batch that has it."""
        if fresh := [(name, MORE[name][0]) for name in more if name not in self.fields]:
            old, earlier = self._arrivals, self.arrivals()
            self._arrivals = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
            self.entry = np.dtype(self.entry.descr + fresh)
            with old:
                for batch in earlier:
                    self._write(*unpacked(batch))
        self._write(rows, cols, values, more)
        self.count += len(rows)

    @property
    def fields(self) -> tuple[str, ...]:
        return self.entry.names or ()

    def _write(self, rows: np.ndarray, cols: np.ndarray, values: np.ndarray, more: dict) -> None:
        self._arrivals.write(packed(rows, cols, values, more, self.entry).view(np.uint8).data)

    def arrivals(self) -> Iterator[np.ndarray]:
        return _batches(self._arrivals, 0, self.count, self.entry)

    def stripes(self, n: int) -> Iterator[tuple[range, Iterator[np.ndarray]]]:
        """Yield runs of vertices, each with batches of the entries whose `row` lies in it.

        `col` is twice the other vertex, plus one if the pair was given from there to here.
        """
        return self._grouped_by(n, _from_both_ends)

    def by_pair(self, n: int) -> Iterator[np.ndarray]:
        """Yield each entry once, as it arrived, in a batch with the others of its pair.

        Only the entries of a vertex that has more than a whole batch of them are split.
        """
        for _, batches in self._grouped_by(n, _at_lower_end):
            yield from batches

    def _grouped_by(self, n: int, filing: _Filing) -> Iterator[tuple[range, Iterator[np.ndarray]]]:
        sizes = np.zeros(n + 1, np.int64)
        for batch in self.arrivals():
            for vertices, _ in filing(batch):
                np.add.at(sizes[1:], vertices, 1)
        starts, bounds = np.cumsum(sizes), [0]
        while bounds[-1] < n:
            room = np.searchsorted(starts, starts[bounds[-1]] + BATCH_ENTRIES, "right") - 1
            bounds.append(max(int(room), bounds[-1] + 1))
        if starts[-1] * self.entry.itemsize > SPOOL_BYTES:
            self._grouped.fileno()  # Moves to disk now: a far seek in memory would allocate.
        self._regroup(bounds, starts[bounds[:-1]], filing)
        for first, last in pairwise(bounds):
            batches = _batches(self._grouped, starts[first], starts[last], self.entry)
            empty = starts[first] == starts[last]
            yield range(first, last), iter([np.empty(0, self.entry)]) if empty else batches

    def _regroup(self, bounds: list[int], cursors: np.ndarray, filing: _Filing) -> None:
        # A small integer type makes NumPy's stable sort a radix sort.
        numbers = np.arange(len(cursors), dtype=np.min_scalar_type(len(cursors)))
        stripe_of = np.repeat(numbers, np.diff(bounds))
        step = min(BATCH_ENTRIES, _PIECE * (1 + len(cursors) // 64))
        for batch in _batches(self._arrivals, 0, self.count, self.entry, step):
            for vertices, entries in filing(batch):
                stripes = stripe_of.take(vertices)
                sizes = np.bincount(stripes, minlength=len(cursors))
                ordered = entries().take(np.argsort(stripes, kind="stable"))
                for cursor, part in zip(cursors, np.split(ordered, sizes.cumsum()), strict=False):
                    self._grouped.seek(int(cursor) * self.entry.itemsize)
                    self._grouped.write(part.view(np.uint8).data)
                cursors = cursors + sizes


def packed(
    rows: np.ndarray, cols: np.ndarray, values: np.ndarray, more: dict, entry: np.dtype = FULL_ENTRY
) -> np.ndarray:
    given = {"row": rows, "col": cols, "value": values, **more}
    entries = np.empty(len(rows), entry)
    for name in entry.names or ():
        entries[name] = given[name] if name in given else MORE[name][1]
    return entries


def unpacked(entries: np.ndarray) -> tuple[Any, ...]:
    """Return the rows, the columns, the values, and any other fields by name."""
    more = {name: entries[name] for name in (entries.dtype.names or ())[3:]}
    return entries["row"], entries["col"], entries["value"], more


def _at_lower_end(batch: np.ndarray) -> list[Any]:
    return [(np.minimum(batch["row"], batch["col"]), lambda: batch)]


def _from_both_ends(batch: np.ndarray) -> list[Any]:
    rows, cols = batch["row"], batch["col"]
    return [
        (rows, lambda: _seen_from(batch, rows, 2 * cols)),
        (cols, lambda: _seen_from(batch, cols, 2 * rows + 1)),
    ]


def _seen_from(batch: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    entries = batch.view(np.uint8).copy().view(batch.dtype)  # Not field by field.
    entries["row"], entries["col"] = rows, cols
    return entries


def _batches(
    file: IO[bytes], start: int, stop: int, entry: np.dtype, step: int = 0
) -> Iterator[np.ndarray]:
    step = step or BATCH_ENTRIES
    for at in range(start, stop, step):
        with _SEEKING:  # Two threads may each be reading a stripe.
            file.seek(at * entry.itemsize)
            content = file.read(min(step, stop - at) * entry.itemsize)
        yield np.frombuffer(content, entry)
