"""A pair's rate of contact, from where random walks from its two vertices end up.

Two summaries of the walks serve. The *chord* between the vertices' directions in the spectrum tells
near from far even at a few edges per vertex. The chance that a *three-step walk* joins them also
orders the far pairs, where counts are plentiful. The log of the rate is linear in both. A vertex
with no edge may be anywhere, and has the average rate.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import eigh

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Tile, map_values, slices
from daskdenoise.models.model import Geometry, Model, one_round
from daskdenoise.observation.model import Observation
from daskdenoise.paper.groups.links import LinkSums, shrunk_effects

STEPS = 3
# Below this, the logarithm of a chord turns linear.
CHORD_KNEE = 0.1
# Vertex effects let a rate be so many times the largest count. Terms that were fitted to few edges
# can put it far higher, and it then keeps only its order.
PLAUSIBLE = 30
PAIRS_AT_ONCE = 2**16


@stored("profiles")
class Profiles(Model):
    """`basis`, `degrees`, `values`, `ridge` and `edge` are a `Spectrum`'s, of `size` vertices.

    Each direction but the first, which follows the degrees, is weighted by its eigenvalue's excess
    over the noise to the `power`. A profile under `shortest` has no clear direction. Walks are
    measured in a `walk_unit`, below which their logarithm turns linear. `terms` are the factors of
    the `features`. No mean exceeds `most`. The vertex effects, `scale`, have the `prior` of a
    `Chance`. With a `knee`, the fit sees the logarithms of the counts. With `angles`, the
    distance is the angle between two profiles, which saves attaching each vertex to a chain.
    """

    basis: np.ndarray
    degrees: np.ndarray
    scale: np.ndarray
    values: np.ndarray
    ridge: float
    edge: float
    size: int
    power: float
    mean: float
    prior: float
    most: float
    knee: float
    terms: np.ndarray
    shortest: float = 0.0
    walk_unit: float = 1.0
    angles: bool = False

    family: ClassVar[str] = "profiles"
    PER_VERTEX: ClassVar = ("basis", "degrees", "scale")

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._closeness(self._rates(rows, cols))

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._closeness(self.mean * np.exp(np.minimum(self.terms @ self.features(u, v), 50)))

    def _closeness(self, rates: np.ndarray) -> np.ndarray:
        top = PLAUSIBLE * self.most
        return self.fitted_scale(np.minimum(rates, top) + top * np.log(np.maximum(rates / top, 1)))

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        means = self._rates(rows, cols) * np.outer(self.scale[rows], self.scale[cols])
        return self.fitted_scale(np.minimum(means, self.most))

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.means(self.terms @ self.features(u, v), u, v)

    def means(self, logs: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the means of pairs, given the logarithms of their rates over the average."""
        means = self.mean * np.exp(np.minimum(logs, 50)) * self.scale[u] * self.scale[v]
        return self.fitted_scale(np.minimum(means, self.most))

    def fitted_scale(self, counts: np.ndarray) -> np.ndarray:
        return np.log1p(counts / self.knee) if self.knee else counts

    def describe(self) -> dict[str, Any]:
        return {"directions": len(self.values), "power": self.power}

    @property
    def effects(self) -> str:
        return "none" if np.isinf(self.prior) else "multiplicative"

    @property
    def geometry(self) -> Geometry | None:
        if not self.angles:
            return None
        grid = np.linspace(0, np.pi, 65)
        rates = self.mean * np.exp(self.terms @ np.array(_features(np.cos(grid), 0 * grid)))
        return Geometry(self._angles, Curve(grid, self.fitted_scale(rates)), np.inf)

    def _angles(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return np.arccos(np.clip(self.profiles(rows) @ self.profiles(cols).T, -1, 1))

    def profiles(self, vertices: np.ndarray) -> np.ndarray:
        weighted = self.weighted(vertices)
        return weighted / np.hypot(np.linalg.norm(weighted, axis=1), self.shortest)[:, None]

    def weighted(self, vertices: np.ndarray) -> np.ndarray:
        excess = np.maximum(self.values[1:] - self.edge, 1e-3 * self.edge)
        return self.basis[vertices, 1:] * excess**self.power

    def walks(self, vertices: np.ndarray) -> np.ndarray:
        """Return rows whose products are the chances of a walk, over the degree of its end."""
        degrees = self.degrees[vertices, None]
        sizes = (degrees > 0) * (degrees + self.ridge) / np.where(degrees > 0, degrees, 1)
        return self.basis[vertices] * sizes * np.sqrt(self.values**STEPS / self.walk_unit)

    def features(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return terms x pairs."""
        found = np.empty((len(self.terms), len(u)))
        for at in slices(len(u), PAIRS_AT_ONCE):
            ends = ((side.take(u[at], 0), side.take(v[at], 0)) for side in self._sides)
            found[:, at] = _features(*(np.einsum("pk,pk->p", *pair) for pair in ends))
        return found * ((self.degrees[u] > 0) & (self.degrees[v] > 0))

    @cached_property
    def _sides(self) -> list[np.ndarray]:
        return [side(np.arange(self.n)).astype(np.float32) for side in (self.profiles, self.walks)]

    def _rates(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        features = _features(*(f(rows) @ f(cols).T for f in (self.profiles, self.walks)))
        logs = sum(t * f for t, f in zip(self.terms, features, strict=True))
        joined = np.outer(self.degrees[rows] > 0, self.degrees[cols] > 0)
        return self.mean * np.exp(np.minimum(logs * joined, 50))

    # A round is one step of subspace iteration. Sums are scaled to `size` pairs for each vertex.

    def guess(self, tile: Tile, observation: Observation) -> Self:
        return one_round(self, tile, self.take(np.zeros(len(tile.targets), int)), observation)

    def gather(self, targets: Self, observation: Observation) -> "_Products":
        rows = np.vstack([np.ones(self.n, np.float32), self.basis.T])
        return _Products(LinkSums(rows, np.ones(self.n), targets.n), self.knee)

    def pool(self, evidence: np.ndarray, targets: Self, observation: Observation) -> np.ndarray:
        basis, (degrees, products) = targets.basis.astype(float), self._scaled(evidence)
        gram = (basis.T * (degrees + self.ridge)) @ basis
        return np.array([basis.T @ products, gram, np.full(gram.shape, targets.n / self.size)])

    def step(self, pooled: np.ndarray, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        products, gram = pooled[:2] / pooled[2]
        gram += 1e-9 * np.trace(gram) * np.eye(len(gram))
        values, rotation = eigh((products + products.T) / 2, gram)
        return np.maximum(values[::-1], self.edge / 2), rotation[:, ::-1]

    def moved(
        self, evidence: np.ndarray, targets: Self, step: Any, observation: Observation
    ) -> Self:
        degrees, products = self._scaled(evidence)
        values, products = (
            (self.values, products) if step is None else (step[0], products @ step[1])
        )
        basis = (products / values / (degrees + self.ridge)[:, None]).astype(np.float32)
        scale = shrunk_effects(evidence[0, 0], evidence[1, 0], self.mean, self.prior)
        return replace(self, basis=basis, degrees=degrees, scale=scale, values=values)

    def _scaled(self, evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = evidence[0].astype(float) * (self.size - 1) / np.maximum(evidence[1, 0], 1)
        return sums[0], sums[1:].T


def unlogged(tile: Tile, knee: float) -> Tile:
    return map_values(tile, lambda logs: np.float32(knee) * np.expm1(logs)) if knee else tile


class _Products:
    """Sums the counts themselves, with no weights, as the spectrum does."""

    def __init__(self, sums: LinkSums, knee: float) -> None:
        self._sums, self._knee = sums, knee

    def add(self, tile: Tile) -> None:
        self._sums.add(unlogged(replace(tile, weights=None), self._knee))

    def finish(self) -> np.ndarray:
        return self._sums.finish()


def _features(cosines: np.ndarray, walks: np.ndarray) -> list[np.ndarray]:
    """The rate may fall with the chord as an exponential, a Gaussian or a power."""
    squares = np.maximum(2 - 2 * cosines, 0)
    chords, ones = np.sqrt(squares), np.ones_like(squares)
    return [ones, -chords, -squares, -np.log(chords + CHORD_KNEE), np.arcsinh(walks)]
