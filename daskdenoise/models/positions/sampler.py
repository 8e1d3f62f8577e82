"""Points, link and effects from their joint posterior, by Langevin dynamics.

The priors have variances that are learnt along the way: one for each principal axis of
the points, one for the effects, and one for the roots of the spreads. So an axis or an effect that
the data do not need shrinks away, and none has to be chosen. The answer is the posterior mean.

Each unknown is scaled by the root of its curvature, and moved by the BAOAB scheme of Leimkuhler and
Matthews. No step is rejected, so the draws are approximate.
"""

from typing import NamedTuple

import numpy as np

from daskdenoise.models.positions.likelihood import Gradient, Measured, gradient
from daskdenoise.models.positions.link import FreeLink, KnownLink
from daskdenoise.models.positions.trends import Trends

STEP = 0.5
# Degrees of freedom of the priors of effects and spreads, so that a few vertices may be odd.
TAIL = 20.0
# The share of its momentum that an unknown keeps in a step.
INERTIA = 0.95
# At first only the link and the effects move. Then the noise of the dynamics is turned up.
LINK_STEPS = 20
HEATING_STEPS = 60
# The variances, the axes and the link's curvature are set again after this many steps.
UPDATE_EVERY = 10
# Above 1, an axis that only fits noise fades away.
AXIS_PENALTY = 1.05
# Each axis has this much more prior variance at first, or a poor start would lose it for good.
FIRST_AXIS_VARIANCE = 0.02
# An axis is dropped below this share of the strongest one's variance.
LEAST_AXIS = 1e-4
# A vertex's axes share its pairs, so they are stiffer together than each alone.
COUPLING = 1.5
# No momentum exceeds this many standard deviations. The curvature is only a local guide.
FASTEST = 4.0
LONGEST_LOG_STEP = 0.3
FIRST_ROOT_SPREAD = 0.1


class Mean(NamedTuple):
    """The posterior mean. `spreads` include each point's variance; `parameters` are the link's.

    `reliability` is the share of the effects' variance that is known. `doubt` is the variance of
    each pair's mean.
    """

    points: np.ndarray
    spreads: np.ndarray
    offsets: np.ndarray
    parameters: np.ndarray
    reliability: float
    doubt: np.ndarray


class Sampler:
    """`effect_scale` is a first guess at the effects' standard deviation, and 0 for none.

    Unless `spread`, vertices have no directions of their own.
    """

    def __init__(
        self,
        data: Measured,
        link: FreeLink | KnownLink,
        points: np.ndarray,
        effect_scale: float,
        spread: bool,
        rng: np.random.Generator,
    ) -> None:
        self.data, self.link, self._rng = data, link, rng
        self.points, self.offsets = _standardised(points), np.zeros(data.n)
        self._roots = np.full(data.n, FIRST_ROOT_SPREAD * spread)
        self.parameters, self.terms, self.means = link.start, data.first_terms(), np.zeros(0)
        self._effect_scale, self._spread, self._steps = effect_scale, spread, -LINK_STEPS
        self._effect_variance, self._root_variance = effect_scale**2, FIRST_ROOT_SPREAD**2
        self._momenta: dict[str, np.ndarray] = {}
        self._curvatures: dict[str, np.ndarray] = {}

    def run(self, steps: int) -> None:
        for _ in range(steps - min(self._steps, 0)):
            self._step()

    def mean(self, steps: int) -> Mean:
        """Average over so many more steps. Each draw is first turned onto the sum so far."""
        draws, total, moments = [], self.points, np.zeros((2, len(self.data.u)))
        for _ in range(steps // (UPDATE_EVERY // 2)):
            self.run(UPDATE_EVERY // 2)
            left, _, right = np.linalg.svd(self.points.T @ total, full_matrices=False)
            draws.append(
                (self.points @ left @ right, self._roots**2, self.offsets, self.parameters)
            )
            moments += self.means, self.means**2
            total = total + draws[-1][0]
        points, spreads, offsets, parameters = map(np.array, zip(*draws, strict=True))
        reliability = np.mean(offsets.mean(0) ** 2) / (np.mean(offsets**2) + 1e-300)
        spreads = spreads.mean(0) + points.var(0).sum(1)
        doubt = np.maximum(moments[1] / len(draws) - (moments[0] / len(draws)) ** 2, 0)
        averages = points.mean(0), spreads, offsets.mean(0), parameters.mean(0)
        return Mean(*averages, reliability, doubt)

    def keep_axes(self, most: int) -> None:
        """Turn to the principal axes, and drop the weakest."""
        variances, axes = np.linalg.eigh(self.points.T @ self.points)
        axes = axes[:, variances > LEAST_AXIS * variances[-1]][:, ::-1][:, :most]
        self.points = self.points @ axes
        spare = FIRST_AXIS_VARIANCE * 0.5 ** (2 * max(self._steps, 0) / HEATING_STEPS)
        self._axis_precisions = AXIS_PENALTY / (np.mean(self.points**2, axis=0) + spare + 1e-12)
        if "points" in self._momenta:
            self._momenta["points"] = self._momenta["points"] @ axes
            self._curvatures["points"] = 1 / (1 / self._curvatures["points"] @ axes**2)

    def _step(self) -> None:
        table, derivatives = self.link.table(self.parameters)
        state = self.points, self._roots**2, self.offsets, table, self.terms
        found = gradient(self.data, *state)
        self.means = found.means
        if self._steps % UPDATE_EVERY == 0:
            self._update_variances()
        self._move_link(found.table, derivatives)
        if self._effect_scale:
            self._move_offsets(*found.offsets)
        if self._steps >= 0:
            self._move_points(found)
        self._steps += 1
        if self._steps % UPDATE_EVERY == 0:
            self.keep_axes(self.points.shape[1])

    def _update_variances(self) -> None:
        self.terms = self.data.refitted(self.terms, self.means, self._steps > HEATING_STEPS)
        self._root_variance = _scale(self._roots, self._root_variance) + 1e-5
        if self._effect_scale:
            self._trends = Trends(self.points, self._roots**2)
        if self._steps > 0 and self._effect_scale:
            self._effect_variance = (
                _scale(self.offsets, self._effect_variance) + 1e-6 * self._effect_scale**2
            )

    def _move_link(self, by_table: np.ndarray, derivatives: np.ndarray) -> None:
        """The link has few parameters and many pairs, so it climbs to its mode without noise."""
        link = self.link
        if self._steps % (UPDATE_EVERY // 2) == 0:
            cells = (derivatives[1:] + derivatives[:-1]) / 2
            curvature = (cells.T * by_table[1, :-1]) @ cells + link.curvature
            curvature += np.diag(link.logarithmic + 1e-9 * np.diag(curvature) + 1e-300)
            self._whitening = np.linalg.inv(np.linalg.cholesky(curvature))
        pull = by_table[0] @ derivatives - link.penalty(self.parameters)
        momentum = self._inertia * self._momenta.get("link", 0) + STEP * self._whitening @ pull
        step = STEP * momentum @ self._whitening
        excess = max(np.abs(step[link.logarithmic]).max() / LONGEST_LOG_STEP, 1)
        self.parameters, self._momenta["link"] = self.parameters + step / excess, momentum / excess

    def _move_offsets(self, pull: np.ndarray, information: np.ndarray) -> None:
        variance = self._effect_variance
        trend, narrower = self._trends.pull(self.offsets, variance, information)
        state = pull + trend, information + narrower / 2, _heavy_tailed(self.offsets, variance)
        self.offsets = self._moved("offsets", self.offsets, *state)

    def _move_points(self, found: Gradient) -> None:
        pull, information = found.points
        curvature = COUPLING * information + np.sqrt(found.torque)[:, None]
        moved = self._moved("points", self.points, pull, curvature, self._axis_precisions)
        self.points = _standardised(moved)
        if self._spread:  # By the chain rule, for a spread that is the square of its root.
            (pull, information), roots = found.spreads, self._roots
            curvature = 4 * (roots**2 + self._root_variance / 5) * information
            curvature += 2 * (np.abs(pull) + np.sqrt(information))
            precision = _heavy_tailed(roots, self._root_variance)
            self._roots = self._moved("roots", roots, 2 * roots * pull, curvature, precision)

    @property
    def _inertia(self) -> float:
        return INERTIA if self._steps >= 0 else 0.5

    def _moved(
        self,
        name: str,
        unknowns: np.ndarray,
        pull: np.ndarray,
        curvature: np.ndarray,
        precision: np.ndarray | float,
    ) -> np.ndarray:
        """Take one step, under a prior of this precision. The curvature is smoothed over steps."""
        curvature = curvature + precision
        before = self._curvatures.get(name, curvature)
        curvature = np.maximum(curvature / 2, before + (curvature - before) / UPDATE_EVERY)
        unit = STEP / np.sqrt(curvature)
        momentum = self._momenta.get(name, 0) + unit * (pull - precision * unknowns)
        momentum = np.clip(momentum, -FASTEST, FASTEST)
        heat = min(max(self._steps / HEATING_STEPS, 0), 1) * (1 - INERTIA**2)
        after = self._inertia * momentum + heat**0.5 * self._rng.standard_normal(unknowns.shape)
        self._curvatures[name], self._momenta[name] = curvature, after
        return unknowns + unit * (momentum + after) / 2


def _heavy_tailed(values: np.ndarray, variance: float) -> np.ndarray:
    """Return the precisions at which normal priors pull as Student's t does."""
    return (TAIL + 1) / (TAIL * variance + values**2)


def _scale(values: np.ndarray, variance: float) -> float:
    """Return the squared scale of that t distribution, after a step of EM."""
    weights = _heavy_tailed(values, variance)
    return float(weights @ values**2 / weights.sum())


def _standardised(points: np.ndarray) -> np.ndarray:
    """The link takes up the scale, so the points keep a mean square of 1."""
    points = points - points.sum(0) / len(points)
    return points / np.sqrt(np.vdot(points, points) / len(points) + 1e-300)
