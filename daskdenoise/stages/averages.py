"""Without the polish: the paper's pair averages between its clusters."""

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array

from daskdenoise.kernels.centres import fill_unreported, reported
from daskdenoise.kernels.mixture import Mixture, hard_weights
from daskdenoise.kernels.sums import link_sums
from daskdenoise.stages.extract import Extraction
from daskdenoise.stages.polish import Polished
from daskdenoise.stages.reduction import tree
from daskdenoise.stages.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.graph import Graph, as_slice


def pair_averages(
    runner: Runner, graph: Graph, extraction: Checkpoint, gain: float, sign: float
) -> Checkpoint:
    """Return a `Polished` whose one member has hard clusters, with C their pair averages."""

    def build() -> Delayed:
        found = runner.task("pair_average", extraction.load)
        parts = [
            runner.task("pair_average", _stripe_sums, graph, s, found) for s in graph.stripes()
        ]
        totals = tree(runner, "pair_average", sum, parts)
        return runner.task("pair_average", _divide, totals, found, gain, sign)

    return runner.step("pair_average", build)


def _stripe_sums(graph: Graph, stripe: range, found: Extraction) -> np.ndarray:
    members = csr_array(found.sets[as_slice(stripe)].T, dtype=float)
    return np.stack(
        [members @ part for part in link_sums(graph.tiles(stripe), found.sets, len(stripe))]
    )


def _divide(totals: np.ndarray, found: Extraction, gain: float, sign: float) -> Polished:
    sums, counts = totals + totals.transpose(0, 2, 1)
    measured = counts > 0.5
    centres = gain * sums / np.maximum(counts, 1)
    # A cluster of one vertex has no pair inside; it is as close to itself as any pair is.
    closest = sign * np.max(sign * centres[measured], initial=-np.inf) if measured.any() else 0
    np.fill_diagonal(centres, np.where(np.diag(measured), np.diag(centres), closest))
    known = reported(counts / 2) & measured | np.eye(len(counts), dtype=bool)
    if not known.all():
        centres = fill_unreported(centres, known, sign)
    n = len(found.home)
    member = Mixture(hard_weights(found.home, len(centres)), centres, np.ones(n), np.zeros(n))
    return Polished([member], None, known)
