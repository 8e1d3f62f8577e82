"""The orders that the vertices' names give: an alphabetical one, and one along a genome."""

import re

import numpy as np

from daskdenoise.config import budget
from daskdenoise.config.loci import places_of
from daskdenoise.fit.run_log import RunLog
from daskdenoise.runtime.runner import Runner

_DIGITS = re.compile("[0-9]+")


def name_ranks(runner: Runner, log: RunLog, n: int) -> str | None:
    """Save each vertex's place among the sorted names, where h9 precedes h10. Return the URL.

    An edge list's vertices come in the order of its rows, which should not decide the result. On
    few pairs, most of a run's luck lies in which are held out. So those are drawn by name.
    """
    if "edge list" not in log.input.get("layout", "") or n > budget.SAMPLE_VERTICES:
        return None
    keys = [(_DIGITS.sub(lambda run: run[0].zfill(20), name), name) for name in log.names()]
    if (order := sorted(range(n), key=keys.__getitem__)) == list(range(n)):
        return None
    return runner.local_step("sample_names", lambda: np.argsort(order)).url


def genome_places(runner: Runner, log: RunLog) -> str | None:
    """Save each vertex's place along the genome, if the names give those. Return the URL."""
    if not log.input.get("named") or (places := places_of(log.names())) is None:
        return None
    return runner.local_step("sample_places", lambda: places).url
