"""How often, and by how much, a pair is longer than a detour: as measured, and with more noise."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

PAIRS_PER_BLOCK = 3000
PAIRS_PER_SCALE = 100
MOST_SCALES = 8
# A simulation is repeated until it holds about this many pairs.
SIMULATED_PAIRS = 4000
MOST_REPEATS = 6
# A pair borrows its noise from the pairs nearest to it in distance: few at the near end.
LIKE_PAIRS = (30, 200)
# What 32-bit values leave of a zero, as a share of a length, and of the largest eigenvalue.
ROUNDING = 1e-6


class Block(NamedTuple):
    """Measured values and fitted means from some vertices to more, of which they are the first.

    `sound` marks the measurements that the observation model believes.
    """

    measured: np.ndarray
    fitted: np.ndarray
    sound: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Those among the first vertices, with 0 for a gap."""
        return np.where(self.sound, self.measured - self.fitted, 0)[:, : len(self.fitted)]


class Broken(NamedTuple):
    """At each scale: how many pairs are longer than a detour, and by how much on average."""

    pairs: np.ndarray
    excess: np.ndarray


class Triangles:
    """Some pairs of each block, sorted into scales of distance, and their detours."""

    def __init__(self, blocks: list[Block], rng: np.random.Generator, invert: Callable) -> None:
        self._blocks, self._rng, self._invert = blocks, rng, invert
        self._pairs = [_some_pairs(block.sound, rng) for block in blocks]
        fitted, measured = (self._chosen([block[side] for block in blocks]) for side in (1, 0))
        count = int(np.clip(len(fitted) // PAIRS_PER_SCALE, 1, MOST_SCALES))
        distances, gaps = invert(fitted), measured - fitted
        edges = np.quantile(distances, np.linspace(0, 1, count + 1)[1:-1] ** 1.5)
        self._scale = np.unique(np.searchsorted(edges, distances), return_inverse=True)[1]
        self.sizes = np.bincount(self._scale)
        self.grid, self.squares, self._raw, centres = (
            np.bincount(self._scale, x) / self.sizes
            for x in (distances, (invert(measured) - distances) ** 2, gaps**2, gaps)
        )
        order = np.argsort(distances, kind="stable")
        self._residuals = (gaps - np.interp(distances, self.grid, centres))[order]
        self._places = [invert(block.fitted) for block in blocks]
        self._ranks = [np.searchsorted(distances[order], place) for place in self._places]

    @property
    def first(self) -> Block:
        """The first block, as distances."""
        measured, fitted, sound = self._blocks[0]
        return Block(self._invert(measured), self._invert(fitted), sound)

    def average(self, tables: list[np.ndarray]) -> np.ndarray:
        """Return the mean at each scale of something that each block has for every pair."""
        return np.bincount(self._scale, self._chosen(tables)) / self.sizes

    def _chosen(self, tables: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([table[at] for table, at in zip(tables, self._pairs, strict=True)])

    @cached_property
    def seen(self) -> Broken:
        """What the measurements break as they are."""
        return self.broken(0)

    def broken(self, side: int, *levels: np.ndarray | float, normal: bool = False) -> Broken:
        """Try the measurements (side 0) or the fit (1), with more noise at each of these `levels`.

        A level is a share of the residuals' variance. The noise has their shape, unless `normal`.
        """
        rounds = np.clip(SIMULATED_PAIRS // self.sizes.sum(), 1, MOST_REPEATS) if levels else 1
        count, total = np.zeros((2, len(self.sizes)))
        for _ in range(rounds):
            parts = []
            for at, block in enumerate(self._blocks):
                values = sum((self._noise(at, level, normal) for level in levels), block[side])
                lengths = np.where(block.sound, self._invert(values), np.inf)
                parts.append(_excess(lengths.astype("f4"), *self._pairs[at]))
            excess = np.concatenate(parts)
            count += np.bincount(self._scale, excess > 0)
            total += np.bincount(self._scale, excess)
        return Broken(count / rounds, total / np.maximum(count, 1))

    def _noise(self, block: int, level: np.ndarray | float, normal: bool) -> np.ndarray:
        ranks, last = self._ranks[block], len(self._residuals) - 1
        if normal:
            noise, variance = self._rng.standard_normal(ranks.shape), level * self._raw
        else:
            steps = np.clip(ranks, *LIKE_PAIRS) / 2 * self._rng.uniform(-1, 1, ranks.shape)
            drawn = last - np.abs(last - np.abs(ranks + steps.astype(int)))
            noise, variance = self._residuals[np.maximum(drawn, 0)], level + 0 * self._raw
        noise *= np.interp(self._places[block], self.grid, np.sqrt(variance))
        upper = np.triu(noise[:, : len(noise)])
        noise[:, : len(noise)] = upper + upper.T
        return noise


def _some_pairs(marked: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    u, v = np.nonzero(np.triu(marked[:, : len(marked)], 1))
    some = rng.permutation(len(u))[:PAIRS_PER_BLOCK]
    return u[some], v[some]


def _excess(lengths: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return by how much each pair is longer than its best detour; gaps are infinite."""
    excess = lengths[u, v] - (lengths[u] + lengths[v]).min(1)
    return np.where(excess > ROUNDING * np.abs(lengths[u, v]), excess, 0)
