"""Collecting every working subset's pairs, all in one pass over the graph."""

from operator import getitem

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.errors import StoreError
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tiles import SparseTile
from daskdenoise.paper.steps.blocks import Block
from daskdenoise.paper.subset_pairs import assemble, compact
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.checkpoint import Checkpoint


def gather_working(runner: Runner, graph: Graph, subsets: list[Block]) -> dict[Block, Checkpoint]:
    """Save one `Working` per subset, apart, so that a task loads only its own.

    Tiles are made compact as they are read: a thin graph's subset may be large in any store.
    """
    subsets = list(dict.fromkeys(subsets))
    homes = [Checkpoint(f"{runner.workspace}/working_{k}") for k in range(len(subsets))]

    def build() -> Delayed:
        stripes = [runner.task("gather", _read, graph, span, subsets) for span in graph.stripes()]
        saved = [
            runner.task(
                "gather", _save, home, [runner.task("gather", getitem, s, k) for s in stripes]
            )
            for k, home in enumerate(homes)
        ]
        return runner.task("gather", len, saved)

    # The runner checks only a step's own record; a damaged matrix must undo that too.
    mark = Checkpoint(f"{runner.workspace}/gather")
    if mark.exists() and not all(map(_loads, homes)):
        files.remove(mark.url)
    runner.step("gather", build)
    return dict(zip(subsets, homes, strict=True))


def _loads(home: Checkpoint) -> bool:
    try:
        home.load()
    except StoreError:
        return False
    return True


def _read(graph: Graph, stripe: range, subsets: list[Block]) -> list[list[SparseTile]]:
    wanted = [subset.vertices() for subset in subsets]
    parts: list[list[SparseTile]] = [[] for _ in wanted]
    for tile in graph.tiles(stripe, np.unique(np.concatenate(wanted))):
        for pieces, vertices in zip(parts, wanted, strict=True):
            pieces.append(compact(tile.take(vertices, vertices)))
    return parts


def _save(home: Checkpoint, stripes: list[list[SparseTile]]) -> None:
    home.save(assemble(stripes))
