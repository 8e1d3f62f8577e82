"""The observation model: each family weighs pairs through it, then needs only least squares."""

from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import Pairs, thinning
from daskdenoise.graph.tiles import DenseTile, Tile, scaled, slices, with_values
from daskdenoise.observation.bad_values import BadValues, two_parts
from daskdenoise.observation.noise import Noise, fit_variance, unexplained

FITTED_PAIRS = 30_000
WEIGHED_AT_ONCE = 2**16
# In a search, a value that seems too near still pulls as one this many standard deviations off.
# Otherwise no fit could find a tight group that an earlier one blurred.
LEAST_PULL = 1.5
MOST_DOUBTED_WEIGHT = 0.3


class Means(Protocol):
    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray: ...

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...


@stored("observation", noise="residuals")
class Observation:
    """How a value arises from its pair's mean. `sign` is the factor that makes larger closer.

    The fit sees each value times `gain`; with a `knee`, it sees ``log(1 + value / knee)``.
    `effects` names the kind of vertex effects. `bad` is set where some values seem not to be
    sound; it `believes` those below and above their means all the same. While `searching`, it gives
    up a little accuracy so as not to be held to an earlier fit.
    """

    gain: float
    sign: float
    noise: Noise
    effects: str
    knee: float = 0.0
    bad: BadValues | None = None
    believes: tuple[bool, bool] = (False, False)
    searching: bool = False

    @property
    def rejects(self) -> bool:
        return (self.noise.robust or self.bad is not None) and not all(self.believes)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Return values in the input's units on the scale of the fit."""
        return scaled(values, self.gain, self.knee)

    def logged(self, values: np.ndarray) -> np.ndarray:
        """Return values that have had their gain on the scale of the fit."""
        return scaled(values, 1, self.knee)

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        """Undo `scaled`, for measurements."""
        return self.knee * np.expm1(values) if self.knee else values / np.float32(self.gain)

    def unlogged(self, means: np.ndarray) -> np.ndarray:
        """Return the model's means in the input's units, allowing for the noise's skew."""
        return self.knee * np.expm1(means + self.noise.average / 2) if self.knee else means

    def bounds(self, values: np.ndarray, given: np.ndarray | None) -> np.ndarray | None:
        """Return a tile's bounds, with those of a pile-up put in."""
        if (cap := self.noise.values.cap) is None:
            return given
        piled = values.astype(np.float32, copy=False) == np.float32(cap)
        return np.where(piled, np.int8(-self.sign), np.int8(0) if given is None else given)

    def unbounded(self, pairs: Pairs) -> np.ndarray:
        """Mark the pairs that are not censored."""
        bounds = self.bounds(pairs.values, pairs.bounds)
        return np.ones(len(pairs.u), bool) if bounds is None else bounds == 0

    def uncensored(self, tile: Tile) -> Tile:
        """Return the tile without its censored pairs; the same object if it has none."""
        stored = tile.values if isinstance(tile, DenseTile) else tile.values.data
        bounds = self.bounds(stored, tile.bounds)
        return tile if bounds is None or not bounds.any() else tile.only(bounds == 0)

    def inlier_probability(
        self, gaps: np.ndarray, means: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        """Return the probability that each value is sound, given its residual."""
        if not self.rejects:
            return np.ones_like(gaps)
        if self.bad is not None:
            precision = np.maximum(self.noise.precision(weights), 1e-6, dtype=gaps.dtype)
            inlier = self.bad.inlier_probability(gaps, self.noise.pair_variance(means) / precision)
        else:
            inlier = (np.abs(gaps) <= self.noise.bound(means)).astype(gaps.dtype)
        return np.where((gaps > 0) == self.believes[1], 1, inlier) if any(self.believes) else inlier

    def is_inlier(self, gaps: np.ndarray, means: np.ndarray, weights: Any) -> np.ndarray:
        return self.inlier_probability(gaps, means, weights) > 0.5

    def weigh(
        self,
        values: np.ndarray,
        means: np.ndarray,
        weights: np.ndarray | None = None,
        bounds: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return working values and weights, for a step of least squares from these means.

        The weights leave out how the variance depends on the mean. A censored pair pulls only
        while its mean is on the wrong side of the bound, or nearly so.
        """
        gaps, precision = values - means, self.noise.precision(weights)
        bounds = self.bounds(values, bounds)
        if bounds is None or not bounds.any():
            return values, self._robust_weight(gaps, means, weights) * precision
        from scipy.special import erfcx

        censored = bounds != 0
        weight = (
            self._robust_weight(np.where(bounds * gaps < 0, 0, gaps), means, weights) * precision
        )
        width = np.sqrt(self.noise.pair_variance(means) / (precision + 1e-6))
        step = (bounds * width)[censored].astype(float)
        short = np.clip(gaps[censored] / step, -8, 1e3)
        hazard = np.sqrt(2 / np.pi) / erfcx(short / np.sqrt(2))
        working = values.copy()
        working[censored] = np.where(
            short < 1e3, means[censored] + step / (hazard - short), values[censored]
        )
        weight[censored] *= hazard * (hazard - short)
        return working, weight

    def _robust_weight(
        self, gaps: np.ndarray, means: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        inlier = self.inlier_probability(gaps, means, weights)
        if self.bad is None or not self.searching:
            return inlier
        nearer = self.sign * gaps
        least = LEAST_PULL * np.sqrt(self.noise.pair_variance(means)) / (np.abs(nearer) + 1e-30)
        return np.maximum(
            inlier, (nearer > 0) * np.minimum(least, MOST_DOUBTED_WEIGHT), dtype=inlier.dtype
        )

    def is_plain(self, tile: Tile | Pairs) -> bool:
        """Whether the weights are the same whatever the means."""
        return not self.rejects and self.noise.values.cap is None and tile.bounds is None

    def working(self, tile: Tile, model: Means | None) -> Tile:
        """Return the tile with the working values and weights at a model's means.

        Without a model, only a value far outside all others is left out.
        """
        if self.is_plain(tile):
            if tile.weights is None:
                return tile
            return replace(tile, weights=np.asarray(self.noise.precision(tile.weights), "f4"))
        if model is None:
            noise = replace(
                unexplained(self.noise.values, self.rejects), lasting=self.noise.lasting
            )
            blind = replace(self, noise=noise, bad=None)
            return blind.working(tile, Constant(self.noise.values.mean))
        if not isinstance(tile, DenseTile):
            pairs = tile.values.tocoo()
            means = model.expected_pairs(tile.targets[pairs.row], tile.sources[pairs.col])
            values, weight = self.weigh(pairs.data, means.astype("f4"), tile.weights, tile.bounds)
            stored = with_values(tile.values, values.astype("f4"))
            return replace(tile, values=stored, weights=weight.astype("f4"), bounds=None)
        values, weight = np.empty((2, *tile.values.shape), np.float32)
        for rows in slices(len(values), WEIGHED_AT_ONCE // max(1, len(tile.targets)) + 1):
            means = model.expected(tile.sources[rows], tile.targets).astype(np.float32)
            sides = (None if side is None else side[rows] for side in (tile.weights, tile.bounds))
            with np.errstate(invalid="ignore", over="ignore"):  # The diagonal may hold anything.
                values[rows], weight[rows] = self.weigh(tile.values[rows], means, *sides)
        return replace(tile, values=values, weights=np.nan_to_num(weight, False), bounds=None)

    def refitted(self, pairs: Pairs, means: np.ndarray) -> Self:
        """Return the model with its noise fitted to the residuals of held-out pairs."""
        some = thinning(len(means), FITTED_PAIRS)
        usable = self.unbounded(pairs := pairs.take(some))
        pairs, means = pairs.take(usable), means[some][usable]
        gaps, noise = pairs.values - means, self.noise
        fence = (noise if self.bad is None else unexplained(noise.values, True)).bound(means)
        share = pairs.multiple * ~((noise.robust and self.rejects) & (np.abs(gaps) > fence))
        if not share.any():
            return self
        plain = fit_variance(noise, means, gaps**2, share, pairs.weights)
        one_part = noise.values.sparse_counts or all(self.believes)
        found = None if one_part else two_parts(plain, pairs, means)
        return replace(self, noise=found[0] if found else plain, bad=found[1] if found else None)


class Constant:
    """The means of a fit that knows nothing."""

    def __init__(self, level: float) -> None:
        self._level = level

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return np.full((len(rows), len(cols)), self._level)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.full(len(u), self._level)
