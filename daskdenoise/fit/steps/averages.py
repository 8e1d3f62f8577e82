"""Without the polish: the paper's pair averages between its clusters."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array

from daskdenoise.fit.steps.rounds import Polished
from daskdenoise.graph.protocol import Graph, as_slice
from daskdenoise.graph.sums import link_sums
from daskdenoise.metric.mixing import hard_weights, reported
from daskdenoise.models.blend import Blend
from daskdenoise.models.mixture.centres import fill_unreported
from daskdenoise.models.mixture.model import HARD, PairAverages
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
    sums, counts = totals + totals.transpose(0, 2, 1)
    measured = counts > 0.5
    centres = sums / np.maximum(counts, 1)
    # A cluster of one vertex has no pair inside; it is as close to itself as any pair is.
    closest = sign * np.max(sign * centres[measured], initial=-np.inf) if measured.any() else 0
    np.fill_diagonal(centres, np.where(np.diag(measured), np.diag(centres), closest))
    known = reported(counts / 2) & measured | np.eye(len(counts), dtype=bool)
    if not known.all():
        centres = fill_unreported(centres, known, sign)
    n = len(found.home)
    weights = hard_weights(found.home, len(centres))
    return Polished(Blend.of(PairAverages(weights, centres, np.ones(n), np.zeros(n), HARD)))
