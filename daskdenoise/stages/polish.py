"""The polish on all pairs: in memory if the sample is the whole graph, else stripe by stripe."""

from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
from dask.delayed import Delayed

from daskdenoise.kernels import alternate as alt
from daskdenoise.kernels.centres import Pooled, reported
from daskdenoise.kernels.choose import HARD
from daskdenoise.kernels.euclid import Pull, move_points
from daskdenoise.kernels.factors import Regression
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.low_rank import improve
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.regroup import regroup
from daskdenoise.kernels.sums import Sums
from daskdenoise.model import budget
from daskdenoise.model.records import record
from daskdenoise.stages.choose import Choice, Recipe
from daskdenoise.stages.memo import remembered
from daskdenoise.stages.reduction import tree
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.graph import Graph, as_slice

# The first round only softens the hard clusters. Many more than the sample asked for would let
# C fit the noise in W.
FEWEST_ROUNDS = 2


@record
class Polished:
    """All vertices' members, any coordinates or factors, and what the first member's last pass saw.

    `misfit` is each vertex's mean squared residual, over what its noise should give.
    """

    members: list[Mixture]
    vectors: np.ndarray | None
    reported: np.ndarray | None = None
    misfit: np.ndarray | None = None


def polish(
    runner: Runner, graph: Graph, sample: Sample, choice: Checkpoint, sources: int
) -> Checkpoint:
    """Return the last round's `Polished`. Each vertex has pairs with `sources` others."""
    chosen: Choice = choice.load()
    if sample.n == graph.n:
        return runner.step("polish", lambda: _in_memory(runner, sample, choice, chosen))
    growth = (sources / sample.n) ** budget.CLUSTER_GROWTH
    recipes = [
        replace(
            recipe,
            clusters=min(
                round(recipe.clusters * (growth if recipe.locality < HARD else 1)),
                budget.MOST_CLUSTERS,
            ),
        )
        for recipe in chosen.recipes[: 1 if chosen.flat else budget.ensemble_size(graph.n)]
    ]
    hold = budget.can_hold(8 * graph.n * sum(r.clusters for r in recipes), runner.capacity())
    state = runner.step("place", lambda: _place(runner, graph, sample, choice, recipes))
    for number in range(1, budget.FULL_ROUNDS + 1):
        this = _Round(graph, state, choice, recipes, sample.vertices if number == 1 else None)
        state = runner.step(f"polish_{number}", partial(this.build, runner, hold))
    return state


def _in_memory(runner: Runner, sample: Sample, choice: Checkpoint, chosen: Choice) -> Delayed:
    recipes = enumerate(chosen.recipes[: 1 if chosen.flat else None])
    members = [runner.task("polish", _polished, sample, choice, *numbered) for numbered in recipes]
    return runner.task(
        "polish", _together, members, runner.task("polish", _vectors, sample, choice)
    )


def _polished(sample: Sample, choice: Checkpoint, index: int, recipe: Recipe) -> Polished:
    chosen = remembered("choice", choice)
    mixture, (sums, old, pooled) = _member(sample, chosen, index, recipe)
    if index:
        return Polished([mixture], None)
    return Polished([mixture], None, reported(pooled.pairs), alt.misfit(sums, old, chosen.rule))


def _member(
    sample: Sample, chosen: Choice, index: int, recipe: Recipe
) -> tuple[Mixture, tuple[Sums, Mixture, Pooled]]:
    """Return a member of the sample, and its last round's sums, start and pool."""
    tile, rule = sample.tile(), chosen.rule
    mixture = regroup(chosen.best, recipe.clusters, stream(sample.seed, "member", index))
    for _ in range(max(FEWEST_ROUNDS, recipe.rounds)):
        sums = alt.measure([tile], mixture, mixture, rule)
        pooled, old = alt.pool(sums, mixture, rule), mixture
        step = alt.step_centres(old, pooled, rule)
        mixture = alt.update_vertices(sums, old, step, rule, recipe.locality)
    return mixture, (sums, old, pooled)


def _vectors(sample: Sample, choice: Checkpoint) -> np.ndarray | None:
    chosen = remembered("choice", choice)
    if (factors := chosen.factors) is not None:
        for _ in range(FEWEST_ROUNDS):
            factors = improve(sample.tile(), factors, chosen.rule)
        return factors.points
    if chosen.flat is None:
        return None
    points = chosen.flat.points
    for _ in range(FEWEST_ROUNDS):
        points = move_points(sample.tile(), points, points, chosen.flat.curve, chosen.rule)
    return points


def _together(parts: list[Polished], vectors: np.ndarray | None) -> Polished:
    return replace(parts[0], members=[part.members[0] for part in parts], vectors=vectors)


def _place(
    runner: Runner, graph: Graph, sample: Sample, choice: Checkpoint, recipes: list[Recipe]
) -> Delayed:
    """Make each member on the sample, then place every vertex from its pairs with the sample."""
    known = [
        runner.task("place", _widened, sample, choice, recipe, at, graph.n)
        for at, recipe in enumerate(recipes)
    ]
    parts = [runner.task("place", _place_stripe, graph, s, known, choice) for s in graph.stripes()]
    return runner.task("place", _spread, runner.task("place", _join, parts), sample, choice)


def _widened(sample: Sample, choice: Checkpoint, recipe: Recipe, index: int, n: int) -> Mixture:
    """Return a member of the sample, with the other vertices not yet placed."""
    member, _ = _member(sample, remembered("choice", choice), index, recipe)
    return member.among(sample.vertices, n)


def _place_stripe(
    graph: Graph, stripe: range, known: list[Mixture], choice: Checkpoint
) -> Polished:
    chosen, rows = remembered("choice", choice), as_slice(stripe)
    passes = [alt.begin(member, member.take(rows), chosen.rule) for member in known]
    for tile in graph.tiles(stripe, np.flatnonzero(known[0].placed)):
        for one in passes:
            one.add(tile)
    placed = []
    for one, member, recipe in zip(passes, known, chosen.recipes, strict=False):
        step = alt.keep_centres(member)
        placed.append(
            alt.update_vertices(one.finish(), member.take(rows), step, chosen.rule, recipe.locality)
        )
    return Polished(placed, None)


def _spread(placed: Polished, sample: Sample, choice: Checkpoint) -> Polished:
    """Give every other vertex the coordinates or factors of its clusters, if the sample has any."""
    known, member = remembered("choice", choice).vectors, placed.members[0]
    if known is None:
        return placed
    vectors = member.weights @ alt.cluster_means(member.take(sample.vertices), known)
    vectors[sample.vertices] = known
    return replace(placed, vectors=vectors)


@record
class _Round:
    """One round over the whole graph. A stripe's tiles are read once for all members.

    In the first round, only the `sampled` vertices have factors good enough to regress on.
    """

    graph: Graph
    state: Checkpoint
    choice: Checkpoint
    recipes: list[Recipe]
    sampled: np.ndarray | None

    def build(self, runner: Runner, hold: bool) -> Delayed:
        stripes, name = self.graph.stripes(), "polish"
        held: list[Delayed | None] = [
            runner.task(name, self.measure, s) if hold else None for s in stripes
        ]
        pools = [runner.task(name, self.pool, *pair) for pair in zip(stripes, held, strict=True)]
        pooled = tree(runner, name, _add_pools, pools)
        steps = [runner.task(name, self.step, pooled, at) for at in range(len(self.recipes))]
        parts = [
            runner.task(name, self.update, *pair, steps) for pair in zip(stripes, held, strict=True)
        ]
        return runner.task(name, _join, parts, pooled)

    def measure(self, stripe: range, move: bool = True) -> tuple[list[Sums], np.ndarray | None]:
        state, chosen, rows = *self._load(), as_slice(stripe)
        passes = [alt.begin(m, m.take(rows), chosen.rule) for m in state.members]
        mover = self._mover(rows) if move else None
        for tile in self.graph.tiles(stripe):
            for one in passes:
                one.add(tile)
            if mover:
                mover.add(tile)
        return [one.finish() for one in passes], mover.finish() if mover else None

    def pool(self, stripe: range, held: tuple | None) -> list[Pooled]:
        state, chosen = self._load()
        sums, _ = held or self.measure(stripe, move=False)
        models = [member.take(as_slice(stripe)) for member in state.members]
        return [alt.pool(*pair, chosen.rule) for pair in zip(sums, models, strict=True)]

    def step(self, pooled: list[Pooled], index: int) -> alt.Step:
        state, chosen = self._load()
        return alt.step_centres(state.members[index], pooled[index], chosen.rule)

    def update(self, stripe: range, held: tuple | None, steps: list[alt.Step]) -> Polished:
        state, chosen = self._load()
        sums, vectors = held or self.measure(stripe)
        models = [member.take(as_slice(stripe)) for member in state.members]
        members = [
            alt.update_vertices(own, model, step, chosen.rule, recipe.locality)
            for own, model, step, recipe in zip(sums, models, steps, self.recipes, strict=True)
        ]
        return Polished(members, vectors, None, alt.misfit(sums[0], models[0], chosen.rule))

    def _mover(self, rows: slice) -> Pull | Regression | None:
        state, chosen = self._load()
        if (vectors := state.vectors) is None:
            return None
        if chosen.flat is not None:
            return Pull(vectors, vectors[rows], chosen.flat.curve, chosen.rule)
        assert chosen.factors is not None
        factors = replace(chosen.factors, points=vectors)
        return Regression(factors, vectors[rows], chosen.rule, self.sampled)

    def _load(self) -> tuple[Polished, Choice]:
        return remembered("state", self.state), remembered("choice", self.choice)


def _add_pools(parts: list[list[Pooled]]) -> list[Pooled]:
    return [reduce(add, pools) for pools in zip(*parts, strict=True)]


def _join(parts: list[Polished], pooled: list[Pooled] | None = None) -> Polished:
    members = [alt.join(list(runs)) for runs in zip(*(p.members for p in parts), strict=True)]
    if pooled is None:
        return Polished(members, None)
    moved = [part.vectors for part in parts if part.vectors is not None]
    misfit = np.concatenate([part.misfit for part in parts if part.misfit is not None])
    return Polished(members, np.vstack(moved) if moved else None, reported(pooled[0].pairs), misfit)
