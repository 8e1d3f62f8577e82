"""Groups too small to show in the working sample: found on the whole graph, then scored on it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.fit.decide import Outcome, Winner
from daskdenoise.fit.quality import judge
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.rounds import Polished
from daskdenoise.graph.protocol import Graph
from daskdenoise.models.blend import Blend
from daskdenoise.models.groups.family import GroupFamily, variants
from daskdenoise.models.groups.model import Grouped
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage
from daskdenoise.paper.groups.search import COVERED, MOST_SEARCHED, Groups
from daskdenoise.paper.steps.groups import across, search_all
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Oriented

# A sample whose fit leads one without geometry by fewer standard errors shows next to nothing.
LITTLE_EVIDENCE = 10.0


def hidden_groups(runner: Runner, graph: Graph, stage: Stage) -> tuple[Stage, Checkpoint | None]:
    """Return a `Polished` and its stage, if groups of the whole graph beat the sample's winner.

    The search runs only where the sample shows little, or groups that leave many vertices out.
    """
    problem, sample, settings = stage.problem, stage.sample, stage.problem.settings
    able = sample.n < problem.sources == graph.n <= MOST_SEARCHED and settings.space == "auto"
    if not able or problem.few_edges or GroupFamily().skip_reason(problem):
        return stage, None
    assert stage.outcome is not None
    outcome: Outcome = stage.outcome.load()
    if outcome.quality is None:
        return stage, None
    lead, known = outcome.blends[0].lead, csr_array((0, sample.n), dtype=np.float32)
    if isinstance(lead, Grouped) and lead.ungrouped > (1 - COVERED) * sample.n:
        known = csr_array(lead.weights[:, :-1].T)
    elif outcome.quality.evidence > LITTLE_EVIDENCE:
        return stage, None
    oriented = Oriented(graph, sample.values.fence, settings.sign)
    found: Groups = search_all(runner, oriented, known, sample.vertices, settings.seed).load()
    if not found.members.shape[0]:
        return stage, None

    def tables() -> list[Grouped]:
        ask, members = across(runner, "groups_table", oriented), csr_array(found.members.T)
        chances = variants(found.chance, settings.effects)
        return [Grouped.of(ask, members, one, "search").turned(settings.sign) for one in chances]

    models = runner.local_step("groups_table", tables)
    better = runner.step("groups_score", lambda: runner.task("choose", _better, stage, models))
    if (won := better.load()) is None:
        return stage, None
    stage = replace(stage, outcome=runner.local_step("groups_score_won", lambda: won[0]))
    stage = replace(stage, problem=replace(problem, observation=won[0].observation))
    return stage, runner.local_step("groups_fit", lambda: Polished(Blend.of(won[1])))


def _better(stage: Stage, models: Checkpoint) -> tuple[Outcome, Grouped] | None:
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
    quality, winners = (
        judge(held, predicted, blend, observation),
        [Winner(model.family, [], 0, 1.0)],
    )
    return Outcome(winners, [blend], observation, quality, table, outcome.tried + len(fits)), model
