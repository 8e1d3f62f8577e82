"""The finer rounds as tasks: a review of the measurements, then patches where near pairs gain."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.randomness import stream
from daskdenoise.fit import patches, scales
from daskdenoise.fit.detail import Detail, Keeping, Plan, Suspects
from daskdenoise.fit.review import Question, Review, Reviewer, join_reviews
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.graph.protocol import Graph, as_array, spans
from daskdenoise.graph.tiles import slices
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

PATCHES_PER_TASK, MOST_SUSPECTS = 32, 1_000_000
# A task reviews at least so many vertices, and about so many pairs if those have fewer.
FEWEST_REVIEWED, REVIEWED_PAIRS = 1024, 400_000
# From this share of the answer on, the measurements are the model.
MOSTLY = 0.9


def finer(runner: Runner, graph: Graph, stage: Stage, saved: Checkpoint, pairs: float) -> Finished:
    """Return the answer with its detail and suspects. The graph has so many measured `pairs`.

    A graph larger than the sample is read again only if the sample shows that to be worth it.
    """
    done: Finished = saved.load()
    answer, whole = done.answer, stage.sample.n == graph.n
    wanted = (
        done.patchy
        or answer.observation.rejects
        or (answer.keeping and answer.keeping.matters.any())
    )
    if not stage.problem.settings.polish or not (wanted or whole):
        return _completed(done, stage, done.review, None, pairs)
    source = stage.sample if whole else graph
    width = max(FEWEST_REVIEWED, round(REVIEWED_PAIRS / (stage.sample.share * graph.n)))
    stripes = spans(graph.n, width) if whole else graph.stripes()
    once = stage.problem.sources == graph.n

    def review() -> Delayed:
        parts = [runner.task("review", _review, source, s, saved, once) for s in stripes]
        return runner.task("review", join_reviews, parts)

    reviewed, refined = runner.step("review", review), None
    if done.patchy:
        planned = runner.step(
            "patches_plan", lambda: runner.task("patches", _plan, stage, saved, reviewed)
        )
        plan, sizes, _ = planned.load()

        def refit() -> Delayed:
            parts = [
                runner.task("patches", _refit, saved, reviewed, planned, some)
                for some in slices(len(sizes), PATCHES_PER_TASK)
            ]
            return runner.task("patches", _merge, graph.n, parts, plan)

        if plan is not None:
            done = replace(done, answer=replace(answer, patches=plan))
            refined = runner.step("patches", refit).load()
    return _completed(replace(done, searched=True), stage, reviewed.load(), refined, pairs)


def _review(graph: Graph, stripe: range, saved: Checkpoint, once: bool) -> Review:
    done: Finished = remembered("finished", saved)
    answer, targets = done.answer, as_array(stripe)
    question = Question(
        answer.estimate, answer.observation, answer.keeping, patches.NEAREST * done.patchy, once
    )
    reviewer = Reviewer(question, targets)
    for tile in graph.tiles(stripe):
        reviewer.add(tile.take(targets=targets))
    return reviewer.finish()


def _near(saved: Checkpoint, reviewed: Checkpoint) -> tuple:
    n = remembered("finished", saved).answer.n
    return remembered("near", reviewed, lambda: patches.near_graph(n, reviewed.load().near))


def _plan(
    stage: Stage, saved: Checkpoint, reviewed: Checkpoint
) -> tuple[Plan | None, np.ndarray, np.ndarray]:
    """Return the plan, the patches' sizes, and all their vertices in a row."""
    (pairs, near), done = _near(saved, reviewed), remembered("finished", saved)
    rng, problem = stream(stage.sample.seed, "patches"), stage.problem
    share = 1.0 if done.local else stage.sample.share
    found = patches.cover(pairs, share, rng)
    pilots = [patches.patch_of(one, near, done.answer.estimate) for one in found[: patches.PILOTS]]
    plan = (
        patches.plan(pilots, done.answer.keeping, rng, problem.settings.exact is False)
        if pilots
        else None
    )
    return plan, np.array([len(one) for one in found]), np.concatenate([np.zeros(0, int), *found])


def _refit(
    saved: Checkpoint, reviewed: Checkpoint, planned: Checkpoint, some: slice
) -> list[list[np.ndarray]]:
    plan, sizes, vertices = remembered("plan", planned)
    near, estimate = _near(saved, reviewed)[1], remembered("finished", saved).answer.estimate
    runs = zip(np.cumsum(sizes)[some], sizes[some], strict=True)
    return [
        patches.refit(patches.patch_of(vertices[end - size : end], near, estimate), plan)
        for end, size in runs
    ]


def _merge(n: int, parts: list[list[list[np.ndarray]]], plan: Plan) -> list[np.ndarray]:
    answers = [answer for part in parts for answer in part]
    return patches.merged(
        n, [np.concatenate(column) for column in zip(*answers, strict=True)], plan
    )


def _completed(
    done: Finished,
    stage: Stage,
    review: Review | None,
    refined: list[np.ndarray] | None,
    pairs: float,
) -> Finished:
    if review is None:
        return done
    answer, observation = done.answer, done.answer.observation
    sure = scales.vouched(answer, review.surprising)
    # An exact measurement goes first. A patch's answer goes before any other that is kept, unless
    # the patch did not have that measurement.
    keeping = answer.keeping or Keeping.exact()
    whole = np.interp(review.kept[2], keeping.distances, keeping.noise) == 0
    refined = refined or [column[:0] for column in review.kept]
    lists = [
        [column[which] for column in columns]
        for columns, which in (
            (review.surprising, sure),
            (review.kept, whole),
            (refined, ~np.isnan(refined[4])),
            (review.kept, slice(None)),
            (refined, np.isnan(refined[4])),
        )
    ]
    columns = [np.concatenate(column) for column in zip(*lists, strict=True)]
    detail = Detail.of(answer.n, *columns) if len(columns[0]) else None
    u, v, scores, values, means = review.suspects
    keys = pair_keys(u, v, answer.n)
    first = np.unique(keys, return_index=True)[1]
    believed = pair_keys(review.surprising[0], review.surprising[1], answer.n)
    first = first[~np.isin(keys[first], believed[sure])]
    order = first[np.argsort(scores[first], kind="stable")][:MOST_SUSPECTS]
    suspects = Suspects(
        keys[order] // answer.n,
        keys[order] % answer.n,
        observation.unscaled(values[order]),
        observation.unlogged(means[order]),
        -scores[order],
    )
    answer, kept = replace(answer, detail=detail, suspects=suspects), 0.0
    if answer.keeping is not None:
        kept = float(answer.keeping.kept(review.kept[2]).sum() / pairs)
    return replace(
        done,
        answer=answer,
        review=review,
        kept_share=min(kept, 1.0),
        as_measured=kept >= MOSTLY and stage.sample.share > 0.5,
    )
