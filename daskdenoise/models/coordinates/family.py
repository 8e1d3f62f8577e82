"""The coordinates family: flat, spherical or hyperbolic, in as many dimensions as the data bear."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import MOST_DIMENSIONS
from daskdenoise.graph.pairs import Pairs, draw_pairs, quantiles, stored_pairs, thinning
from daskdenoise.metric.mixing import hat_basis
from daskdenoise.models.coordinates.model import Points
from daskdenoise.models.coordinates.shapes import RADII, classical_scaling
from daskdenoise.models.coordinates.stress import least_stress
from daskdenoise.models.family import (
    SMALL,
    Candidate,
    Family,
    Problem,
    Recipe,
    Trial,
    Tried,
    best_average,
)
from daskdenoise.models.first_distances import MOSTLY_MEASURED, pilot_estimate, starts
from daskdenoise.models.model import Model, one_round
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import nonnegative
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage

# A fit in more dimensions has room to unfold, so each of these starts from the one before.
LADDERS = {"euclidean": (6, 4, 3, 2, 1), "sphere": (3, 2, 1), "hyperbolic": (4, 3, 2)}
# A sphere with heights is always tried: without them it loses to shapes that imitate them. It stops
# short of a circle, which with heights is a star and blurs all near pairs.
GLOBE = ("sphere", True, 2)
# Every ladder is fitted only where that is cheap: on few pairs, or on more in a thin graph.
LADDER_PAIRS = 8_000
THIN_LADDER_PAIRS = 100_000
FEW_PER_VERTEX = 60
STEPS, LOCAL_STEPS, FAR_ROUNDS, FEWEST_ROUNDS, MOST_ROUNDS = 60, 120, 4, 3, 15
LANDMARKS, SCREENED_PAIRS, AVERAGED = 128, 20_000, 4
LADDER_END_LOSS_RATIO = 1.5
FEWEST_HELD_TO_END_LADDER = 80
# Standard errors behind the pilot at which a start is given up. Where some pairs are quieter than
# others, it goes on for as long as each round leaves under this share of the gap.
HOPELESS, CATCHING_UP = 4.0, 0.7
# An axis is faint if it has under this share of the strongest one's variance.
FAINT_AXIS = 0.15
LINK_PAIRS, LINK_KNOTS, RADIUS_STEPS = 400_000, 16, 12

Numbered: TypeAlias = tuple[int, np.ndarray]


class Coordinates(Family):
    """A batch is a shape, whether there are heights, and perhaps the fewest dimensions to try.

    A recipe adds the dimensions.
    """

    name = "coordinates"
    space = "euclidean"

    def skip_reason(self, problem: Problem) -> str | None:
        if not (problem.piloted or problem.settings.identity):
            return "there are few pairs, and their values are not distances"
        if problem.fitted_jointly and problem.observation.noise.values.threshold:
            return "it cannot read zeros as bounds"
        return problem.against_pairwise_fits()

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        imposed = [("imposed", False)] if problem.settings.space == self.space else []
        if not (problem.settings.identity and _is_cheap(problem)):
            first = [("screened", False)] if problem.piloted else []
            return first + imposed
        own = [one for one in tried if one.family == self.name]
        if own and problem.local is None:
            best = min(own, key=lambda one: one.loss).hint
            return [(best, True)] + [GLOBE] * (best != "sphere")
        shapes = [*LADDERS, "screened"] if problem.piloted else list(LADDERS)
        return [(shape, False) for shape in shapes] + imposed

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        fitter, (shape, raised, *fewest) = Fitter(trial), batch
        if shape == "screened":
            best = fitter.screened()
            return [trial.candidate(batch, best, hint=best.shape)] if best else []
        ladder, wanted = LADDERS.get(shape, LADDERS["euclidean"]), trial.problem.settings.dimensions
        if shape == "imposed" and wanted:
            ladder = (*(more for more in (wanted + 4, wanted + 2, wanted + 1) if more <= 8), wanted)
        ladder = tuple(size for size in ladder if size >= max(fewest, default=1))
        found, least = [], np.inf
        for size, model in zip(ladder, fitter.ladder(shape, ladder, raised), strict=False):
            imposed = shape == "imposed" and wanted in (None, size)
            found.append(trial.candidate((*batch, size), model, hint=model.shape, imposed=imposed))
            losses = trial.score(found[-1].predicted)
            if (
                losses.sum() > LADDER_END_LOSS_RATIO * least
                and len(losses) > FEWEST_HELD_TO_END_LADDER
                and shape != "imposed"
            ):
                break
            least = min(least, losses.sum())
        return found

    def choose(self, problem: Problem, score: Scorer, found: list[Candidate]) -> list[Candidate]:
        """Where pairs are unseen in a pattern, spare freedom does harm that is not scored."""
        others = [one for one in found if one.recipe[:-1] != GLOBE]
        # The globe was tried in case it is true, not to fill an average.
        if len(others) < len(found) and super().choose(problem, score, found)[0] in others:
            found = others
        if problem.far_gaps or not problem.settings.identity or problem.settings.space != "auto":
            losses = [score(candidate.predicted) for candidate in found]
            least = min(losses, key=np.sum)
            level = [
                one for one, own in zip(found, losses, strict=True) if advantage(least, own) < 1
            ]
            return [min(level, key=lambda one: (_freedom(one.model), score(one.predicted).sum()))]
        means = [candidate.predicted for candidate in found]
        return [found[at] for at in best_average(score, means, AVERAGED)]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        model = chosen[index].model
        assert isinstance(model, Points)
        return Fitter(trial, final=True).settle(model)


def _is_cheap(problem: Problem) -> bool:
    thin = problem.typical_pairs < FEW_PER_VERTEX
    return problem.pairs <= (THIN_LADDER_PAIRS if thin else LADDER_PAIRS)


def _freedom(model: Model) -> float:
    assert isinstance(model, Points)
    return model.dimensions + (model.heights is not None) + 0.1 * (model.radius != 0)


class Fitter:
    """Starts and settles points on one fold."""

    def __init__(self, trial: Trial, final: bool = False) -> None:
        self.trial, self.observation = trial, trial.observation
        self.pilot = None if final else pilot_estimate(trial)
        # All batches of a fold share their starts, unless those would take too much room.
        self._once = (trial if len(trial.counts) <= SMALL else replace(trial)).once

    @cached_property
    def landmarks(self) -> np.ndarray:
        usable = np.flatnonzero(self.trial.counts * self.trial.problem.vertices.typical)
        return np.sort(stream(self.trial.seed, "flat").permutation(usable)[:LANDMARKS])

    @property
    def pairs(self) -> Pairs:
        return self._once("pairs", partial(stored_pairs, self.trial.train))

    def ladder(self, shape: str, sizes: tuple[int, ...], raised: bool) -> Iterator[Points]:
        """Yield fits of falling dimensions, the first from the start that suits the pairs best."""
        begun = [self._start(rough, shape, sizes[0], raised) for rough in self._tables(True)]
        if self.trial.counts.mean() >= MOSTLY_MEASURED * len(self.trial.counts):
            begun = [min(begun, key=self._stress)]
        model = min(map(self.settle, begun[-2:]), key=self._stress)
        yield model
        for size in sizes[1:]:
            model = self.settle(with_fewer_axes(model, size))
            yield model

    def screened(self) -> Points | None:
        """Scale the rough distances classically, and go on only if that rivals the pilot."""
        trial, some = self.trial, thinning(len(self.trial.held.u), SCREENED_PAIRS)
        if trial.pilot is None or not len(trial.held.u):
            return None
        held, pilot = trial.held.take(some), trial.predict(trial.pilot)[some]
        # A classical scaling weighs all pairs alike, so near ones come right only once it settles.
        score = Scorer(held, self.observation, pilot, coarse=True)
        options = []
        for rough in self._tables(trial.problem.patterned):
            options.append(self._best_flat(rough, held, score))
            if len(options) == 1:
                options += [self._start(rough, "sphere", size, False) for size in (1, 2)]
        losses = [score(one.expected_pairs(held.u, held.v)) for one in options]
        best = int(np.argmin([loss.sum() for loss in losses]))
        model = options[best]
        if trial.problem.settings.learns_link:  # The pilot's link belongs to other distances.
            model = self._relinked(
                one_round(self._relinked(model), trial.tile, None, self.observation)
            )
        if (rival := self._caught_up(model, held, pilot)) is None:
            return None
        model = self.settle(self._far_first(rival))
        while model.dimensions > 1 and _has_faint_axis(model):  # A noisy start can add some.
            fewer = self.settle(with_fewer_axes(model, model.dimensions - 1))
            if advantage(*(trial.score(trial.predict(one)) for one in (model, fewer))) > 1:
                break
            model = fewer
        return model

    def settle(self, model: Points) -> Points:
        trial, problem = self.trial, self.trial.problem
        # One vertex at a time cannot turn a whole batch, and no held-out pair would show that.
        turned = problem.patterned and not len(trial.held.u) and problem.pairs <= THIN_LADDER_PAIRS
        if _is_cheap(problem) or turned:
            for _ in range(FEWEST_ROUNDS if problem.settings.learns_link else 1):
                model = self._relinked(model)
                steps = (LOCAL_STEPS if problem.far_gaps else STEPS) * (
                    1 if len(trial.held.u) else 4
                )
                model = least_stress(
                    model, self.pairs, self.observation, steps, not problem.far_gaps
                )
            return model
        if model.radius and len(trial.held.u):  # No single vertex can move the radius.
            model = least_stress(model, self._link_pairs, self.observation, RADIUS_STEPS)
        losses, tile = trial.score(trial.predict(model)), trial.tile
        for done in range(1, MOST_ROUNDS + 1):
            if done % 2 == 0 and not self.observation.is_plain(trial.train):
                tile = self.observation.working(trial.train, model)
            model = one_round(self._relinked(model), tile, None, self.observation)
            old, losses = losses, trial.score(trial.predict(model))
            if done >= FEWEST_ROUNDS - (not len(old)) and advantage(losses, old) < CLEAR_WIN:
                break
        return model

    def _caught_up(self, model: Points, held: Pairs, pilot: np.ndarray) -> Points | None:
        score, gap = Scorer(held, self.observation, pilot), np.inf
        theirs = score(pilot)
        while advantage(ours := score(model.expected_pairs(held.u, held.v)), theirs) < -HOPELESS:
            before, gap = gap, (ours - theirs).sum()
            if not (self.observation.noise.has_quiet_pairs and gap < CATCHING_UP * before):
                return None
            model = one_round(self._relinked(model), self.trial.tile, None, self.observation)
        return model

    def _far_first(self, model: Points) -> Points:
        """Quiet near pairs lock a clump together, and then no single vertex can shift it."""
        noise = self.observation.noise
        if not noise.has_quiet_pairs:
            return model
        coarse = replace(noise, terms=(noise.terms[0] + noise.floor, *noise.terms[1:]))
        for _ in range(FAR_ROUNDS):
            model = one_round(model, self.trial.tile, None, replace(self.observation, noise=coarse))
        return model

    def _stress(self, model: Points) -> float:
        pairs = self.pairs.thinned(SCREENED_PAIRS)
        return float(np.abs(pairs.values - model.expected_pairs(pairs.u, pairs.v)).mean())

    def _tables(self, with_paths: bool) -> list[Numbered]:
        """Return the rough distances to the landmarks. Paths come last, and shift no number."""
        found = starts(self.trial, self.pilot, self.landmarks, with_paths)
        return self._once(("tables", with_paths), lambda: list(enumerate(found)))

    def _start(self, rough: Numbered, shape: str, size: int, raised: bool) -> Points:
        (at, table), curve = rough, self.pilot.curve if self.pilot else None
        scaled = partial(scaled_start, table, self.landmarks, shape, size, curve)
        start = self._once(("start", at, shape, size), scaled)
        nearest = np.where(table > 0, table, np.inf).min(1).clip(0, table.max()) if raised else None
        return start if nearest is None else replace(start, heights=nearest / 3)

    def _best_flat(self, rough: Numbered, held: Pairs, score: Scorer) -> Points:
        """Add axes for as long as the held-out pairs gain."""
        whole = self._start(
            rough, "euclidean", min(MOST_DIMENSIONS, len(self.landmarks) // 2), False
        )
        squares, best, size = np.zeros(len(held.u)), None, 1
        for count, axis in enumerate(whole.points.T, 1):
            squares += (axis[held.u] - axis[held.v]) ** 2
            losses = score(whole.means(np.sqrt(squares)))
            if best is None or advantage(losses, best) > CLEAR_WIN:
                best, size = losses, count
            elif count > size + 2:
                break
        return replace(whole, points=whole.points[:, :size].copy())

    @cached_property
    def _link_pairs(self) -> Pairs:
        share = min(1, 2 * LINK_PAIRS / self.trial.counts.sum())
        return draw_pairs(self.trial.train, share, stream(self.trial.seed, "flat link"))

    def _relinked(self, model: Points) -> Points:
        if not self.trial.problem.settings.learns_link:
            return model
        return replace(model, curve=_fit_link(model, self._link_pairs, self.observation))


def scaled_start(
    table: np.ndarray, landmarks: np.ndarray, shape: str, size: int, curve: Curve | None = None
) -> Points:
    """Return the classical scaling of rough distances to landmarks, at the best radius."""
    between = (table[landmarks] + table[landmarks].T) / 2
    longest = quantiles(between, 0.995) or 1.0
    few = between[(some := thinning(len(between), 32)), some]
    numbers = np.arange(len(few))

    def at(radius: float, among: np.ndarray, rows: np.ndarray) -> Points:
        points = classical_scaling(among, rows, size, radius)
        if spare := size + (radius > 0) - points.shape[1]:  # Axes that the start has no use for.
            points = np.hstack(
                [points, stream(0, "axes").normal(0, 1e-4 * longest, (len(rows), spare))]
            )
        return Points(points, curve, float(radius))

    def stress(radius: float) -> float:
        return float(((at(radius, few, few).lengths(numbers, numbers) - few) ** 2).sum())

    radius = min(longest * RADII[shape], key=stress) if shape in RADII else 0.0
    return at(radius, between, table)


def with_fewer_axes(model: Points, size: int) -> Points:
    """Return the points on their principal axes; in a curved space, they keep their norms."""
    centred = model.points if model.radius else model.points - model.points.mean(0)
    norms = np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    turned = centred / norms if model.radius else centred
    points = turned @ np.linalg.eigh(turned.T @ turned)[1][:, ::-1][:, : size + (model.radius > 0)]
    if model.radius:
        points *= norms / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-300)
    return replace(model, points=points)


def _has_faint_axis(model: Points) -> bool:
    sizes = np.linalg.eigvalsh(np.atleast_2d(np.cov(model.points.T)))
    return bool(sizes[0] < FAINT_AXIS * sizes[-1])


def _fit_link(model: Points, pairs: Pairs, observation: Observation) -> Curve:
    """Return the falling piecewise-linear link that best fits the pairs at these coordinates."""
    lengths, noise = model.lengths(pairs.u, pairs.v, outer=False), observation.noise
    count = int(np.clip(len(lengths) ** 0.25, 3, LINK_KNOTS))
    shares, means = np.linspace(0, 1, count), model.means(lengths)
    knots = (shares * (lengths.max() + 1e-30) + np.quantile(lengths[::7], shares)) / 2
    knots[0] = 0
    values, weight = observation.weigh(pairs.values, means, pairs.weights, pairs.bounds)
    basis = hat_basis(lengths, knots)
    weighted = basis.multiply((weight * noise.floor / noise.variance(means))[:, None])
    lowest = max(values.min(), noise.values.fence[0])
    steps = np.tri(count)  # The link is the sum of its falls beyond each knot.
    gram, moments = (weighted.T @ basis).toarray(), weighted.T @ (values - lowest)
    fitted = lowest + steps.T @ nonnegative(steps @ gram @ steps.T, steps @ moments)
    return Curve(knots, fitted - 1e-6 * noise.values.spread * shares)
