"""The family of groups: from a search for dense sets, or from a spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.randomness import stream
from daskdenoise.graph.tiles import Tile, map_values
from daskdenoise.models.family import LARGE, Candidate, Family, Problem, Recipe, Trial, Tried
from daskdenoise.models.groups.beliefs import SWEEPS, distinct, propagate, spectral_start
from daskdenoise.models.groups.model import Grouped
from daskdenoise.models.model import Model, one_round
from daskdenoise.models.profiles.spectrum import as_counts, decompose
from daskdenoise.paper.groups.links import Ask, Chance, chance_of, in_memory
from daskdenoise.paper.groups.search import LEAST_CHANCE, SMALLEST, find_groups

# With more nonzero pairs per vertex, link averages are as good as belief propagation.
SPARSE_DEGREE = 300
# A spectral start has this many groups more than there are eigenvalues above the noise. Belief
# propagation merges those that are too many, but cannot part those that are too few.
SPARE_GROUPS = 2
# Its sweeps in the contest, where a large sample affords only enough to show whether groups win.
TRIAL_SWEEPS = (15, 2)
# In a thin graph, larger groups than this are left to the spectrum.
THIN_LARGEST = 200
# A graph is spared the search if the best mixture has a weaker locality than this, and the pilot
# explains this share of the variance: of a graph that is its own sample, and of a larger one.
SHARP_LOCALITY = 0.3
EXPLAINED = (0.5, 0.05)
# Effects that spread less than this are not worth trying.
EVEN_EFFECTS = 0.03


class GroupFamily(Family):
    """A batch is a start. A recipe is a start and a kind of vertex effects."""

    name = "groups"
    idle_reason = "the space looks smooth, or no group stood out from the noise"

    def skip_reason(self, problem: Problem) -> str | None:
        if problem.sampled < 4 * SMALLEST:
            return "there are too few vertices"
        if problem.settings.effects == "additive":
            return "it has no additive effects"
        if problem.local is not None and problem.local.sure:
            return "only neighbours are joined"
        return "pairs are not missing at random" if problem.patterned else None

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        if problem.piloted and _looks_smooth(problem, tried):
            return []
        starts = {
            "search": problem.sampled <= LARGE,
            "spectrum": problem.observation.noise.values.sparse_counts,
        }
        return [(start,) for start, wanted in starts.items() if wanted]

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        (start,), tile, rng = batch, _oriented(trial), stream(trial.seed, "groups")
        ask, counts = in_memory(tile), _sparse_counts(trial)
        if start == "search":
            found = find_groups(ask, rng, THIN_LARGEST if trial.problem.absent == "zero" else None)
            members, chance = csr_array(found.members.T), found.chance
        elif counts is not None and (spectrum := decompose(counts, rng)).rank > 1:
            basis = spectrum.basis[:, : spectrum.rank + SPARE_GROUPS]
            members, chance = spectral_start(basis, spectrum.degrees), chance_of(ask)
        else:
            return []
        sweeps = TRIAL_SWEEPS[trial.problem.sampled > LARGE]
        chances = variants(chance, trial.problem.settings.effects)
        models = [_fitted(trial, ask, members, one, start, counts, sweeps) for one in chances]
        return [trial.candidate((start, model.effects), model) for model in models if model]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        model = chosen[index].model
        assert isinstance(model, Grouped)
        chance = chance_of(ask := in_memory(_oriented(trial)))
        chance = chance.without_effects() if model.effects == "none" else chance
        members, counts = model.weights[:, :-1], _sparse_counts(trial)
        return _fitted(trial, ask, members, chance, model.start, counts, SWEEPS) or model


def _looks_smooth(problem: Problem, tried: list[Tried]) -> bool:
    """Whether the pilot explains much, and the best mixture so far has soft clusters."""
    noise = problem.observation.noise
    mixtures = sorted((one for one in tried if one.family == "mixture"), key=lambda one: one.loss)
    soft = not mixtures or mixtures[0].recipe[1] < SHARP_LOCALITY
    explained = EXPLAINED[problem.sampled < problem.n]
    return soft and noise.average < (1 - explained) * noise.values.spread**2


def _oriented(trial: Trial) -> Tile:
    """Return the pairs turned so that larger is closer, with wild values drawn in."""
    sign, (low, high) = trial.observation.sign, trial.observation.noise.values.fence
    return map_values(
        trial.train, lambda x: np.clip(x, np.float32(low), np.float32(high)) * np.float32(sign)
    )


def _sparse_counts(trial: Trial) -> csr_array | None:
    if not trial.observation.noise.values.sparse_counts:
        return None
    counts = as_counts(_oriented(trial))
    few = isinstance(counts, csr_array) and 0 < counts.nnz <= SPARSE_DEGREE * counts.shape[0]
    return csr_array(counts) if few else None


def variants(chance: Chance, wanted: str) -> Iterator[Chance]:
    """Yield the graph with and without vertex effects, as far as those `wanted` allow."""
    if wanted == "multiplicative" or (wanted == "auto" and chance.effects.std() > EVEN_EFFECTS):
        yield chance
    if wanted != "multiplicative":
        yield chance.without_effects()


def _fitted(
    trial: Trial,
    ask: Ask,
    members: csr_array | np.ndarray,
    chance: Chance,
    start: str,
    counts: csr_array | None,
    sweeps: int,
) -> Grouped | None:
    """Refine `members`, vertices x groups: by belief propagation, or else by link averages."""
    if not members.shape[1]:
        return None
    if counts is None:
        model = Grouped.of(ask, csr_array(members), chance, start).turned(trial.observation.sign)
        return one_round(model, trial.tile, None, trial.observation)
    beliefs = members if isinstance(members, np.ndarray) else members.toarray()
    # A pair that was not measured counts as zero, so a vertex with few pairs expects few edges.
    effects = chance.effects * (trial.counts / trial.counts.mean())
    trust = min(chance.mean / chance.variance, 2 / trial.observation.noise.values.typical)
    while True:
        beliefs, inside, between = propagate(counts, beliefs, effects, trust, sweeps)
        kept = distinct(counts, beliefs, effects, between, trust)
        if not kept.shape[1] or kept.sum(0).max() > len(kept) - SMALLEST:
            return None
        if kept.shape == beliefs.shape:
            break
        beliefs, sweeps = kept, -(-sweeps // 2)
    members = csr_array(np.where(beliefs > min(LEAST_CHANCE, 0.2 / len(inside)), beliefs, 0))
    return Grouped.of(ask, members, chance, start, np.append(inside, between))
