"""The family of random-walk profiles: a spectrum, and a rate that is fitted by likelihood."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.pairs import Pairs, thinning
from daskdenoise.models.family import LARGE, Candidate, Family, Problem, Recipe, Trial
from daskdenoise.models.model import Model
from daskdenoise.models.profiles.model import Profiles, unlogged
from daskdenoise.models.profiles.spectrum import as_counts, decompose
from daskdenoise.paper.groups.links import chance_of, in_memory

POWERS = (0.5, 1.0, 2.0)
# This many directions are kept even in noise, where the fitted rate then comes out flat.
LEAST_RANK = 3
# A 0/1 graph with a larger share of edges suits the mixtures.
DENSEST = 0.15
# A profile shorter than this share of the average has no clear direction.
SHORTEST = 0.01
# The unit of walks is this share of their average, or so many times their error if that is more.
WALK_KNEE, KNEE_ERRORS, PROBED = 0.2, 8, 500
# Counts vary beyond Poisson's law by this squared share of their mean, so that a few huge ones
# cannot decide the rate. It is fitted to so many zeros, and as many other values.
DISPERSION, FITTED_PAIRS = 0.5, 40_000


class ProfileFamily(Family):
    """A recipe is the power that weighs the eigenvalues. All share one spectrum."""

    name = "profiles"
    idle_reason = "too few of the held-out pairs are edges"

    def skip_reason(self, problem: Problem) -> str | None:
        values = problem.observation.noise.values
        if not values.contacts or problem.settings.effects == "additive":
            return "the values are not counts"
        if values.top and values.mean > DENSEST * values.top:
            return "the graph is dense"
        if not (values.sparse_counts or problem.observation.effects != "none"):
            return "the values are not counts"
        if problem.local is not None and problem.local.sure:
            return "only neighbours are joined"
        return "pairs are not missing at random" if problem.patterned else None

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        held, spectral = trial.held, _spectral(trial)
        if spectral is None or not held.values.any():
            return []
        counts = spectral.knee * np.expm1(held.values) if spectral.knee else held.values
        pairs = replace(held, values=counts)
        # Each half of the held-out pairs is predicted by the terms of the other.
        half = stream(trial.seed, "halves").random(len(counts)) < 0.5
        found = []
        for power in POWERS:
            model = _weighted(spectral, power)
            features = model.features(held.u, held.v)
            terms = [_terms(model, pairs, features, side) for side in (half, ~half)]
            logs = np.where(half, terms[1] @ features, terms[0] @ features)
            model = replace(model, terms=np.mean(terms, axis=0))
            found.append(Candidate((power,), model, model.means(logs, held.u, held.v)))
        return found

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        if trial.problem.sampled > LARGE:
            return super().refit(trial, chosen, index)
        model, spectral = chosen[index].model, _spectral(trial)
        assert isinstance(model, Profiles)
        return _weighted(replace(spectral, terms=model.terms), model.power) if spectral else model


def _spectral(trial: Trial) -> Profiles | None:
    knee, top = trial.observation.knee, trial.observation.noise.values.top
    tile = unlogged(trial.train, knee)
    counts, chance = as_counts(tile), chance_of(in_memory(tile))
    if not chance.counts:
        return None
    spectrum = decompose(counts, stream(trial.seed, "profiles"))
    rank = min(max(spectrum.rank, LEAST_RANK), np.count_nonzero(spectrum.values > 0))
    chance = chance.without_effects() if trial.problem.settings.effects == "none" else chance
    return Profiles(
        basis=spectrum.basis[:, :rank].copy(),
        degrees=spectrum.degrees,
        scale=chance.effects,
        values=spectrum.values[:rank],
        ridge=spectrum.ridge,
        edge=spectrum.edge,
        size=len(tile.targets),
        power=1.0,
        mean=chance.mean,
        prior=chance.prior,
        most=top or float(counts.max()),
        knee=knee,
        terms=np.zeros(5),
        angles=trial.problem.settings.learns_link and trial.problem.sampled > LARGE,
    )


def _weighted(model: Profiles, power: float) -> Profiles:
    model, joined = replace(model, power=power), np.flatnonzero(model.degrees)
    usual = np.average(model.walks(joined), 0, model.degrees[joined])
    some = model.walks(joined[thinning(len(joined), PROBED)])
    # No chance is negative, so the negative ones show the error that truncation makes.
    error = np.mean(np.minimum(some @ some.T, 0) ** 2) ** 0.5
    unit = float(max(WALK_KNEE * usual @ usual, KNEE_ERRORS * error))
    length = float(np.linalg.norm(model.weighted(joined), axis=1).mean())
    return replace(model, shortest=SHORTEST * length, walk_unit=unit)


def _terms(model: Profiles, pairs: Pairs, features: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Return the likeliest terms, for the pairs on one side. None but the constant is negative."""
    from scipy.optimize import minimize

    kinds = [np.flatnonzero(side & kind) for kind in (pairs.values > 0, pairs.values <= 0)]
    some = [kind[thinning(len(kind), FITTED_PAIRS)] for kind in kinds]
    growth = [len(kind) / max(len(part), 1) for kind, part in zip(kinds, some, strict=True)]
    at = np.concatenate(some)
    weight = pairs.multiple[at] * np.repeat(growth, list(map(len, some))) / max(len(kinds[0]), 1)
    unit = np.quantile(pairs.values[pairs.values > 0], 0.1)
    counts, features = pairs.values[at] / unit, features[:, at]
    offsets = np.log(model.mean / unit * model.scale[pairs.u[at]] * model.scale[pairs.v[at]])

    def loss(terms: np.ndarray) -> tuple[float, np.ndarray]:
        logs = np.minimum(offsets + terms @ features, 100)
        spread = DISPERSION * np.exp(logs)
        losses = (counts + 1 / DISPERSION) * np.log1p(spread) - counts * logs
        return weight @ losses, features @ (weight * (spread / DISPERSION - counts) / (1 + spread))

    # The least slope keeps the order of the pairs, where the likelihood would have it flat.
    bounds = [(None, None), (1e-3, None), *[(0, None)] * 3]
    return minimize(loss, np.zeros(5), jac=True, bounds=bounds, options={"ftol": 1e-12}).x
