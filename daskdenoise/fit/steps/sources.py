"""Pairs gathered once into Zarr: from a user's function, or those between vertices and probes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.fit.steps.gather import gather
from daskdenoise.fit.steps.survey import (
    Survey,
    Tally,
    describe_directions,
    finish_survey,
    join_tallies,
    survey_tiles,
    too_large,
)
from daskdenoise.graph.directions import Directions, merge
from daskdenoise.graph.protocol import Graph, as_array, spans
from daskdenoise.graph.tiles import DenseTile, Tile, join_sources, join_targets, self_pairs
from daskdenoise.runtime.reduction import after, tree
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.dense import DenseGraph, create_dense
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Merged

# Pairs asked of a function in one call.
BLOCK_PAIRS = 2**22
# Directions are compared on the pairs among this many probes.
COMPARED_PROBES = 2000


@dataclass(frozen=True)
class PairFunction:
    """A user's ``function(rows, cols) -> block`` over `n` vertices."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    n: int

    def tile(self, rows: np.ndarray, cols: np.ndarray) -> DenseTile:
        block = self.function(rows.copy(), cols.copy())
        return _checked(DenseTile(rows, cols, as_values(block, len(rows), len(cols))))


def as_values(block: Any, rows: int, cols: int) -> np.ndarray:
    """Return what a function gave as a new array of 32-bit numbers, with NaN where masked."""
    try:
        found = block if type(block) is np.ndarray else np.ma.asarray(block)
    except ValueError:  # Rows of different lengths.
        found = np.array(block, object)
    if found.shape != (rows, cols) or found.dtype.kind not in "biuf":
        raise InputError(
            f"asked for {rows} rows and {cols} columns, the function returned shape "
            f"{found.shape} and type {found.dtype}. Return one real number for each row and "
            "column, with NaN where not measured."
        )
    with np.errstate(over="ignore"):
        return np.ma.filled(found.astype(np.float32), np.nan)


def _checked(tile: DenseTile) -> DenseTile:
    """Blank the diagonal of a tile that we own, and refuse infinite values."""
    tile.values[self_pairs(tile)] = np.nan
    if np.isinf(tile.values).any():
        row, col = np.argwhere(np.isinf(tile.values))[0]
        raise too_large(tile.sources[row], tile.targets[col])
    return tile


def choose_probes(n: int, count: int, seed: int) -> np.ndarray:
    return np.sort(stream(seed, "probes").choice(n, count, replace=False))


def gather_function(runner: Runner, source: PairFunction) -> DenseGraph:
    """Ask for one triangle of tiles, and store both."""

    def build() -> Delayed:
        graph = create_dense(f"{runner.workspace}/asked", source.n, narrow=True)
        runs = spans(source.n, graph.chunks[0])
        pairs = [(rows, cols) for at, rows in enumerate(runs) for cols in runs[at:]]
        asked = [runner.task("ask", _ask_tile, source, graph, *pair) for pair in pairs]
        return after(runner, "ask", asked, graph)

    return runner.step("ask", build).load()


def _ask_tile(source: PairFunction, graph: DenseGraph, rows: range, cols: range) -> None:
    values = source.tile(as_array(rows), as_array(cols)).values
    if rows == cols:
        values = merge(values, values.T, None)
    else:
        graph.write(cols, rows, values.T)
    graph.write(rows, cols, values)


def gather_probes(
    runner: Runner, source: PairFunction | Graph, probes: np.ndarray
) -> tuple[ProbeGraph, Directions]:
    """Store the pairs between all vertices and the probes. Finished stripes survive a restart.

    While a stripe is at hand, it is surveyed, and gives up its pairs among the probes.
    """
    directions = Directions()
    if isinstance(source, DenseGraph):
        source = source.aligned()
        directions = _probe_directions(runner, source, probes[:COMPARED_PROBES])
        if describe_directions(directions) or directions.both < directions.upper:
            source = Merged(source, directions)
    if isinstance(source, PairFunction):
        stripes = spans(source.n, max(1, BLOCK_PAIRS // len(probes)))
    else:
        stripes = source.stripes()
    bounds = (0, *(stripe.stop for stripe in stripes))
    graph = ProbeGraph(f"{runner.workspace}/probed", source.n, probes, bounds)

    def build() -> Delayed:
        parts = [runner.task("probe", _probe_stripe, source, graph, s) for s in stripes]
        whole = tree(runner, "probe", _join_probed, parts, graph.n)
        return runner.task("probe", _keep_corner, whole, graph)

    runner.step("probe", build)
    return graph, directions


def _probe_directions(runner: Runner, graph: DenseGraph, probes: np.ndarray) -> Directions:
    def build() -> Delayed:
        return runner.task("directions", _tally, gather(runner, "directions", graph, [probes]))

    return runner.step("directions", build).load()


def _tally(tiles: list[Tile]) -> Directions:
    (tile,) = tiles
    values = _checked(DenseTile(tile.sources, tile.targets, tile.to_array())).values
    upper = np.triu_indices(len(values), 1)
    return Directions.of(values[upper], values.T[upper])


class _Probed(NamedTuple):
    tally: Tally
    corner: Tile


def _probe_stripe(source: PairFunction | Graph, graph: ProbeGraph, stripe: range) -> _Probed:
    if not graph.holds(stripe):
        _store_stripe(source, graph, stripe)
    (tile,) = graph.tiles(stripe)
    corner = tile.take(targets=graph.probes if graph.corner else graph.probes[:0])
    return _Probed(survey_tiles([tile], stripe, graph.n), corner)


def _store_stripe(source: PairFunction | Graph, graph: ProbeGraph, stripe: range) -> None:
    if isinstance(source, PairFunction):
        graph.write(stripe, source.tile(graph.probes, as_array(stripe)).values)
        return
    tile = join_sources(list(source.tiles(stripe, graph.probes))).to_dense()
    graph.write(stripe, tile.to_array(), tile.weights, tile.bounds, tile.scatter)


def _join_probed(parts: list[_Probed], n: int) -> _Probed:
    tallies, corners = map(list, zip(*parts, strict=True))
    return _Probed(join_tallies(tallies, n), join_targets(corners))


def _keep_corner(whole: _Probed, graph: ProbeGraph) -> Survey:
    if graph.corner:
        graph.corner.saved.save(whole.corner)
    return finish_survey(whole.tally)
