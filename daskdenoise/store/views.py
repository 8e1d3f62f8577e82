"""Graphs that show another graph differently, tile by tile, and write nothing."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.directions import Directions, merge
from daskdenoise.graph.protocol import Graph, as_array, spans
from daskdenoise.graph.tiles import ONCE, Absent, DenseTile, Tile, join_sources, map_values, scaled
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.probes import ProbeGraph

# A sparse tile is made dense in pieces of about this many values.
DENSE_PIECE = 2**22


class _View:
    graph: Graph

    @property
    def n(self) -> int:
        return self.graph.n

    def stripes(self) -> list[range]:
        return self.graph.stripes()


@record
class Merged(_View):
    """A matrix that is not symmetric, with each pair's two directions made one."""

    graph: DenseGraph
    directions: Directions

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        array, filler = self.graph.open(), self.directions.one_triangle
        twice = self.directions.differing and not filler
        for rows in spans(self.n, self.graph.chunks[0]):
            here, mirror = (
                self.graph.read(rows, stripe, array),
                self.graph.read(stripe, rows, array),
            )
            with np.errstate(invalid="ignore"):  # The diagonal may hold anything.
                mirror = np.ascontiguousarray(mirror.T)
                values = merge(here, mirror, filler)
                scatter = np.fmax(np.abs(here / 2 - mirror / 2), ONCE) if twice else None
            tile = DenseTile(as_array(rows), as_array(stripe), values, scatter=scatter)
            yield tile.take(sources)


@record
class WithRows(_View):
    """A graph, some of whose rows are also stored `aside`, where they are quicker to read."""

    graph: Graph
    aside: ProbeGraph

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        held = sources is not None and np.isin(sources, self.aside.probes).all()
        return (self.aside if held else self.graph).tiles(stripe, sources)


@record
class Laid(_View):
    """A graph in the layout that suits its data, however it is stored.

    `absent` is None for dense tiles. The dense and the sparse store of a graph thereby go
    through the same arithmetic.
    """

    graph: Graph
    absent: Absent | None
    complete: bool

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        tiles = self.graph.tiles(stripe, sources)
        if self.absent is None:
            for tile in tiles:
                yield from (replace(part, complete=self.complete) for part in _dense_pieces(tile))
        else:
            yield join_sources([part for tile in tiles for part in _sparse(tile, self.absent)])


def _dense_pieces(tile: Tile) -> Iterator[DenseTile]:
    if isinstance(tile, DenseTile):
        yield tile
        return
    step = max(1, DENSE_PIECE // len(tile.targets))
    for start in range(0, max(1, len(tile.sources)), step):
        yield tile.take(tile.sources[start : start + step]).to_dense()


def _sparse(tile: Tile, absent: Absent) -> list[Tile]:
    if isinstance(tile, DenseTile) or tile.absent != absent:
        return [piece.to_sparse(absent) for piece in _dense_pieces(tile)]
    plain = tile.weights is tile.bounds is tile.scatter is None
    if absent == "zero" and plain and not tile.values.data.all():
        values = tile.values.copy()
        values.eliminate_zeros()
        return [replace(tile, values=values)]
    return [tile]


@record
class Blanked(_View):
    """A graph of dense tiles, in which some `vertices` have no measurement."""

    graph: Graph
    vertices: np.ndarray

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        for tile in self.graph.tiles(stripe, sources):
            rows, cols = (~np.isin(ends, self.vertices) for ends in (tile.sources, tile.targets))
            yield tile.only(rows[:, None] & cols)


@record
class Oriented(_View):
    """A graph as the paper has it: fenced, and turned so that larger is closer."""

    graph: Graph
    fence: tuple[float, float]
    sign: float

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        for tile in self.graph.tiles(stripe, sources):
            yield replace(map_values(tile, self._turn), weights=None, bounds=None, scatter=None)

    def _turn(self, values: np.ndarray) -> np.ndarray:
        turned = values * np.float32(self.sign)
        return np.clip(turned, *sorted(self.sign * end for end in self.fence), out=turned)


@record
class Scaled(_View):
    """A graph times `gain`, and with a `knee` on the scale ``log(1 + value / knee)``."""

    graph: Graph
    gain: float
    knee: float = 0.0

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        scale = partial(scaled, gain=self.gain, knee=self.knee)
        return (map_values(tile, scale) for tile in self.graph.tiles(stripe, sources))
