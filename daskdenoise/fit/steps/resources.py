"""Which pairs a run works on, and whether the machine has room for them."""

import shutil
from pathlib import Path

from daskdenoise.config import budget
from daskdenoise.config.scales import probes_for
from daskdenoise.config.settings import Settings, check_vertices
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sources import (
    PairFunction,
    choose_probes,
    gather_function,
    gather_probes,
)
from daskdenoise.fit.steps.survey import describe_directions
from daskdenoise.graph.protocol import Graph
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.locations import is_remote
from daskdenoise.store.sparse import SparseGraph
from daskdenoise.store.views import WithRows


def pairs_to_fit(
    runner: Runner, source: Graph | PairFunction, settings: Settings, log: RunLog
) -> tuple[Graph, int]:
    """Return the stored pairs to work on, and with how many vertices each is paired."""
    n = source.n
    check_vertices(n)
    count = _probe_count(n, settings)
    gathered = count < n or isinstance(source, PairFunction)
    share = source.entries / n**2 if isinstance(source, SparseGraph) and not gathered else 1
    share = max(share, 1 / n**2)
    check_memory(runner, source, share, count)
    _check_disk(runner, budget.project(n, share, count).disk + 4.0 * n * count * gathered)
    log.input |= {"probes": count if count < n else None, "entries_read": n * count}
    if isinstance(source, SparseGraph) and not gathered:
        log.input["entries_read"] = source.entries
    if count < n:
        graph, directions = gather_probes(runner, source, choose_probes(n, count, settings.seed))
        log.notes += describe_directions(directions)
        log.warnings += directions.warnings()
        return graph, count
    return gather_function(runner, source) if isinstance(source, PairFunction) else source, n


def _probe_count(n: int, settings: Settings) -> int:
    if settings.probes != "auto":
        return min(n, int(settings.probes or n))
    assert settings.r is not None
    diameter = (settings.link and settings.link.diameter) or 1.0
    return probes_for(settings.r / diameter, n, settings.phi, settings.sparsity, settings.bounds)


def check_memory(runner: Runner, graph: Graph | PairFunction, share: float, sources: int) -> None:
    capacity = runner.capacity()
    graph = graph.graph if isinstance(graph, WithRows) else graph
    tile = graph.chunks[0] * graph.chunks[1] if isinstance(graph, DenseGraph) else 0
    projection = budget.project(graph.n, share, sources, capacity.threads, tile)
    budget.check_memory(projection.memory, capacity.memory, graph.n)


def _check_disk(runner: Runner, needed: float) -> None:
    """A resumed run has written part of what it needs already."""
    if not is_remote(runner.workspace):
        Path(runner.workspace).mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(runner.workspace).free
        if needed > free:
            budget.check_disk(needed, free + files.size(runner.workspace), runner.workspace)
