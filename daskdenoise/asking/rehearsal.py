"""A stored matrix in place of a function, to learn on pilot data what a budget would buy."""

from dataclasses import dataclass

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sources import PairFunction
from daskdenoise.fit.steps.survey import survey
from daskdenoise.graph.protocol import Graph, as_slice
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Laid

# Every worker holds the whole matrix: 100 MB at this size.
MOST_VERTICES = 5000


@dataclass(frozen=True)
class _Lookup:
    matrix: Checkpoint

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return remembered("rehearsed", self.matrix)[rows[:, None], cols]


def as_function(runner: Runner, graph: Graph, seed: int, log: RunLog) -> PairFunction:
    """Return a function that gives one value of each pair, with no weight."""
    if graph.n > MOST_VERTICES:
        raise InputError(
            f"a budget is rehearsed on at most {MOST_VERTICES:,} stored vertices, and these are "
            f"{graph.n:,}. Drop it, give probes, or give a function that looks the pairs up."
        )
    surveyed = survey(runner, graph, log.names, seed)
    log.notes += [
        *surveyed.notes,
        "The budget was rehearsed: all other stored pairs were left out.",
    ]
    log.warnings += surveyed.warnings
    log.replicates, log.weight = (), None
    saved = runner.step("ask_matrix", lambda: runner.task("read", _matrix, surveyed.graph))
    return PairFunction(_Lookup(saved), graph.n)


def _matrix(graph: Graph) -> np.ndarray:
    values = np.empty((graph.n, graph.n), np.float32)
    for stripe in graph.stripes():
        for tile in Laid(graph, None, False).tiles(stripe):
            if tile.bounds is not None and tile.bounds.any():
                raise InputError(
                    "a budget cannot be rehearsed on censored values, since a function gives plain "
                    "numbers. Drop the budget, or leave those pairs out."
                )
            values[tile.sources, as_slice(stripe)] = tile.to_array()
    return values
