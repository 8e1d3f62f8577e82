"""A stream of (vertex, vertex, value) into a symmetric sparse graph."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.model.directions import Directions, merge
from daskdenoise.model.errors import InputError
from daskdenoise.readers.dense import tiles_of_rows, write_tiles
from daskdenoise.readers.intake import Intake, Reading, listed, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import Numbering
from daskdenoise.readers.spill import Spill
from daskdenoise.readers.values import Narrowing, as_numbers, out_of_range
from daskdenoise.store.sparse import write_sparse

Batch: TypeAlias = tuple[np.ndarray, np.ndarray, Any]

# The sparse store has one meaning for a pair it does not hold. To keep missing values apart
# from absent zeros, a graph up to this size is stored in full, in 1.6 GB at most.
MIXED_VERTICES = 20_000

_REDUCERS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax}


def read_pairs(
    batches: Iterable[Batch],
    vertices: Numbering | list[str] | int,
    intake: Intake,
    blind: Sequence[int] = (),
) -> Reading:
    """Store batches of row positions, column positions and values.

    `vertices` is their number, their names, or the numbering that the batches fill as they come.
    `blind` holds those that could not be measured, so that their absent pairs are not zeros.
    """
    intake.obeyed.add("repeats")
    intake.summary.setdefault("layout", "edge list")
    with closing(Spill()) as spill:
        pairs = _Pairs(spill, intake, np.array(blind, int))
        for batch in batches:
            pairs.add(batch, lambda at: _name(vertices, at))
        vertices = vertices.finish(intake) if isinstance(vertices, Numbering) else vertices
        n, names = (vertices, None) if isinstance(vertices, int) else (len(vertices), vertices)
        check_vertices(n)
        if n == 0:
            raise InputError("no row names two vertices. Check the input and its columns.")
        return intake.finish(pairs.store(n, names), names)


def _name(vertices: Numbering | list[str] | int, at: int) -> str:
    if isinstance(vertices, int):
        return str(at)
    return shown(list(vertices.positions if isinstance(vertices, Numbering) else vertices)[at])


class _Pairs:
    """Sees every value once on the way in, which settles how pairs are then combined."""

    def __init__(self, spill: Spill, intake: Intake, blind: np.ndarray) -> None:
        self.spill, self.intake, self.blind = spill, intake, blind
        self.narrow = Narrowing()
        self.sides = Directions()
        self.counts = True
        self.gaps = 0
        # Found while merging:
        self.directions = Directions()
        self.repeated = self.unmeasured = 0

    def add(self, batch: Batch, name: Callable[[int], str]) -> None:
        rows, cols, given = batch[0], batch[1], as_numbers(batch[2])
        if not (apart := rows != cols).all():
            self.intake.drop("self-pairs", len(rows) - apart.sum())
            rows, cols, given = rows[apart], cols[apart], given[apart]
        values = self.narrow(given)
        if np.isinf(values).any():
            at = np.isinf(values).argmax()
            raise out_of_range(f"pair {name(rows[at])}, {name(cols[at])}", given[at])
        gap, upper = np.float32(np.nan), rows < cols
        self.sides += Directions.of(np.where(upper, values, gap), np.where(upper, gap, values))
        self.counts = self.counts and not ((values < 0) | (np.floor(values) < values)).any()
        self.gaps += int(np.isnan(values).sum())
        self.spill.add(rows, cols, values)

    @property
    def repeats(self) -> str:
        usual = "sum" if self.intake.similarity and self.counts else "mean"
        return self.intake.options.repeats or usual

    def store(self, n: int, names: list[str] | None) -> Any:
        self.narrow.check()
        intake, url = self.intake, f"{self.intake.url}/pairs"
        mixed = self.gaps + len(self.blind) > 0 and intake.absent == "zero"
        graph: Any
        if mixed and n <= MIXED_VERTICES:
            graph = write_tiles(lambda: tiles_of_rows(self._full_rows(n), n), n, url, names)
        else:
            graph = write_sparse(url, n, map(self._measured, self._blocks(n)), intake.absent)
            if mixed:
                self._warn_of_false_zeros(names or [])
        self._account()
        return graph

    def _warn_of_false_zeros(self, names: list[str]) -> None:
        if self.unmeasured:
            self.intake.warn(
                f"{self.unmeasured:,} pairs are listed with a missing value, and were read as "
                f"zero like the absent pairs: above {MIXED_VERTICES:,} vertices the two cannot "
                "be kept apart. To keep both missing, give --absent missing (absent='missing')."
            )
        if len(self.blind):
            self.intake.warn(
                f"{len(self.blind):,} vertices have no measurement, and their pairs were read as "
                f"zero. Disregard their distances: {listed(names[at] for at in self.blind)}."
            )

    def _account(self) -> None:
        intake, directions = self.intake, self.directions
        intake.drop("missing values", self.gaps)
        intake.summary |= {
            "absent": intake.absent,
            "repeats": self.repeats,
            "repeated": self.repeated,
            "both_directions": directions.both,
        }
        if self.sides.one_triangle == "zeros":
            intake.summary["both_directions"] = 0
            intake.note("One triangle is all zero, so the other was mirrored.")
        elif self.repeats != "total":
            intake.warnings += directions.warnings()

    def _measured(self, block: csr_array) -> csr_array:
        kept = abs(block.data) > 0 if self.intake.absent == "zero" else ~np.isnan(block.data)
        starts = np.concatenate([[0], np.cumsum(kept)])[block.indptr]
        return csr_array((block.data[kept], block.indices[kept], starts), shape=block.shape)

    def _full_rows(self, n: int) -> Iterator[np.ndarray]:
        absent = np.zeros(n, np.float32)
        absent[self.blind] = np.nan
        own = iter(absent)
        for block in self._blocks(n):
            for start, stop in pairwise(block.indptr):
                row = absent + next(own)  # NaN throughout for a blind vertex.
                row[block.indices[start:stop]] += block.data[start:stop]
                yield row

    def _blocks(self, n: int) -> Iterator[csr_array]:
        """Yield the symmetric matrix in blocks of rows, with NaN for pairs listed as missing."""
        self.directions, self.repeated, self.unmeasured = Directions(), 0, 0
        for stripe, batches in self.spill.stripes(n):
            keys, values, counts = _combine_repeats(batches, self.repeats)
            self.repeated += int(np.maximum(counts[keys & 1 == 0] - 1, 0).sum())
            fresh = np.diff(keys >> 1, prepend=-1) != 0
            ways = np.full((2, fresh.sum()), np.nan)
            ways[keys & 1, np.cumsum(fresh) - 1] = values
            rows, cols = keys[fresh] >> 32, (keys[fresh] & 0xFFFFFFFF) >> 1
            upper = rows < cols
            self.directions += Directions.of(ways[0][upper], ways[1][upper])
            merged = self._merge(ways)
            self.unmeasured += int(np.isnan(merged[upper]).sum())
            starts = np.searchsorted(rows, np.arange(stripe.start, stripe.stop + 1))
            yield csr_array((merged, cols, starts), shape=(len(stripe), n))

    def _merge(self, ways: np.ndarray) -> np.ndarray:
        if self.repeats == "total":
            merged = np.where(np.isnan(ways).all(axis=0), np.nan, np.nansum(ways, axis=0))
        else:
            merged = merge(ways[0], ways[1], self.sides.one_triangle)
        narrowed = self.narrow(merged)
        if np.isinf(narrowed).any():
            raise out_of_range("the sum of a repeated pair", merged[np.isinf(narrowed)][0])
        return narrowed


def _combine_repeats(batches: Iterator[np.ndarray], rule: str) -> tuple[np.ndarray, ...]:
    """Return the sorted keys of the directed pairs, with each one's value and measurements."""
    keys, values, counts = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)
    for batch in batches:
        measured = ~np.isnan(batch["value"])
        fresh = batch["value"] if rule in _REDUCERS else np.where(measured, batch["value"], 0)
        keys = np.concatenate([keys, batch["row"].astype(np.int64) << 32 | batch["col"]])
        # Stable, so that a pair's repeats add up in the same order from both of its ends.
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        values = _REDUCERS.get(rule, np.add).reduceat(np.append(values, fresh)[order], starts)
        counts = np.add.reduceat(np.append(counts, measured)[order], starts)
        keys = keys[starts]
    if rule == "mean":
        values = values / np.maximum(counts, 1)
    return keys, np.where(counts > 0, values, np.nan), counts
