"""The pass that copies the measurements into the result, if they are few enough."""

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.measurements import Measurements, join_tables, stripe_table
from daskdenoise.store.pair_table import PairTable
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Laid


def keep_measurements(
    runner: Runner, graph: Laid, survey: Survey, weight: float | None
) -> Measurements | None:
    probes = graph.graph.probes if isinstance(graph.graph, ProbeGraph) else None
    zeros, once = graph.absent == "zero", probes is None
    if (survey.nonzero if zeros else survey.measured).sum() / (1 + once) > budget.KEPT_PAIRS:
        return None

    def build() -> Delayed:
        parts = [runner.task("measurements", _stripe, graph, s, once) for s in graph.stripes()]
        return runner.task("measurements", join_tables, parts)

    zero_for = (np.arange(graph.n) if once else probes) if zeros else None
    return Measurements(runner.step("measurements", build).load(), True, zero_for, weight)


def _stripe(graph: Laid, stripe: range, once: bool) -> PairTable:
    return stripe_table(graph.tiles(stripe, np.arange(stripe.stop) if once else None), once)
