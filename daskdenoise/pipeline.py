"""The whole method, from a stored graph or a function to the answer and its report."""

from collections.abc import Callable
from dataclasses import replace

from daskdenoise.asking.steps.rounds import Asking, first_round, second_round
from daskdenoise.config import budget
from daskdenoise.config.settings import Settings
from daskdenoise.fit.examine import may_patch
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.averages import pair_averages
from daskdenoise.fit.steps.blank_rows import without_blank_rows
from daskdenoise.fit.steps.contest import contest
from daskdenoise.fit.steps.cut_off import with_cut_off
from daskdenoise.fit.steps.finish import distances
from daskdenoise.fit.steps.hidden_groups import hidden_groups
from daskdenoise.fit.steps.measurements import keep_measurements
from daskdenoise.fit.steps.name_order import genome_places, name_ranks
from daskdenoise.fit.steps.observe import Stage, examine, observe
from daskdenoise.fit.steps.polish import polish
from daskdenoise.fit.steps.replicates import gather_replicates
from daskdenoise.fit.steps.resources import check_memory, pairs_to_fit
from daskdenoise.fit.steps.review import review
from daskdenoise.fit.steps.sample import draw_sample
from daskdenoise.fit.steps.second_round import Fit, with_near_pairs
from daskdenoise.fit.steps.sources import PairFunction
from daskdenoise.fit.steps.survey import survey
from daskdenoise.fit.steps.vertex_noise import weigh_vertices
from daskdenoise.fit.stored import Contents
from daskdenoise.graph.protocol import Graph
from daskdenoise.observation.score import CLEAR_WIN
from daskdenoise.paper.steps.extract import Extraction, extract
from daskdenoise.paper.steps.groups import prefer_groups
from daskdenoise.report.summary import summarise
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.views import Oriented

Extractor = Callable[[Runner, Graph, Settings, float], Extraction]


def run(
    runner: Runner,
    source: Graph | PairFunction | Asking,
    settings: Settings,
    log: RunLog,
    extractor: Extractor | None = None,
) -> Contents:
    """Return all that a result holds. An `extractor` replaces the two rounds."""
    listed, graph, stage, surveyed, first = (
        _ask_and_fit(runner, source, log)
        if isinstance(source, Asking)
        else _fit(runner, source, settings, log, extractor)
    )
    entries = int(surveyed.survey.measured.sum())
    done = review(runner, stage.sample.scaled(graph), stage, first, entries)
    held = keep_measurements(runner, listed, surveyed.survey, stage.sample) or done.counted
    report = summarise(done, stage, surveyed, log, bool(held and held.complete))
    return Contents(done.answer, done.preview, held, log.names(), report)


def _ask_and_fit(runner: Runner, asking: Asking, log: RunLog) -> Fit:
    """Fit the blind pairs, ask for near ones, and then have patches or a second fit take those up.

    Patches only add detail to a fit that holds. Vertex effects are judged on the blind pairs alone,
    since a vertex with many near pairs would seem popular.
    A design with a core is not fitted again, since its clusters are far wider than its near pairs.
    """
    settings, core = asking.settings, asking.schedule.core
    blind = _fit(runner, first_round(runner, asking, log), settings, log, core=core)
    if (both := second_round(runner, asking, blind.first, log)) is None:
        return blind
    done = blind.first.load()
    answer, holds = done.answer, done.quality.evidence >= CLEAR_WIN
    if core or (holds and may_patch(answer.rule, blind.stage.sample, settings)):
        return with_near_pairs(runner, both, blind, core)
    if settings.effects == "auto" and not answer.estimate.model.has_effects:
        settings = replace(settings, vertex_effects="none")
    return _fit(runner.again(), both, settings, replace(log, input={}))


def _fit(
    runner: Runner,
    source: Graph | PairFunction,
    settings: Settings,
    log: RunLog,
    extractor: Extractor | None = None,
    core: int = 0,
) -> Fit:
    stored, sources = pairs_to_fit(runner, source, settings, log)
    runner = runner.for_short_tasks() if stored.n <= budget.ONE_THREAD_VERTICES else runner
    surveyed = survey(runner, stored, log.names, settings.seed)
    surveyed, listed, share = without_blank_rows(runner, surveyed, settings, log)
    check_memory(runner, surveyed.graph, share, sources)  # Again, now that the share is known.
    sample = draw_sample(runner, listed, surveyed.survey, share, settings, core=core)
    ranks, places = name_ranks(runner, log, listed.n), genome_places(runner, log)
    sample = replace(sample, weight=log.weight, ranks=ranks, places=places)
    stage = examine(runner, sample, settings, listed.n, sources)
    graph, stage = with_cut_off(runner, listed, surveyed.survey, stage, log)
    if log.replicates and graph.absent is None:
        replicates = gather_replicates(runner, list(log.replicates), stage.sample.vertices)
        sample, problem = replace(stage.sample, replicates=replicates), stage.problem
        stage = replace(stage, sample=sample, problem=replace(problem, replicated=True))
    if stage.problem.piloted:
        stage = _extract(runner, stage.sample.scaled(graph), share, stage, extractor)
    if settings.polish:
        stage = contest(runner, observe(runner, stage) if stage.clusters else stage)
        stage = weigh_vertices(runner, stage)
        stage, fitted = hidden_groups(runner, stage.sample.scaled(graph), stage)
        fitted = fitted or polish(runner, stage.sample.scaled(graph), stage)
    else:
        assert stage.clusters is not None
        fitted = pair_averages(runner, stage.sample.scaled(graph), stage.clusters, settings.sign)
    first = distances(runner, stage, fitted, surveyed.saved)
    return Fit(listed, graph, stage, surveyed, first)


def _extract(
    runner: Runner, graph: Graph, share: float, stage: Stage, extractor: Extractor | None
) -> Stage:
    """Run the paper's steps: on the sample if the polish follows, and else on the whole graph."""
    sample, settings = stage.sample, stage.problem.settings
    oriented = Oriented(sample if settings.polish else graph, sample.values.fence, settings.sign)
    if extractor is not None:
        found = extractor(runner, oriented, settings, share)
    else:
        seen = sample.share if settings.polish else share
        found = extract(runner, oriented, settings, seen, not settings.polish, total=graph.n)
        if not (settings.polish or settings.r or settings.phi or settings.search == "exhaustive"):
            part = replace(oriented, graph=sample)
            found = prefer_groups(runner, found, oriented, part, sample.vertices, settings.seed)
    return replace(stage, clusters=runner.local_step("clusters", lambda: found))
