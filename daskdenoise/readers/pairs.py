"""A stream of (vertex, vertex, value) into a symmetric sparse graph."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.tiles import SIDES
from daskdenoise.readers.gathering import Batch, Gathered
from daskdenoise.readers.glance import Glance
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import Numbering
from daskdenoise.readers.screening import screen, settle_absent
from daskdenoise.readers.selection import empty_triangle, in_triangle, kept_vertices
from daskdenoise.readers.spill import Spill, unpacked
from daskdenoise.readers.wild_repeats import WILD, sifted

# The layouts whose pairs have a place above or below a diagonal.
_SQUARES = ("sparse matrix", "contact map")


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
    with ExitStack() as stack:
        spill = stack.enter_context(closing(Spill()))
        pairs = Gathered(spill, intake, np.array(blind, int))
        for batch in batches:
            pairs.add(batch, lambda at: _name(vertices, at))
        vertices = vertices.finish(intake) if isinstance(vertices, Numbering) else vertices
        n, names = (vertices, None) if isinstance(vertices, int) else (len(vertices), vertices)
        check_vertices(n)
        if n == 0:
            raise InputError("no row names two vertices. Check the input and its columns.")

        def refilled(batches: Iterable[Batch]) -> Gathered:
            return pairs.refilled(batches, stack.enter_context(closing(Spill())))

        kept, names = kept_vertices(n, names, intake)
        triangle = intake.options.triangle if intake.summary["layout"] in _SQUARES else None
        if len(kept) < n or triangle:
            place = np.full(n, -1, np.int32)
            place[kept] = np.arange(n := len(kept))
            pairs = refilled(_selected(batch, place, triangle) for batch in pairs.spill.arrivals())
            pairs.blind = np.setdiff1d(place[pairs.blind], [-1])
        if triangle:
            intake.obeyed.add("triangle")
            if not pairs.sides.upper_nonzero + pairs.sides.lower_nonzero:
                raise empty_triangle(triangle)
        if intake.screened and pairs.spill.count:
            first = next(pairs.spill.arrivals())
            glance = Glance.of(first["row"], first["col"], first["value"], n)
            codes = screen(glance, intake, "bounds" in spill.fields)
            settle_absent(glance.without(codes.values), intake)
            if codes.values:
                coded = map(unpacked, pairs.spill.arrivals())
                pairs = refilled((u, v, codes.blank(x, u, v), more) for u, v, x, more in coded)
        if spread := pairs.spread():
            pairs = refilled(map(unpacked, sifted(pairs.spill, n, spread, intake)))
        graph, replicates = pairs.store(n, names), _store_replicates(pairs, n, names)
        return replace(intake.finish(graph, names), replicates=replicates)


def rows_of(spill: Spill, replicate: int) -> Iterator[Batch]:
    for batch in spill.arrivals():
        *pairs, more = unpacked(batch[batch["replicate"] == replicate])
        yield *pairs, {name: side for name, side in more.items() if name in SIDES}


def _selected(entries: np.ndarray, place: np.ndarray, triangle: str | None) -> Batch:
    """Give each vertex its new `place`, and drop the pairs of those that have none."""
    rows, cols = place[entries["row"]], place[entries["col"]]
    kept = (rows >= 0) & (cols >= 0) & in_triangle(rows, cols, triangle)
    return rows[kept], cols[kept], *unpacked(entries[kept])[2:]


def _name(vertices: Numbering | list[str] | int, at: int) -> str:
    if isinstance(vertices, int):
        return str(at)
    return shown(list(vertices.positions if isinstance(vertices, Numbering) else vertices)[at])


def _store_replicates(pairs: Gathered, n: int, names: list[str] | None) -> list[Any]:
    """Store the rows of each replicate as a graph of their own."""
    graphs, intake = [], pairs.intake
    rule = intake.options.repeats or (None if pairs.repeats == "mean" else pairs.repeats)
    if pairs.replicates:  # Or the same pair in another replicate would be called a repeat.
        intake.summary["repeated"] = intake.summary["both_directions"] = 0
    for label, at in pairs.replicates.items():
        own = intake.beside(f"{intake.url}/{at}", repeats=rule, absent=intake.options.absent)
        part = read_pairs(rows_of(pairs.spill, at), names or n, own)
        graphs.append(part.graph)
        for count in "repeated", "both_directions":
            intake.summary[count] += part.summary[count]
        intake.drop(WILD, part.summary["dropped"].get(WILD, 0))
        if part.warnings and not any(text.startswith("Replicate ") for text in intake.warnings):
            intake.warn(f"Replicate {shown(str(label))}: {part.warnings[0]}")
    return graphs
