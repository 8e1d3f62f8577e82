"""Groups too small to show in the working sample: found on the whole graph, then scored on it."""

from dataclasses import replace

from daskdenoise.fit.decide import Outcome, Winner
from daskdenoise.fit.quality import judge
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.rounds import Polished
from daskdenoise.graph.protocol import Graph
from daskdenoise.models.blend import Blend
from daskdenoise.models.model import Model
from daskdenoise.models.small_groups import block_models, worth_searching
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage
from daskdenoise.paper.groups.search import MOST_SEARCHED, Groups
from daskdenoise.paper.steps.groups import across, search_all
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Oriented


def hidden_groups(runner: Runner, graph: Graph, stage: Stage) -> tuple[Stage, Checkpoint | None]:
    """Return a `Polished` and its stage, if groups of the whole graph beat the sample's winner."""
    problem, sample, settings = stage.problem, stage.sample, stage.problem.settings
    able = sample.n < problem.sources == graph.n <= MOST_SEARCHED and settings.space == "auto"
    assert stage.outcome is not None
    outcome: Outcome = stage.outcome.load()
    if not able or outcome.quality is None:
        return stage, None
    known = worth_searching(problem, outcome.blends[0].lead, outcome.quality.evidence)
    if known is None:
        return stage, None
    oriented = Oriented(graph, sample.values.fence, settings.sign)
    found: Groups = search_all(runner, oriented, known, sample.vertices, settings.seed).load()
    if not found.members.shape[0]:
        return stage, None

    ask = across(runner, "groups_table", oriented)
    models = runner.local_step("groups_table", lambda: block_models(ask, found, settings))
    better = runner.step("groups_score", lambda: runner.task("choose", _better, stage, models))
    if (won := better.load()) is None:
        return stage, None
    stage = replace(stage, outcome=runner.local_step("groups_score_won", lambda: won[0]))
    stage = replace(stage, problem=replace(problem, observation=won[0].observation))
    return stage, runner.local_step("groups_fit", lambda: Polished(Blend.of(won[1])))


def _better(stage: Stage, models: Checkpoint) -> tuple[Outcome, Model] | None:
    """The search saw the held-out pairs, but they are a small share of any vertex's pairs."""
    assert stage.outcome is not None
    outcome, trial = stage.outcome.load(), stage.trial(0)
    held, rival = trial.held, trial.predict(outcome.blends[0])
    fits = [(model, Blend.of(model.take(stage.sample.vertices))) for model in models.load()]
    model, blend = min(fits, key=lambda fit: trial.score(trial.predict(fit[1])).sum())
    predicted = trial.predict(blend)
    observation = outcome.observation.refitted(held, predicted)
    score = Scorer(held, observation, predicted)
    if advantage(score(predicted), score(rival)) < CLEAR_WIN:
        return None
    loss = float(score(predicted).sum() / held.multiple.sum())
    own = {"score": loss, "share": 1.0, "skipped": None}
    table = [
        row | (own if row["family"] == model.family else {"share": 0.0}) for row in outcome.table
    ]
    quality = judge(held, predicted, blend, observation)
    winners = [Winner(model.family, [], 0, 1.0)]
    return Outcome(winners, [blend], observation, quality, table, outcome.tried + len(fits)), model
