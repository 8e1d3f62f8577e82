"""Similarities that are zero throughout a row, as for a masked Hi-C bin, were not measured."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.settings import Settings
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sample import lay_out
from daskdenoise.fit.steps.survey import Surveyed, count_pairs
from daskdenoise.graph.tile_statistics import blank_rows
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Blanked, Laid


def without_blank_rows(
    runner: Runner, surveyed: Surveyed, settings: Settings, log: RunLog
) -> tuple[Surveyed, Laid, float]:
    """Return the survey, and the graph as `lay_out` gives it, with such vertices unmeasured."""
    found, (graph, share) = surveyed.survey, lay_out(surveyed.graph, surveyed.survey)
    blank = blank_rows(found.nonzero) & (found.measured > 0)
    if not (blank.any() and log.zeros_may_fail) or settings.exact is True or settings.sign < 0:
        return surveyed, graph, share
    busiest = int(found.nonzero.argmax())
    if runner.step(
        "survey_edges", lambda: runner.task("survey", _is_unweighted, graph, busiest)
    ).load():
        return surveyed, graph, share
    log.warnings.append(
        "Rows of zeros were taken for vertices that were not measured. To keep them as "
        "measurements, give --missing none (missing='none')."
    )
    if graph.absent or isinstance(surveyed.graph, ProbeGraph):
        # Gaps would make a thin graph dense. Its zeros stay, and only the answer leaves them out.
        marked = replace(found, measured=found.measured * ~blank)
        saved = runner.local_step("survey_blank", lambda: marked)
        return surveyed._replace(survey=marked, saved=saved), graph, share
    vertices = np.flatnonzero(blank)
    log.replicates = [Blanked(Laid(one, None, False), vertices) for one in log.replicates]
    saved = count_pairs(runner, "survey_blank", blanked := Blanked(graph, vertices))
    surveyed = surveyed._replace(graph=blanked, survey=saved.load(), saved=saved)
    return surveyed, *lay_out(blanked, surveyed.survey)


def _is_unweighted(graph: Laid, vertex: int) -> bool:
    """Whether the edges about a vertex all have one value. Such a network may leave some alone."""
    stripe = next(stripe for stripe in graph.stripes() if vertex in stripe)
    stored = (
        t.to_array() if isinstance(t, DenseTile) else t.values.data for t in graph.tiles(stripe)
    )
    return len(np.unique(np.concatenate([np.unique(x[abs(x) > 0]) for x in stored]))) == 1
