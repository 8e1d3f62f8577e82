"""Collecting small submatrices from a graph, all in one pass."""

import numpy as np
from dask.delayed import Delayed

from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tiles import Tile, join_sources, join_targets
from daskdenoise.runtime.runner import Runner


def gather(runner: Runner, name: str, graph: Graph, sets: list[np.ndarray]) -> Delayed:
    """Return a task for a list of tiles: the pairs inside each rising array of vertices."""
    parts = [runner.task(name, inside, graph, stripe, sets) for stripe in graph.stripes()]
    return runner.task(name, _join, parts)


def inside(graph: Graph, stripe: range, sets: list[np.ndarray]) -> list[Tile]:
    wanted = np.zeros(graph.n, bool)  # On a million vertices, `unique` costs more than the stripe.
    wanted[np.concatenate(sets)] = True
    parts = [
        [tile.take(vertices, vertices) for vertices in sets]
        for tile in graph.tiles(stripe, np.flatnonzero(wanted))
    ]
    return [join_sources(list(tiles)) for tiles in zip(*parts, strict=True)]


def _join(parts: list[list[Tile]]) -> list[Tile]:
    return [join_targets(list(tiles)) for tiles in zip(*parts, strict=True)]
