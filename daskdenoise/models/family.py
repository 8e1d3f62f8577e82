"""What a family of models is given in the contest, and what it gives back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.config.settings import Settings
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tile_statistics import take_census
from daskdenoise.graph.tiles import Absent, Tile
from daskdenoise.metric.hops import Hops
from daskdenoise.metric.local_graph import LocalGraph
from daskdenoise.models.blend import Blend
from daskdenoise.models.model import Model, one_round
from daskdenoise.observation.model import Means, Observation
from daskdenoise.observation.score import Scorer
from daskdenoise.observation.traits import Traits

T = TypeVar("T")
# Plain values that name a way of fitting, the same in every fold.
Recipe: TypeAlias = tuple[Any, ...]
# Up to this many vertices in the sample, everything is cheap enough to try.
SMALL = 600
# Beyond this many vertices in a thin sample, only what costs about one pass is afforded.
LARGE = 30_000
# With fewer edges per vertex, likelihood fits beat the mixtures, at a fraction of their cost.
FEW_EDGES = 25
# With fewer pairs per vertex than this, directions of the space can hide each other.
FEW_PAIRS = 200
# Points, link and effects are fitted jointly on at most so many vertices and pairs.
JOINT_VERTICES = 800
JOINT_PAIRS = 100_000
# Beside that of an average pair.
NEGLIGIBLE_WEIGHT = 0.04


@dataclass(frozen=True)
class Problem:
    """What is known before any family has proposed.

    The graph has `n` vertices, each paired with `sources` others. The working sample has `sampled`
    of them, and a typical one has `typical_pairs` there. `absent` is set if its tile is sparse.
    `patterned` says that pairs are not missing at random. `rank` counts the directions of the data
    that stand clear of the noise. The share `unseen` of all pairs join regions that were never
    measured against each other, and `unseen_far` says that those are the far ones.
    `local` is set if it may be that only neighbours are joined. `places` gives the sample's places
    along a genome, if their names do.
    """

    settings: Settings
    observation: Observation
    n: int
    sources: int
    sampled: int
    typical_pairs: float
    absent: Absent | None
    patterned: bool
    replicated: bool = False
    rank: int = 0
    unseen: float = 0.0
    unseen_far: bool = False
    local: LocalGraph | None = None
    hops: Callable[[], Hops] | None = None
    traits: Callable[[], Traits] | None = None
    places: Callable[[], np.ndarray] | None = None

    @property
    def vertices(self) -> Traits:
        """The sample's traits, as far as they are known yet."""
        return self.traits() if self.traits else Traits.alike(self.sampled).doubting(self.left_out)

    def weighed_hops(self) -> Hops:
        assert self.hops is not None
        traits = self.vertices
        return self.hops().with_noise(traits.noisiness) if traits.differ else self.hops()

    @property
    def pairs(self) -> float:
        """About how many pairs the sample has."""
        return self.sampled * self.typical_pairs / 2

    @property
    def share_for_sampler(self) -> float:
        """The share of the sample's vertices that a joint fit can afford."""
        return float(min(1, JOINT_VERTICES / self.sampled, (JOINT_PAIRS / self.pairs) ** 0.5))

    @property
    def fitted_jointly(self) -> bool:
        """Whether the link is unknown, and a joint fit takes in every pair of the sample."""
        return self.settings.learns_link and self.share_for_sampler == 1

    @property
    def piloted(self) -> bool:
        """Whether clusters are worth trying, so that there is a pilot."""
        sure = self.local is not None and self.local.sure
        return self.against_paths() is not None if sure else not self.few_edges

    @property
    def few_edges(self) -> bool:
        """Whether this is a sizeable graph of counts that is too sparse for least squares."""
        values, settings = self.observation.noise.values, self.settings
        free = settings.polish and settings.space == "auto" and settings.effects != "additive"
        sparse = (
            values.sparse_counts and self.typical_pairs * values.mean < FEW_EDGES * values.typical
        )
        return free and sparse and self.sampled > SMALL and not self.patterned

    def against_paths(self) -> str | None:
        """Return what to do about a setting that only clusters can honour, if there is one."""
        if not self.settings.polish:
            return "Leave the polish on"
        if self.settings.effects not in ("auto", "none"):
            return "Drop the vertex effects"
        return "Drop the probes" if self.sources < self.n else None

    @property
    def left_out(self) -> list[int]:
        """The vertices whose pairs are known to be junk before any fit."""
        return list(self.local.left_out) if self.local else []

    @property
    def far_gaps(self) -> bool:
        """Whether pairs are unseen in a pattern, so that held-out ones cannot speak for them."""
        return self.unseen > 0 or self.local is not None

    def against_pairwise_fits(self) -> str | None:
        """Return why a family that visits each pair, and has no vertex effects, cannot be used."""
        if self.observation.effects != "none":
            return "it has no vertex effects"
        return "most pairs are zeros that are not stored" if self.absent == "zero" else None


@dataclass(frozen=True)
class Trial:
    """The working sample, less some `held` pairs; in the last fit, less none.

    `counts` are each vertex's pairs in `train`. The `pilot` is a first, quick mixture, and `sets`
    are the paper's clusters; a graph that is not `piloted` has neither. Pairs are
    weighed at the means of the `reference`, the best fit so far.
    """

    problem: Problem
    train: Tile
    held: Pairs
    counts: np.ndarray
    pilot: Model | None = None
    reference: Model | Blend | None = None
    sets: csr_array | None = None

    @property
    def observation(self) -> Observation:
        return self.problem.observation

    @property
    def seed(self) -> int:
        return self.problem.settings.seed

    @cached_property
    def tile(self) -> Tile:
        """The training pairs with working values and weights: fit these by least squares."""
        observation = replace(self.observation, searching=len(self.held.u) > 0)
        return observation.working(self.train, self.reference)

    @cached_property
    def firm(self) -> Tile:
        """The training pairs for a start that knows no weights: those that count for anything."""
        if self.train.weights is None or self.problem.absent == "zero":
            return self.train
        kept = self.train.weights > NEGLIGIBLE_WEIGHT * self.observation.noise.values.repeats
        return self.train if kept.all() else self.train.only(kept)

    @cached_property
    def score(self) -> Scorer:
        level = np.full(len(self.held.u), self.observation.noise.values.mean)
        means = self.predict(self.reference) if self.reference else level
        return Scorer(self.held, self.observation, means)

    def once(self, key: Hashable, find: Callable[[], T]) -> T:
        """Return `find()`, or what it gave when another batch asked under this key."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]

    @cached_property
    def _found(self) -> dict[Hashable, Any]:
        return {}

    def draw(self, name: str, count: int) -> np.ndarray:
        """Return random vertices, but rather those with many pairs."""
        odds = stream(self.seed, name).random(len(self.counts)) * self.counts
        return np.sort(np.argsort(-odds, kind="stable")[:count])

    def among(self, vertices: np.ndarray) -> "Trial":
        """Return the pairs and the fits among some sorted vertices, which are numbered afresh."""
        if len(vertices) == len(self.counts):
            return self
        numbers = np.arange(len(vertices))
        train = replace(self.train.take(vertices, vertices), sources=numbers, targets=numbers)
        held = self.held.take(np.isin(self.held.u, vertices) & np.isin(self.held.v, vertices))
        u, v = np.searchsorted(vertices, [held.u, held.v])
        fits: list[Any] = [fit and fit.take(vertices) for fit in (self.pilot, self.reference)]
        counts = take_census(train).counts[0]
        return Trial(self.problem, train, replace(held, u=u, v=v), counts, *fits)

    def predict(self, model: Means) -> np.ndarray:
        return model.expected_pairs(self.held.u, self.held.v)

    def candidate(self, recipe: Recipe, model: Model, **facts: Any) -> "Candidate":
        return Candidate(recipe, model, self.predict(model), **facts)


@record
class Candidate:
    """A model of the sample, its means for the held-out pairs, and the rounds that it is worth.

    A `hint` is what the fit found, beyond its recipe, that bears on what to try next. `imposed`
    says that it has the geometry which the user asked for.
    """

    recipe: Recipe
    model: Model
    predicted: np.ndarray
    rounds: int = 2
    hint: Any = None
    imposed: bool = False


@record
class Tried:
    """A candidate's loss over all folds, and its hint."""

    family: str
    recipe: Recipe
    loss: float
    hint: Any


@dataclass(frozen=True)
class Rival:
    """The winner on held-out pairs: its main model, its error there, and its distances."""

    model: Model
    rmse: float
    chained: bool
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray]


class Family:
    """Proposes models. A subclass must give `name` and `propose`, and be listed in the registry."""

    name: ClassVar[str]
    # The value of `space` that imposes it.
    space: ClassVar[str | None] = None
    # Why it can end up with no candidate, although it was not skipped.
    idle_reason: ClassVar[str] = "a first look showed that it would lose"
    # Whether fitting one recipe twice gives two models that are worth averaging.
    random: ClassVar[bool] = False

    def skip_reason(self, problem: Problem) -> str | None:
        return None

    def size_limit(self, problem: Problem) -> str | None:
        """Return why its fit of the sample cannot be taken to the whole graph, if it cannot."""
        return None

    def why_not(self, problem: Problem) -> str | None:
        return self.skip_reason(problem) or self.size_limit(problem)

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        """Return batches to propose, given all families' results so far. Each runs only once."""
        return [()]

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        """Fit one batch to one fold, as one task."""
        raise NotImplementedError

    def choose(self, problem: Problem, score: Scorer, found: list[Candidate]) -> list[Candidate]:
        """Return the candidates whose plain average stands for the family, the best first."""
        return [min(found, key=lambda candidate: score(candidate.predicted).sum())]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        """Fit a chosen candidate again, to all the pairs of the sample."""
        model = chosen[index].model
        for _ in range(chosen[index].rounds):
            model = one_round(model, trial.tile, None, trial.observation)
        return model


class Challenger(Family):
    """A family whose error lies in pairs that are never measured, so that none can be held out.

    It proposes nothing. It takes the whole answer if it refutes the contest's winner.
    """

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        return []

    def refutes(self, problem: Problem, rival: Rival | None) -> bool:
        raise NotImplementedError

    def fit_tasks(self, task: Callable, trial: Callable[[], Trial], problem: Problem) -> Any:
        """Return its model as Dask tasks. On a worker, `trial()` gives the whole sample."""
        raise NotImplementedError


def best_average(
    score: Callable, means: list[np.ndarray], count: int, weight: Any = 1
) -> list[int]:
    """Choose greedily, with repeats, `count` of the means whose average has the least loss."""
    picked: list[int] = []
    total = np.zeros_like(means[0])
    for size in range(1, count + 1):
        losses = [np.sum(weight * score((total + one) / size)) for one in means]
        picked.append(int(np.argmin(losses)))
        total += means[picked[-1]]
    return picked
