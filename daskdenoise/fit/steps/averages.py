"""Without the polish: the paper's pair averages between its clusters."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array

from daskdenoise.fit.steps.rounds import Polished
from daskdenoise.graph.protocol import Graph, as_slice
from daskdenoise.graph.sums import link_sums
from daskdenoise.models.blend import Blend
from daskdenoise.models.pair_averages import from_totals
from daskdenoise.paper.steps.extract import Extraction
from daskdenoise.runtime.reduction import tree
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint


def pair_averages(runner: Runner, graph: Graph, extraction: Checkpoint, sign: float) -> Checkpoint:
    """Return a `Blend` of one model: hard clusters, and the averages of their pairs."""

    def build() -> Delayed:
        found = runner.task("pair_average", extraction.load)
        parts = [
            runner.task("pair_average", _stripe_sums, graph, s, found) for s in graph.stripes()
        ]
        totals = tree(runner, "pair_average", sum, parts)
        return runner.task("pair_average", _divide, totals, found, sign)

    return runner.step("pair_average", build)


def _stripe_sums(graph: Graph, stripe: range, found: Extraction) -> np.ndarray:
    members = csr_array(found.sets[as_slice(stripe)].T, dtype=float)
    tiles = (replace(tile, weights=None) for tile in graph.tiles(stripe))
    return np.stack([members @ part for part in link_sums(tiles, found.sets, len(stripe))])


def _divide(totals: np.ndarray, found: Extraction, sign: float) -> Polished:
    return Polished(Blend.of(from_totals(totals, found.home, sign)))
