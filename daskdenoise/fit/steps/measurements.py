"""The measurements, copied in pieces so that only the caller ever holds them all."""

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.fit.steps.review import PAIRS_PER_TASK
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.graph.protocol import as_array
from daskdenoise.graph.tiles import slices
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.measurements import Measurements, join_tables, stripe_table
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Laid


def keep_measurements(
    runner: Runner, graph: Laid, survey: Survey, sample: Sample
) -> Measurements | None:
    probes = graph.graph.probes if isinstance(graph.graph, ProbeGraph) else None
    zeros, once = graph.absent == "zero", probes is None
    pairs = (survey.nonzero if zeros else survey.measured).sum() / (1 + once)
    if pairs > budget.KEPT_PAIRS:
        return None
    width, folder = int(PAIRS_PER_TASK * graph.n / max(pairs, 1)) + 1, runner.workspace

    def build() -> Delayed:
        stripes = graph.stripes()
        parts = [
            runner.task("measurements", _pieces, graph, s, once, width, folder) for s in stripes
        ]
        return runner.task("measurements", sum, parts, [])

    starts, sizes = zip(*runner.step("measurements", build).load(), strict=True)
    table = join_tables((_place(folder, start).load() for start in starts), sum(sizes))
    zero_for = (np.arange(graph.n) if once else probes) if zeros else None
    replicates = sample.replicates if graph.n <= budget.SUPPORTED_VERTICES else None
    deviations = replicates.deviations(sample.vertices, graph.n) if replicates else None
    return Measurements(table, True, zero_for, sample.weight, deviations)


def _place(folder: str, start: int) -> Checkpoint:
    return Checkpoint(f"{folder}/measurements_{start}")


def _pieces(graph: Laid, stripe: range, once: bool, width: int, folder: str) -> list[list[int]]:
    """Save the pairs of `width` targets at a time. Return each piece's first target, and size."""
    tiles, saved = list(graph.tiles(stripe, np.arange(stripe.stop) if once else None)), []
    for some in slices(len(stripe), width):
        targets = as_array(stripe[some])
        table = stripe_table([tile.take(targets=targets) for tile in tiles], once)
        _place(folder, targets[0]).save(table)
        saved.append([int(targets[0]), len(table.indices)])
    return saved
