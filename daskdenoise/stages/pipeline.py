"""The whole method, from a stored graph or a function to the answer and its report."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from daskdenoise.kernels.answer import Answer
from daskdenoise.model import budget
from daskdenoise.model.errors import InputError
from daskdenoise.model.scales import probes_for
from daskdenoise.model.settings import MIN_VERTICES, Settings
from daskdenoise.stages import summary
from daskdenoise.stages.averages import pair_averages
from daskdenoise.stages.choose import choose_polish, start, wants_logs
from daskdenoise.stages.distances import Fitted, distances, path_distances
from daskdenoise.stages.extract import Extraction, extract
from daskdenoise.stages.local_graph import examine_graph, refutes
from daskdenoise.stages.paths import trace
from daskdenoise.stages.polish import polish
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample, draw_sample, lay_out, log_sample
from daskdenoise.stages.sources import PairFunction, choose_probes, gather_function, gather_probes
from daskdenoise.stages.survey import describe_directions, survey
from daskdenoise.store import files
from daskdenoise.store.arrays import is_remote
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.graph import Graph
from daskdenoise.store.result import Preview
from daskdenoise.store.sparse import SparseGraph
from daskdenoise.store.view import Laid, Logged, Oriented

Extractor = Callable[[Runner, Graph, Settings, float], Extraction]


@dataclass
class Account:
    """What a run has to tell, gathered on the way."""

    names: Callable[[], list[str]]
    input: dict[str, Any]
    warnings: list[str]
    notes: list[str] = field(default_factory=list)


def run(
    runner: Runner,
    source: Graph | PairFunction,
    settings: Settings,
    account: Account,
    extractor: Extractor | None = None,
) -> tuple[Answer, dict[str, Any], Preview]:
    """Return the answer, the report and a preview. An `extractor` replaces the two rounds."""
    names = account.names
    graph, sources = _pairs(runner, source, settings, account)
    surveyed = survey(runner, graph, names)
    laid, share = lay_out(surveyed.graph, surveyed.survey)
    _check_memory(runner, laid.graph, share, sources)  # Again, now that the share is known.
    sample = draw_sample(runner, laid, surveyed.survey, share, settings)
    examined = None if extractor else examine_graph(runner, sample, settings)
    obstacle = _against_paths(settings, sources < graph.n)
    done, choice, extraction, cautions = None, None, None, []
    if obstacle or not (examined and examined.local.sure):
        found = _extract(runner, laid, share, sample, settings, extractor)
        fitted = _fit(runner, laid, sources, sample, surveyed.saved, found, settings)
        done, choice, cautions = distances(runner, fitted), fitted.choice, found.warnings
        extraction = found.report | {"vertices": sample.n if settings.polish else graph.n}
    if examined and (done is None or refutes(examined.local, done.answer, sample, settings.polish)):
        if obstacle:
            cautions = [*cautions, summary.too_local(obstacle)]
        else:
            traced = trace(runner, laid, sample, examined.hops, settings)
            done = path_distances(runner, sample, surveyed.saved, traced, settings)
            done, choice = replace(done, strays=examined.local.strays), None
    assert done is not None
    measured = int(surveyed.survey.measured.sum()) / (sources * (graph.n - 1))
    report = {
        "input": account.input | {"vertices": graph.n, "measured_share": measured},
        "extraction": extraction,
        "choices": summary.choices(done, choice.load() if choice else None, settings),
        "fit": summary.fit(done, names()),
        "notes": [*account.notes, *surveyed.notes, *summary.notes(done, settings)],
        "warnings": [
            *summary.warnings(done, surveyed.survey, names()),
            *account.warnings,
            *surveyed.warnings,
            *cautions,
        ],
    }
    return done.answer, report, done.preview


def _against_paths(settings: Settings, probed: bool) -> str:
    """Return what to do about a setting that only clusters can honour, if there is one."""
    if not settings.polish:
        return "Leave the polish on"
    if settings.effects not in ("auto", "none"):
        return "Drop the vertex effects"
    return "Drop the probes" if probed else ""


def _extract(
    runner: Runner,
    laid: Laid,
    share: float,
    sample: Sample,
    settings: Settings,
    extractor: Extractor | None,
) -> Extraction:
    oriented = Oriented(
        sample if settings.polish else laid, sample.gain, sample.values.fence, settings.sign
    )
    if extractor is not None:
        return extractor(runner, oriented, settings, share)
    seen = sample.share if settings.polish else share
    return extract(runner, oriented, settings, seen, not settings.polish, total=laid.n)


def _fit(
    runner: Runner,
    laid: Laid,
    sources: int,
    sample: Sample,
    surveyed: Checkpoint,
    found: Extraction,
    settings: Settings,
) -> Fitted:
    """Polish the extracted clusters, or take their pair averages."""
    clusters = runner.local_step("clusters", lambda: found)
    if not settings.polish:
        averages = pair_averages(runner, laid, clusters, sample.gain, settings.sign)
        return Fitted(sample, surveyed, averages, clusters, None, settings)
    first = start(runner, sample, clusters, settings)
    if wants_logs(sample, first, settings):
        sample = log_sample(runner, sample, settings)
        first = start(runner, sample, clusters, settings)
    choice = choose_polish(runner, sample, first, settings)
    pairs: Graph = Logged(laid, sample.knee) if sample.knee else laid
    polished = polish(runner, pairs, sample, choice, sources)
    return Fitted(sample, surveyed, polished, clusters, choice, settings)


def _pairs(
    runner: Runner, source: Graph | PairFunction, settings: Settings, account: Account
) -> tuple[Graph, int]:
    """Return the stored pairs to work on, and with how many vertices each is paired."""
    n = source.n
    if n < MIN_VERTICES:
        raise InputError(
            f"the input has {n} vertices, too few to tell noise from distance. "
            f"Give at least {MIN_VERTICES}."
        )
    count = _probe_count(n, settings)
    gathered = count < n or isinstance(source, PairFunction)
    share = source.entries / n**2 if isinstance(source, SparseGraph) and not gathered else 1
    share = max(share, 1 / n**2)
    _check_memory(runner, source, share, count)
    _check_disk(runner, budget.project(n, share, count).disk + 4.0 * n * count * gathered)
    account.input |= {"probes": count if count < n else None, "entries_read": n * count}
    if isinstance(source, SparseGraph) and not gathered:
        account.input["entries_read"] = source.entries
    if count < n:
        graph, directions = gather_probes(runner, source, choose_probes(n, count, settings.seed))
        account.notes += describe_directions(directions)
        account.warnings += directions.warnings()
        return graph, count
    return gather_function(runner, source) if isinstance(source, PairFunction) else source, n


def _probe_count(n: int, settings: Settings) -> int:
    if settings.probes != "auto":
        return min(n, int(settings.probes or n))
    assert settings.r is not None
    diameter = (settings.link and settings.link.diameter) or 1.0
    return probes_for(settings.r / diameter, n, settings.phi, settings.sparsity, settings.bounds)


def _check_memory(runner: Runner, graph: Graph | PairFunction, share: float, sources: int) -> None:
    capacity = runner.capacity()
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
