"""Contacts between bins whose places in the genome are known."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.loci import OTHER_CHROMOSOME
from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tiles import (
    DenseTile,
    SparseTile,
    Tile,
    ends,
    map_values,
    self_pairs,
    weighted_rows,
    with_values,
)
from daskdenoise.metric.mixing import hat_basis, mix_block, mix_pairs
from daskdenoise.models.genome.enrichment import doubt, enrichment
from daskdenoise.models.model import BOTH_MOVE, Model, one_round
from daskdenoise.observation.model import Observation

# The rate is tabulated at these separations, each a quarter over the last.
GRID = np.append(np.unique(np.rint(1.25 ** np.arange(90))), OTHER_CHROMOSOME)
EDGES = np.append(np.sqrt(GRID[:-2] * GRID[1:-1]), OTHER_CHROMOSOME / 2)
# This share of a typical count is added to each sum of counts, so that no mean is zero.
ADDED = 0.1
# A new vertex is tried at the places of as many known ones as give a table of this size.
TRIED_PAIRS = 2**21


class Sums(NamedTuple):
    """Counts, and what they are set against: by target and step of the `GRID`, and by two knots."""

    by_step: np.ndarray
    by_knots: np.ndarray

    def __add__(self, other: Any) -> "Sums":
        return Sums(self.by_step + other.by_step, self.by_knots + other.by_knots)


@stored("genome")
class Contacts(Model):
    """The mean of pair (u, v) is ``scale[u] scale[v] rate(separation) enrichment(u, v)``.

    The `rates` belong to some `separations`, and are joined by power laws. The last is that between
    chromosomes. The `enrichment` is tabulated between `knots`, under a `prior`.
    Without `coverage`, every scale is 1. With a `knee`, the fit sees logarithms.
    """

    places: np.ndarray
    scale: np.ndarray
    separations: np.ndarray
    rates: np.ndarray
    knots: np.ndarray
    enrichment: np.ndarray
    prior: float
    coverage: bool
    knee: float

    family: ClassVar[str] = "genome"
    PER_VERTEX: ClassVar = ("places", "scale")
    can_chain: ClassVar[bool] = False  # Its chains would follow the chromosome, not cross space.
    can_lead: ClassVar[bool] = False

    @property
    def effects(self) -> str:
        return "multiplicative" if self.coverage else "none"

    @cached_property
    def hats(self) -> csr_array:
        return hat_basis(self.places, self.knots)

    def rate(self, separations: np.ndarray) -> np.ndarray:
        rates = np.full(separations.shape, self.rates[-1])
        within = separations < EDGES[-1]
        logs = np.log(np.maximum(separations[within], 1)), np.log(self.separations[:-1])
        rates[within] = np.exp(np.interp(*logs, np.log(self.rates[:-1])))
        return rates

    def _means(self, u: np.ndarray, v: np.ndarray, outer: bool, scale: Any = 1) -> np.ndarray:
        if outer:
            u, factors = u[:, None], mix_block(self.hats[u], self.enrichment, self.hats[v])
        else:
            factors = mix_pairs(self.hats, self.enrichment, u, v)
        counts = scale * factors * self.rate(np.abs(self.places[u] - self.places[v]))
        return np.log1p(counts / self.knee) if self.knee else counts

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._means(rows, cols, True)

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._means(u, v, False)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._means(rows, cols, True, np.outer(self.scale[rows], self.scale[cols]))

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._means(u, v, False, self.scale[u] * self.scale[v])

    def redrawn(self, rng: np.random.Generator) -> Self:
        factors = doubt(self.between_knots(self, np.arange(self.n)), self.knots, self.prior, rng)
        return replace(self, enrichment=self.enrichment * factors)

    def between_knots(self, targets: Self, sources: np.ndarray) -> np.ndarray:
        """Return the counts to expect from all pairs, if each bin lay at its knots."""
        masses = targets.scale @ targets.hats, self.scale[sources] @ self.hats[sources]
        return np.outer(*masses) * self.rate(np.abs(self.knots[:, None] - self.knots))

    def counts(self, tile: Tile) -> Tile:
        knee = self.knee
        return map_values(tile, lambda x: knee * np.expm1(x) if knee else np.maximum(x, 0))

    def located(
        self, tile: Tile, targets: Self, places: np.ndarray, observation: Observation
    ) -> Self:
        return one_round(self, tile, replace(targets, places=places), observation)

    def guess(self, tile: Tile, observation: Observation) -> Self:
        """Take the known place of greatest multinomial likelihood, and then the best scale."""
        tried = np.arange(self.n)[thinning(self.n, TRIED_PAIRS // self.n + 1)]
        rates = self.rate(np.abs(self.places[tile.sources, None] - self.places[tried]))
        means = self.scale[tile.sources, None] * rates
        if isinstance(tile, SparseTile) and tile.absent == "zero":
            counts, totals = (
                weighted_rows(self.counts(replace(tile, absent="missing")))[1],
                means.sum(0),
            )
        else:
            weights, counts = weighted_rows(self.counts(tile))
            totals = weights @ means
        fit = counts @ np.log(rates) - counts.sum(1)[:, None] * np.log(totals + 1e-300)
        return one_round(self, tile, self.take(tried[fit.argmax(1)]), observation)

    def gather(self, targets: Self, observation: Observation) -> "_Gatherer":
        return _Gatherer(self, targets)

    def pool(self, evidence: Sums, targets: Self, observation: Observation) -> Sums:
        counts, scales = evidence.by_step
        return Sums(np.array([counts.sum(0), targets.scale @ scales]), evidence.by_knots)

    def step(self, pooled: Sums, observation: Observation) -> Self:
        counts, exposure = pooled.by_step
        seen = exposure > 1e-9 * exposure.max()
        if not seen[:-1].any():
            return self
        rates = (counts + ADDED * observation.noise.values.typical) / (exposure + ~seen)
        rates[-1], seen[-1] = rates[seen][-1], True
        observed, expected = (sums + sums.T for sums in pooled.by_knots / 2)
        # The decay is the rates' to explain, also where `between_knots` has misjudged it.
        steps = EDGES.searchsorted(np.abs(self.knots[:, None] - self.knots))
        totals = [np.bincount(steps.ravel(), sums.ravel()) + 1e-30 for sums in (observed, expected)]
        expected *= (totals[0] / totals[1])[steps]
        table = enrichment(observed, expected, self.knots, self.prior)
        return replace(
            self, separations=GRID[seen], rates=rates[seen], enrichment=table.astype("f4")
        )

    def moved(self, evidence: Sums, targets: Self, step: Any, observation: Observation) -> Self:
        fitted, scale, (counts, scales) = step or self, targets.scale, evidence.by_step
        if self.coverage:
            added = ADDED * observation.noise.values.typical
            best = (counts.sum(1) + added) / (scales @ fitted.rate(GRID) + added)
            scale = scale * (best / scale) ** (BOTH_MOVE if step else 1)
        return replace(fitted, places=targets.places, scale=scale)


class _Gatherer:
    def __init__(self, sources: Contacts, targets: Contacts) -> None:
        self._sources, self._targets, knots = sources, targets, len(sources.knots)
        self._sums = Sums(np.zeros((2, targets.n, len(GRID))), np.zeros((2, knots, knots), "f4"))

    def add(self, tile: Tile) -> None:
        sources, targets, tile = self._sources, self._targets, self._sources.counts(tile)
        u, v = ends(tile)
        v = np.searchsorted(tile.targets, v)
        counts = tile.to_array() if isinstance(tile, DenseTile) else tile.values.data
        weights = ~np.isnan(counts) * (1 if tile.weights is None else tile.weights)
        counts, scales = weights * np.nan_to_num(counts), weights * sources.scale[u]
        separations, by_step = np.abs(sources.places[u] - targets.places[v]), self._sums.by_step
        cells, shape = (v * len(GRID) + EDGES.searchsorted(separations)).ravel(), by_step.shape[1:]
        by_step[0] += np.bincount(cells, counts.ravel(), by_step[0].size).reshape(shape)
        self._sums.by_knots[0] += self._by_knots(tile, counts)
        if isinstance(tile, SparseTile) and tile.absent == "zero":
            by_step[1] += self._all_scales(tile)
            self._sums.by_knots[1] += sources.between_knots(targets, tile.sources)
        else:
            by_step[1] += np.bincount(cells, scales.ravel(), by_step[1].size).reshape(shape)
            means = scales * targets.scale[v] * sources.rate(separations)
            self._sums.by_knots[1] += self._by_knots(tile, means)

    def _by_knots(self, tile: Tile, terms: np.ndarray) -> np.ndarray:
        table = terms.T if isinstance(tile, DenseTile) else with_values(tile.values, terms)
        return self._targets.hats.T @ table @ self._sources.hats[tile.sources]

    def _all_scales(self, tile: Tile) -> np.ndarray:
        """Running sums along the genome serve for all pairs, without visiting them."""
        places, scale = self._sources.places[tile.sources], self._sources.scale[tile.sources]
        order, reach = np.argsort(places), np.append(EDGES, np.inf)
        own, running = self._targets.places[:, None], np.append(0, np.cumsum(scale[order]))
        last, first = (places[order].searchsorted(own + side * reach) for side in (1, -1))
        within, (source, target) = running[last] - running[first], self_pairs(tile)
        within[target] -= scale[source, None]
        return np.diff(within, prepend=0)

    def finish(self) -> Sums:
        return self._sums
