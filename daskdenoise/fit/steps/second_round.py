"""Pairs that were chosen for being near: the fit does not see them, but the rule and patches do.

Such pairs are shorter than others between the same clusters, so a fit that followed them would
shrink the whole space.
"""

from dataclasses import replace

from daskdenoise.fit.examine import examine, may_patch
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.sample import draw_sample, lay_out
from daskdenoise.fit.steps.survey import Surveyed, count_pairs
from daskdenoise.graph.protocol import Graph
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Laid


def with_near_pairs(
    runner: Runner, graph: Graph, stage: Stage, surveyed: Surveyed, fitted: Checkpoint
) -> tuple[Laid, Stage, Surveyed, Checkpoint]:
    """Return all four for a `graph` that has the near pairs too."""
    saved = count_pairs(runner, "survey_near", graph)
    surveyed = surveyed._replace(graph=graph, survey=saved.load(), saved=saved)
    listed, share = lay_out(graph, surveyed.survey)
    scaled, settings = replace(listed, graph=stage.sample.scaled(graph)), stage.problem.settings
    sample = draw_sample(runner, scaled, surveyed.survey, share, settings, "sample_all")
    stage = replace(stage, sample=replace(sample, observation=stage.sample.observation))
    examined = runner.step(
        "distances_near", lambda: runner.task("distances", _examine, stage, fitted, saved)
    )
    return listed, stage, surveyed, examined


def _examine(stage: Stage, fitted: Checkpoint, surveyed: Checkpoint) -> Finished:
    """Draw up the account of noise again. The fit's own errors stay: it has not changed."""
    done: Finished = fitted.load()
    sample, settings = stage.sample, stage.problem.settings
    answer, leverage, noise, _ = examine(done.answer, sample, settings, [])
    answer = replace(answer, uncertainty=done.answer.uncertainty, degree=surveyed.load().measured)
    patchy = may_patch(answer.rule, sample, settings)
    return replace(done, answer=answer, leverage=leverage, noise=noise, patchy=patchy, review=None)
