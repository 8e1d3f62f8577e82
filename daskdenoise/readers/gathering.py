"""Pairs on their way in, and then merged: each pair's repeats, and its two directions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.errors import InputError
from daskdenoise.graph.directions import Directions, merge
from daskdenoise.graph.tiles import SIDES
from daskdenoise.readers import sides
from daskdenoise.readers.ahead import ahead, mapped_ahead
from daskdenoise.readers.dense import tiles_of_rows, with_side, write_tiles
from daskdenoise.readers.intake import Intake, check_replicates, listed
from daskdenoise.readers.pooling import Measured, pool, scatter
from daskdenoise.readers.repeats import add_up
from daskdenoise.readers.screening import Codes
from daskdenoise.readers.spill import Spill
from daskdenoise.readers.values import Narrowing, as_numbers, is_null, out_of_range
from daskdenoise.readers.wild_repeats import Spread, sampled, sifting
from daskdenoise.store.sparse import write_sparse

# Row positions, column positions and values. A dictionary may follow, with any of the arrays
# "weights", "bounds", "scatter", "censored" and "replicate".
Batch: TypeAlias = tuple[Any, ...]
Block: TypeAlias = tuple[csr_array, dict[str, np.ndarray]]

# The sparse store has one meaning for a pair it does not hold. To keep missing values apart
# from absent zeros, a graph up to this size is stored in full, in 1.6 GB at most.
MIXED_VERTICES = 20_000


class Gathered:
    """Sees every value once on the way in, which settles how pairs are then combined."""

    def __init__(self, spill: Spill, intake: Intake, blind: np.ndarray) -> None:
        self.spill, self.intake, self.blind = spill, intake, blind
        self.narrow = Narrowing()
        self.sides = Directions()
        self.counts = True
        self.gaps = 0
        self.replicates: dict[Any, int] = {}
        # Whether the two directions are two measurements, rather than one written twice.
        self.independent = self.stale = False
        # Found while merging:
        self.directions = Directions()
        self.repeated = self.unmeasured = 0

    def add(self, batch: Batch, name: Callable[[int], str]) -> None:
        rows, cols, given = batch[0], batch[1], as_numbers(batch[2])
        more = {name: np.asarray(side) for name, side in (batch[3] if batch[3:] else {}).items()}
        if not (apart := rows != cols).all():
            self.intake.drop("self-pairs", len(rows) - apart.sum())
            rows, cols, given = rows[apart], cols[apart], given[apart]
            more = {name: side[apart] for name, side in more.items()}
        values = self.narrow(given)
        if codes := self.intake.missing_numbers():
            values = Codes(codes).blank(values, rows, cols)
        if np.isinf(values).any():
            at = np.isinf(values).argmax()
            raise out_of_range(f"pair {name(rows[at])}, {name(cols[at])}", given[at])
        if more:
            values, more = self._checked(
                values, more, lambda at: f"the pair {name(rows[at])}, {name(cols[at])}"
            )
        self._keep(rows, cols, values, more)

    def refilled(self, batches: Iterable[Batch], spill: Spill) -> "Gathered":
        """Return the pairs of these batches, which are made from entries that were checked."""
        other = Gathered(spill, self.intake, self.blind)
        other.narrow, other.replicates = self.narrow, self.replicates
        for batch in batches:
            other._keep(*batch)
        return other

    def _keep(
        self, rows: np.ndarray, cols: np.ndarray, values: np.ndarray, more: dict[str, np.ndarray]
    ) -> None:
        upper, known = rows < cols, ~np.isnan(values)
        ways = [way & mask for mask in (known, abs(values) > 0) for way in (upper, ~upper)]
        self.sides += Directions(*(int(np.count_nonzero(way)) for way in ways))
        self.counts = self.counts and not ((values < 0) | (np.floor(values) < values)).any()
        self.gaps += len(known) - int(np.count_nonzero(known))
        self.spill.add(rows, cols, values, **more)

    def _checked(
        self, values: np.ndarray, more: dict[str, np.ndarray], place: sides.Place
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        self.intake.obeyed |= more.keys()
        found = Measured(values, bounds=more.get("bounds"), scatter=more.get("scatter"))
        if "weights" in more:
            found = sides.weighted(found, as_numbers(more["weights"]), place)
        if "censored" in more:
            found = sides.censored(found, as_numbers(more["censored"]), self.intake.far, place)
        kept = found.sides()
        if "replicate" in more:
            labels, known = more["replicate"].tolist(), self.replicates
            for label in dict.fromkeys(labels):
                if is_null(label) or label == "":
                    raise InputError(
                        f"{place(labels.index(label))} has no replicate. Give every row one."
                    )
                known.setdefault(label, len(known))
            check_replicates(len(known))
            kept["replicate"] = np.fromiter(map(known.get, labels), np.int16, len(labels))
        return found.values, kept

    @property
    def repeats(self) -> str:
        counts = self.intake.similarity and self.counts and "weights" not in self.spill.fields
        rule = self.intake.options.repeats or ("sum" if counts else "mean")
        return "mean" if rule == "median" else rule  # See `wild_repeats.sifted`.

    def spread(self) -> Spread | None:
        """Return what `sifted` needs, if it has work to do. Replicates are sifted one by one."""
        asked = self.intake.options.repeats
        wanted = asked == "median" or not (asked or (self.intake.similarity and self.counts))
        filler = self.sides.one_triangle == "zeros"
        if self.replicates or filler or not (wanted and self.spill.count):
            return None
        return sifting(sampled(self.spill.arrivals(), self.spill.count), self.intake)

    def store(self, n: int, names: list[str] | None) -> Any:
        self.narrow.check()
        mixed = self.gaps + len(self.blind) > 0 and self.intake.absent == "zero"
        graph = self._write(n, names, mixed and n <= MIXED_VERTICES)
        if self.stale:
            graph = self._write(n, names, mixed and n <= MIXED_VERTICES)
        if not (self._counted or "weights" in self.spill.fields):
            graph = replace(graph, sides=tuple(s for s in graph.sides if s != "weights"))
        if mixed and n > MIXED_VERTICES:
            self._warn_of_false_zeros(names or [])
        self._account()
        return graph

    def _write(self, n: int, names: list[str] | None, in_full: bool) -> Any:
        url = f"{self.intake.url}/pairs"
        if not in_full:
            with closing(ahead(map(self._measured, self._blocks(n)))) as blocks:
                return write_sparse(url, n, blocks, self.intake.absent)

        def tiles(name: str) -> Any:
            return tiles_of_rows(self._full_rows(n, name), n)

        graph = write_tiles(partial(tiles, "values"), n, url, names)
        for name in SIDES:
            if name in self.spill.fields or (name == "weights" and self._counted):
                graph = with_side(graph, name, partial(tiles, name))
        return graph

    @property
    def _counted(self) -> bool:
        return self.repeats == "mean" and self.repeated > 0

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
            "absent": "far" if intake.absent_far else intake.absent,
            "repeats": intake.options.repeats or self.repeats,
            "repeated": self.repeated,
            "both_directions": directions.both,
        }
        if self.sides.one_triangle == "zeros":
            intake.summary["both_directions"] = 0
            intake.note("One triangle is all zero, so the other was mirrored.")
        elif self.repeats != "total" and not self.replicates:
            intake.warnings += directions.warnings()

    def _measured(self, found: Block) -> Block:
        """Leave out what an absent pair says as well."""
        block, more = found
        if self.intake.absent_far:
            return found
        kept = ~np.isnan(block.data)
        if self.intake.absent == "zero":
            kept &= (block.data != 0) | (more.get("bounds", 0) != 0)
            if "weights" in self.spill.fields:
                kept = ~np.isnan(block.data)
        if kept.all():
            return found
        starts = np.concatenate([[0], np.cumsum(kept)])[block.indptr]
        rows = csr_array((block.data[kept], block.indices[kept], starts), shape=block.shape)
        return rows, {name: side[kept] for name, side in more.items()}

    def _full_rows(self, n: int, name: str) -> Iterator[np.ndarray]:
        absent = np.zeros(n, np.float32)
        absent[self.blind] = np.nan
        own = iter(absent)
        for block, more in self._blocks(n):
            for start, stop in pairwise(block.indptr):
                listed = block.indices[start:stop]
                if name in SIDES:
                    row = np.full(n, SIDES[name], np.float32)
                    row[listed] = more[name][start:stop] if name in more else SIDES[name]
                else:
                    row = absent + next(own)  # NaN throughout for a blind vertex.
                    row[listed] += block.data[start:stop]
                yield row

    def _blocks(self, n: int) -> Iterator[Block]:
        """Yield the symmetric matrix in blocks of rows, with NaN for pairs listed as missing."""
        self.directions, self.repeated, self.unmeasured = Directions(), 0, 0
        for stripe, found in mapped_ahead(
            lambda one: (one[0], add_up(*one, n, self.repeats)), self.spill.stripes(n)
        ):
            sums, upper, has = found.sums, found.rows < found.cols, found.counts > 0
            self.repeated += int(found.counts[0].sum() - np.count_nonzero(has[0]))
            both = np.flatnonzero(has[0] & has[1])
            ways = found.values(both)
            self._compare(Directions.of(*ways[:, upper[both]]))
            if self.repeats != "mean":  # Their number is not a weight then.
                sums = sums / np.maximum(found.counts, 1)
            if filler := self.sides.one_triangle == "zeros":
                sums = sums * (np.stack([upper, ~upper]) == bool(self.sides.upper_nonzero))
            pooled = pool(total := sums[:, 0] + sums[:, 1])
            count, squares = found.moments[:, 0] + found.moments[:, 1]
            if not (self.independent or filler):
                pooled.weights[both] /= 2
                count[both] /= 2
            mean, more = self.repeats == "mean", pooled.sides()
            if mean and not filler and (count > 1).any():
                more["scatter"] = scatter(count, total, squares)
            merged = self._narrowed(pooled.values if mean else self._merge(found.values()))
            self.unmeasured += int(np.count_nonzero(np.isnan(merged) & upper))
            vertices = np.arange(stripe.start, stripe.stop + 1, dtype=found.rows.dtype)
            starts = np.searchsorted(found.rows, vertices).astype(np.int32)
            yield csr_array((merged, found.cols, starts), shape=(len(stripe), n)), more

    def _compare(self, found: Directions) -> None:
        if found.differing and not self.independent:
            self.independent, self.stale = True, self.directions.both > 0
        self.directions += found

    def _merge(self, ways: np.ndarray) -> np.ndarray:
        if self.repeats == "total":
            return np.where(np.isnan(ways).all(axis=0), np.nan, np.nansum(ways, axis=0))
        return merge(ways[0], ways[1], self.sides.one_triangle)

    def _narrowed(self, merged: np.ndarray) -> np.ndarray:
        narrowed = self.narrow(merged)
        if np.isinf(narrowed).any():
            raise out_of_range("the sum of a repeated pair", merged[np.isinf(narrowed)][0])
        return narrowed
