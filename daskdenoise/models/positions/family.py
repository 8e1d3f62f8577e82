"""The positions family: for an unknown link, or where vertex effects are asked for."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import Settings
from daskdenoise.graph.pairs import stored_pairs
from daskdenoise.models.family import Candidate, Family, Problem, Recipe, Trial, Tried
from daskdenoise.models.model import Model, one_round
from daskdenoise.models.positions.likelihood import IDENTITY, LOGISTIC, Measured
from daskdenoise.models.positions.link import GRID, FreeLink, KnownLink
from daskdenoise.models.positions.model import Positions
from daskdenoise.models.positions.reading import Reading, read
from daskdenoise.models.positions.sampler import Sampler
from daskdenoise.models.positions.start import first_points
from daskdenoise.observation.score import CLEAR_WIN, Scorer, lead

DIMENSIONS = 8  # At first. The priors then drop those that are not needed.
SETTLING_STEPS = 130
# Steps that are averaged: the fewest on a fold. The last fit takes more where few pairs make them
# both cheap and noisy, up to about this many visits of a pair.
AVERAGED_STEPS = (80, 250)
AVERAGED_PAIRS = 3_000_000
CHAINS = 2
# The last fit of an imposed space has a single chain, which may run this many times as long.
LONE_CHAIN = 4
# The first chain of the last fit starts from a fold's points, and spare axes of this size.
SPARE_AXIS = 0.02
ROUNDS_ON_ALL = 2
FEWEST_UNLIKE = 4  # Values, that differ from the median.
# Effects are dropped if less than this share of their variance is known, or if their standard
# deviation is under this share of the link's over the pairs.
LEAST_RELIABILITY = 0.5
LEAST_EFFECT = 0.05
# Axes with less than this share of the mean points' variance go into the spreads.
FAINT_AXIS = 1e-3


class JointFits(Family):
    """A batch says whether the space is imposed."""

    name = "positions"
    space = "euclidean"
    idle_reason = "nearly all values are the same"
    random = True

    def skip_reason(self, problem: Problem) -> str | None:
        settings, values = problem.settings, problem.observation.noise.values
        if not settings.learns_link and settings.effects in ("auto", "none"):
            return "the link is known, and no vertex effects are asked for"
        if problem.absent == "zero":
            return "most pairs are zeros that are not stored"
        if not problem.piloted:
            return "there are few pairs, or only neighbours are joined"
        thin = values.sparse_counts and not values.threshold and problem.share_for_sampler < 1
        if thin and settings.space != self.space:
            return "the graph is large, and a part of its edges says little"
        return None

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        return [(False,), (True,)] if problem.settings.space == self.space else [(False,)]

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        values = stored_pairs(trial.train.take(*[_afforded(trial)] * 2)).values
        if not len(values) or np.sum(values != np.median(values)) < FEWEST_UNLIKE:
            return []
        return [trial.candidate(batch, fit(trial, batch[0]), imposed=batch[0])]

    def choose(self, problem: Problem, score: Scorer, found: list[Candidate]) -> list[Candidate]:
        """Several chains are averaged, unless the answer must be one set of points."""
        best = super().choose(problem, score, found)
        return best if best[0].imposed else best * CHAINS

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        model = chosen[index].model
        assert isinstance(model, Positions)
        return fit(trial, chosen[index].imposed, None if index else model, 1 + index)


def shows_no_effects(trial: Trial) -> bool:
    """Whether a joint fit does as well without vertex effects. Counts can be too few to say so."""
    if not trial.problem.fitted_jointly or JointFits().skip_reason(trial.problem):
        return False
    pairs, settings = stored_pairs(trial.train), trial.problem.settings
    data = read(pairs, len(trial.counts), trial.observation, settings, None).data
    if (
        data.counts
        or data.response == LOGISTIC
        or not (found := JointFits().propose(trial, (False,)))
    ):
        return False
    if found[0].model.effects == "none":
        return True
    plain = replace(trial.problem, settings=replace(settings, vertex_effects="none"))
    without = trial.predict(fit(replace(trial, problem=plain), imposed=False))
    return lead(trial.held, trial.observation, found[0].predicted, without) < CLEAR_WIN


def _afforded(trial: Trial) -> np.ndarray:
    """Return the vertices for the sampler."""
    return trial.draw("positions", round(len(trial.counts) * trial.problem.share_for_sampler))


def fit(trial: Trial, imposed: bool, earlier: Positions | None = None, chain: int = 0) -> Positions:
    """Sample on the vertices that are afforded, and place any others against those.

    Chain 0 is that of a fold. A chain may start from the points of an `earlier` fit.
    """
    some, observation = _afforded(trial), trial.observation
    model = _sampled(trial, some, imposed, earlier and earlier.take(some), chain)
    if len(some) == len(trial.counts):
        return model
    model = model.guess(replace(trial.tile.take(some), sources=np.arange(len(some))), observation)
    for _ in range(ROUNDS_ON_ALL):
        model = one_round(model, trial.tile, None, observation)
    return model


def _sampled(
    trial: Trial, some: np.ndarray, imposed: bool, earlier: Positions | None, chain: int
) -> Positions:
    settings, rng = trial.problem.settings, stream(trial.seed, f"chain {chain}")
    pairs = stored_pairs(trial.train.take(some, some))
    ends = some[pairs.u], some[pairs.v]
    means = trial.reference.expected_pairs(*ends) if trial.reference else None
    reading = read(pairs, len(some), trial.observation, settings, means)
    data, wanted = reading.data, settings.dimensions if imposed else None
    width = max(DIMENSIONS, (wanted or 0) + 2)
    if earlier is None:
        balanced = reading.effects != "none" and data.response != IDENTITY
        points = first_points(data, settings.sign, balanced, width)
    else:
        spare = data.n, max(width - earlier.dimensions, 0)
        points = np.hstack(
            [earlier.points, rng.normal(0, SPARE_AXIS * earlier.points.std(), spare)]
        )
    unit = data.values.std() + 1e-30 if data.response == IDENTITY else 1.0
    link, scale = _link(data, settings, unit), unit / 2 * (reading.effects != "none")
    sampler = Sampler(data, link, points, scale, not imposed, rng)
    sampler.run(SETTLING_STEPS)
    for most in range(width - 1, (wanted or width) - 1, -1):  # Spare axes give room to unfold.
        sampler.keep_axes(most)
        sampler.run(SETTLING_STEPS // (1 if most == wanted else 4))
    lone = imposed and not len(trial.held.u)
    fewest, longest = AVERAGED_STEPS[0], AVERAGED_STEPS[1] * (LONE_CHAIN if lone else 1)
    steps = int(np.clip(bool(chain) * AVERAGED_PAIRS / len(data.u), fewest, longest))
    return _posterior_mean(sampler, steps, reading, settings, imposed)


def _link(data: Measured, settings: Settings, unit: float) -> FreeLink | KnownLink:
    mean = float(data.values.mean())
    if settings.learns_link:
        odds = mean / (1 - mean + 1e-9) if data.response == LOGISTIC else mean
        level = mean if data.response == IDENTITY else np.log(max(odds, 1e-30))
        return FreeLink(level, unit, bool(data.bounds.any() or (data.values == 0).any()))
    curve = settings.curve
    typical = max(float(curve.invert(mean) if curve else abs(mean)), 1e-3 * unit)
    if data.response != IDENTITY:
        curve = curve or Curve(GRID * typical * 10, GRID * typical * 10)
        curve = Curve(curve.distances, np.log(np.maximum(curve.values, 1e-3 * mean)))
    return KnownLink(curve, typical / 2**0.5)


def _posterior_mean(
    sampler: Sampler, steps: int, reading: Reading, settings: Settings, imposed: bool
) -> Positions:
    mean, link = sampler.mean(steps), sampler.link
    variances, axes = np.linalg.eigh(mean.points.T @ mean.points)
    points, unit = mean.points @ axes[:, ::-1], link.unit(mean.parameters)
    count = int(np.sum(variances >= FAINT_AXIS * variances.sum()))
    if imposed and settings.dimensions:
        count = settings.dimensions
        points = np.pad(points, ((0, 0), (0, max(count - points.shape[1], 0))))
    spreads = None if imposed else unit**2 * (mean.spreads + (points[:, count:] ** 2).sum(1))
    asked = settings.effects not in ("auto", "none")
    table, curve = link.table(mean.parameters)[0], getattr(link, "curve", None)
    lengths = np.linalg.norm(points[reading.data.u] - points[reading.data.v], axis=1)
    sizeable = mean.offsets.std() >= LEAST_EFFECT * np.interp(lengths, GRID, table).std()
    needed = asked or (sizeable and mean.reliability >= LEAST_RELIABILITY)
    effects = reading.effects if needed else "none"
    if isinstance(link, FreeLink):
        # A free link can take up whatever all spreads have in common, so distances start at 0.
        common = 0.0 if spreads is None else spreads.min()
        curve = Curve(
            GRID,
            np.interp(np.sqrt(GRID**2 + 2 * common), GRID, table) - 1e-9 * np.ptp(table) * GRID,
        )
        spreads = None if spreads is None else spreads - common
    room = 2 * np.abs(mean.offsets).max() + (reading.data.response != IDENTITY)
    index = np.array([table.min() - room, table.max() + room])
    return Positions(
        unit * points[:, :count],
        curve,
        spreads=spreads,
        offsets=None if effects == "none" else mean.offsets,
        response=reading.response(index, sampler.terms, sampler.means, mean.doubt),
        kind_of_effects=effects,
    )
