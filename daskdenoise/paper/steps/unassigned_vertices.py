"""Clusters for the vertices that had no measured pair with any seed."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tiles import SparseTile, Tile
from daskdenoise.paper.steps.refine import sums_to, within
from daskdenoise.paper.subset_pairs import assemble, compact, indicator, members_of
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# Up to this many strays get a cluster each. More are grouped, since a result grows as K squared.
MOST_SINGLETONS = 256


@record
class Placement:
    """`strays` are in the output blocks but have no home; `grouped` share one without evidence."""

    sets: csr_array
    home: np.ndarray
    strays: np.ndarray
    grouped: int = 0


def place_strays(runner: Runner, graph: Graph, placed: Placement) -> Placement:
    """Give each stray its closest cluster, or else a new one. Unmeasured vertices remain."""
    if not len(placed.strays):
        return placed
    source = runner.local_step("strays", lambda: placed)

    def build() -> Delayed:
        parts = [runner.task("adopt", partial(_look, graph, source, s)) for s in graph.stripes()]
        return runner.task("adopt", partial(_adopt, source), parts)

    return runner.step("adopt", build).load()


def _look(
    graph: Graph, source: Checkpoint, stripe: range
) -> tuple[np.ndarray, np.ndarray, list[SparseTile]]:
    """For the stripe's strays: the closest cluster, whether measured, and pairs with strays."""
    placed = source.load()
    targets, among = within(placed.strays, stripe), []

    def tiles() -> Iterator[Tile]:
        for tile in graph.tiles(stripe):
            among.append(compact(tile.take(placed.strays, targets)))
            yield tile.take(None, targets)

    # A last set that holds everyone tells which vertices were measured at all.
    sets = indicator([*members_of(placed.sets), np.arange(graph.n)], graph.n)
    sums, counts = sums_to(tiles(), sets, len(targets))
    averages = np.divide(sums, counts, out=np.full(sums.shape, -np.inf), where=counts > 0)
    averages[:, -1] = -np.inf
    return np.where(counts[:, :-1].any(1), averages.argmax(1), -1), counts[:, -1] > 0, among


def _adopt(
    source: Checkpoint, parts: list[tuple[np.ndarray, np.ndarray, list[SparseTile]]]
) -> Placement:
    placed = source.load()
    best, measured = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    left, known = measured & (best < 0), placed.sets.shape[1]
    labels = np.arange(left.sum())
    if len(labels) > MOST_SINGLETONS:
        connected = assemble([part[2] for part in parts if part[2]]).parts[left]
        labels = np.unique(connected, return_inverse=True)[1]
    best[left] = known + labels
    home, sizes = placed.home.copy(), np.bincount(labels)
    home[placed.strays] = best
    sets = [*members_of(placed.sets), *(np.zeros(0, int) for _ in sizes)]
    sets = [np.union1d(members, placed.strays[best == k]) for k, members in enumerate(sets)]
    grouped = int(sizes[sizes > 1].sum())
    return Placement(indicator(sets, len(home)), home, placed.strays[~measured], grouped)
