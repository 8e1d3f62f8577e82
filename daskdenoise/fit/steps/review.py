"""The last passes as tasks: the rule for every measured pair, and then any patches."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.config.randomness import stream
from daskdenoise.fit import patches
from daskdenoise.fit.answer import PatchPlan
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.graph.pairs import pair_keys, stable_order
from daskdenoise.graph.protocol import Graph, as_array, spans
from daskdenoise.graph.tiles import slices
from daskdenoise.observation.model import Observation
from daskdenoise.pairs.review import Review, Reviewer, Rows, join_reviews, join_rows
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.measurements import Measurements, Suspects
from daskdenoise.store.pair_table import PairTable

PATCHES_PER_TASK = 32
MOST_SUSPECTS = 1_000_000
FEWEST_VERTICES_PER_TASK = 1024
PAIRS_PER_TASK = 400_000
# Beyond the pairs that a result can hold, a measurement needs this weight to count at all.
LEAST_WEIGHT = 0.15


def review(runner: Runner, graph: Graph, stage: Stage, saved: Checkpoint, entries: int) -> Finished:
    """Return the answer with the rule applied. The graph has this many measured `entries`.

    A graph larger than the sample is read again only if the sample shows that to be worth it.
    """
    done: Finished = saved.load()
    whole, once = stage.sample.n == graph.n, stage.problem.sources == stage.problem.n
    pairs = entries / (1 + once)  # A pair is stored at both its ends, except among probes.
    least = LEAST_WEIGHT * (stage.sample.absent is None and pairs > budget.KEPT_PAIRS)
    account = done.answer.noise
    lasting = account.evidence in ("stated", "repeats") and account.unexplained.any()
    matters = done.answer.rule.moves_distances or (lasting and not least)
    wanted = whole or done.patchy or matters or done.answer.observation.rejects
    if not (stage.problem.settings.polish and wanted):
        return _completed(done, done.review, {}, pairs) if done.review else done
    source = stage.sample if whole else graph
    width = max(FEWEST_VERTICES_PER_TASK, round(PAIRS_PER_TASK / (stage.sample.share * graph.n)))

    def build() -> Delayed:
        stripes = spans(graph.n, width) if whole else graph.stripes()
        parts = [runner.task("review", _review, source, s, saved, once, least) for s in stripes]
        return runner.task("review", join_reviews, parts)

    reviewed, done, refitted = runner.step("review", build), replace(done, searched=True), Rows()
    found: Review = reviewed.load()
    if done.patchy and found.near and (patched := _patches(runner, stage, saved, reviewed)):
        plan, refitted, adjusted = patched
        done = replace(done, answer=replace(done.answer, patches=plan))
        found = replace(found, adjusted=join_rows([adjusted, found.adjusted]))
    return _completed(done, found, refitted, pairs)


def _review(graph: Graph, stripe: range, saved: Checkpoint, once: bool, least: float) -> Review:
    done, targets = remembered("finished", saved), as_array(stripe)
    reviewer = Reviewer(done.answer.rule, targets, patches.NEAREST_PAIRS * done.patchy, once, least)
    for tile in graph.tiles(stripe):
        reviewer.add(tile.take(targets=targets))
    return reviewer.finish()


def _patches(
    runner: Runner, stage: Stage, saved: Checkpoint, reviewed: Checkpoint
) -> tuple[PatchPlan, Rows, Rows] | None:
    planned = runner.step(
        "patches_plan", lambda: runner.task("patches", _plan, stage, saved, reviewed)
    )
    plan, sizes, _ = planned.load()

    def build() -> Delayed:
        some = slices(len(sizes), PATCHES_PER_TASK)
        parts = [runner.task("patches", _refit, saved, reviewed, planned, one) for one in some]
        return runner.task("patches", _merge, saved, reviewed, plan, parts)

    return plan and (plan, *runner.step("patches", build).load())


def _near(saved: Checkpoint, reviewed: Checkpoint) -> tuple:
    n = remembered("finished", saved).answer.n
    return remembered("near", reviewed, lambda: patches.near_graph(n, reviewed.load().near))


def _plan(
    stage: Stage, saved: Checkpoint, reviewed: Checkpoint
) -> tuple[PatchPlan | None, np.ndarray, np.ndarray]:
    """Return the plan, the patches' sizes, and all their vertices in a row."""
    (pairs, near), done = _near(saved, reviewed), remembered("finished", saved)
    rng, settings = stream(stage.sample.seed, "patches"), stage.problem.settings
    found = patches.cover(pairs, 1.0 if done.local else stage.sample.share, rng)
    chosen = found[: patches.TRIAL_PATCHES]
    plan = patches.plan(chosen, near, done.answer, done.leverage, settings, rng)
    return plan, np.array([len(one) for one in found]), np.concatenate([np.zeros(0, int), *found])


def _refit(saved: Checkpoint, reviewed: Checkpoint, planned: Checkpoint, some: slice) -> Rows:
    plan, sizes, vertices = remembered("plan", planned)
    near, answer = _near(saved, reviewed)[1], remembered("finished", saved).answer
    runs = zip(np.cumsum(sizes)[some], sizes[some], strict=True)
    found = (patches.patch_of(vertices[end - size : end], near, answer) for end, size in runs)
    return join_rows([patches.refit(patch, plan) for patch in found])


def _merge(
    saved: Checkpoint, reviewed: Checkpoint, plan: PatchPlan, parts: list[Rows]
) -> tuple[Rows, Rows]:
    answer = replace(remembered("finished", saved).answer, patches=plan)
    lists, near = _near(saved, reviewed)
    return patches.merged(join_rows(parts), lists, near, answer)


def _completed(done: Finished, review: Review, refitted: Rows, pairs: float) -> Finished:
    answer, n = done.answer, done.answer.n
    answer = replace(answer, suspects=_suspects(review.suspects, n, answer.observation))
    if refitted:
        answer = replace(answer, refitted=PairTable.of(n, **refitted))
    done = replace(done, answer=answer, review=replace(review, adjusted={}, near={}))
    if not len(review.adjusted.get("u", ())):
        return done
    table = PairTable.of(n, **review.adjusted)
    values = answer.observation.unscaled(table.columns.pop("value"))
    weights = table.columns["weight"]
    # No distance is negative, so such a value changes even at full weight.
    whole = (weights == 1) & ((values >= 0) | (answer.estimate.curve is not None))
    return replace(
        done,
        answer=replace(answer, adjusted=table),
        counted=Measurements(replace(table, columns={"values": values}), complete=False),
        kept_share=min(float(weights.sum(dtype=float)) / pairs, 1.0),
        changed_share=max(1 - int(np.count_nonzero(whole)) / pairs, 0.0),
    )


def _suspects(rows: Rows, n: int, observation: Observation) -> Suspects:
    rows = rows or dict.fromkeys(("u", "v", "rank", "value", "mean"), np.zeros(0, int))
    keys = pair_keys(rows["u"], rows["v"], n)
    by_pair = np.argsort(2 * keys + (rows["u"] < rows["v"]))  # Both its vertices may list a pair.
    first = by_pair[np.diff(keys[by_pair], prepend=-1) > 0]
    keys, order = keys[first], stable_order(rows["rank"][first])[:MOST_SUSPECTS]
    values, means, ranks = (rows[name][first[order]] for name in ("value", "mean", "rank"))
    u, v = np.divmod(keys[order], n)
    return Suspects(u, v, observation.unscaled(values), observation.unlogged(means), -ranks)
