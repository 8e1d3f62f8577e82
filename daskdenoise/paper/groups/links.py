"""Link averages of a stripe's vertices to many sets at once, and what chance would give."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.sparse import csc_array, csr_array

from daskdenoise.config.records import record
from daskdenoise.graph.tiles import SparseTile, Tile, self_pairs, with_values

# Sets x vertices: 1 for a member, or any weight.
Sets: TypeAlias = csr_array | np.ndarray


@record
class Chance:
    """The graph without groups: pair (u, v) has the mean ``mean * effects[u] * effects[v]``.

    `counts` says that no value is negative. Only then do the effects differ from 1, and the
    variance is taken to grow in proportion to the mean. An effect is drawn towards 1 with the
    weight of `prior` pairs.
    """

    mean: float
    variance: float
    effects: np.ndarray
    counts: bool
    prior: float = np.inf

    def without_effects(self) -> "Chance":
        return replace(self, effects=np.ones_like(self.effects), prior=np.inf)

    def contrast(self, inside: np.ndarray, between: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the threshold of the log likelihood ratio of two means.

        For a sum over so many pairs, that ratio is ``slope * (sum - threshold * pairs)``.
        """
        if not self.counts:
            return (inside - between) / self.variance, (inside + between) / 2
        between = max(between, 1e-3 * self.mean)
        inside = np.maximum(inside, 1.001 * between)
        ratio = np.log(inside / between)
        return ratio * self.mean / self.variance, (inside - between) / ratio


class Piece:
    """A tile as two matrices, sources x targets: the pairs' weights, and their weighted values.

    `measured` is None where every pair of different vertices has the weight 1.
    """

    def __init__(self, tile: Tile) -> None:
        self.sources, self.own = tile.sources, self_pairs(tile)
        self.values: Any = tile.values
        self.measured: Any = None
        if isinstance(tile, SparseTile):
            if tile.absent == "missing":
                weights = np.ones_like(tile.values.data) if tile.weights is None else tile.weights
                self.measured = with_values(tile.values, weights).T
                self.values = with_values(tile.values, weights * tile.values.data)
            self.values = self.values.T
        elif not tile.complete or len(self.own[0]) or tile.weights is not None:
            self.values = tile.to_array()
            gaps = np.isnan(self.values)
            self.values[gaps] = 0
            if tile.weights is not None:
                self.measured = np.where(gaps, np.float32(0), tile.weights)
                self.values *= self.measured
            elif np.count_nonzero(gaps) > len(self.own[0]):
                self.measured = (~gaps).astype(np.float32)

    def add_sums(self, sets: Sets, effects: np.ndarray, into: np.ndarray) -> None:
        """Add, as 2 x sets x targets, the sums of the values and of the sources' effects."""
        (sums, pairs), (sources, targets) = into, self.own
        part = sets if len(self.sources) == sets.shape[1] else sets[:, self.sources]
        if not isinstance(part, np.ndarray) and isinstance(self.values, csc_array):
            # SciPy would convert them for every product with sparse sets.
            self.values = self.values.tocsr()
            self.measured = None if self.measured is None else self.measured.tocsr()
        sums += _dense(part @ self.values)
        scaled: Any = part * effects[self.sources]
        if self.measured is not None:
            pairs += _dense(scaled @ self.measured)
            return
        pairs += scaled.sum(1)[:, None]
        if isinstance(scaled, np.ndarray):
            pairs[:, targets] -= scaled[:, sources]
        elif len(sources):
            selves = scaled.tocsc()[:, sources].tocoo()
            pairs[selves.row, targets[selves.col]] -= selves.data


class LinkSums:
    """Gathers `Piece.add_sums` over tiles that share so many targets."""

    def __init__(self, sets: Sets, effects: np.ndarray, targets: int) -> None:
        self._sets, self._effects = sets, effects.astype(np.float32)
        self._sums = np.zeros((2, sets.shape[0], targets), np.float32)

    def add(self, tile: Tile | Piece) -> None:
        piece = tile if isinstance(tile, Piece) else Piece(tile)
        piece.add_sums(self._sets, self._effects, self._sums)

    def finish(self) -> np.ndarray:
        np.maximum(self._sums[1], 0, out=self._sums[1])
        return self._sums


class Links:
    """The pairs of some `targets` with all vertices. `pieces` may read them afresh each time."""

    def __init__(self, targets: slice, pieces: Callable[[], Iterable[Piece]]) -> None:
        self.targets, self._pieces = targets, pieces

    def sums(self, sets: Sets, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, as sets x targets, the sums of the values and of the pairs' effects.

        Their ratio is the link average N_U(v), corrected for degree.
        """
        gatherer = LinkSums(sets, effects, len(effects[self.targets]))
        for piece in self._pieces():
            gatherer.add(piece)
        sums, pairs = gatherer.finish()
        pairs *= effects[self.targets]
        return sums, pairs

    def totals(self) -> np.ndarray:
        """Return each target's measured pairs, their sum and sum of squares, and the least."""
        parts = np.array(list(self._totals()), float)
        return np.vstack([parts[:, :3].sum(0), parts[:, 3].min(0)])

    def _totals(self) -> Iterator[list[np.ndarray]]:
        for piece in self._pieces():
            values = piece.values
            count = np.full(values.shape[1], len(piece.sources))
            count[piece.own[1]] -= 1
            count = count if piece.measured is None else piece.measured.sum(0)
            stored = values if isinstance(values, np.ndarray) else values.data
            least = np.full(len(count), stored.min(initial=0))
            if isinstance(values, np.ndarray):
                squares = np.einsum("uv,uv->v", values, values, dtype=float)
            else:
                squares = (values.astype(float) ** 2).sum(0)
            yield [count, values.sum(0, dtype=float), squares, least]


class Ask(Protocol):
    """Calls ``question(links, *arguments)`` on each stripe of a graph, and lists the replies."""

    def __call__(self, question: Callable[..., Any], *arguments: Any) -> list[Any]: ...


def in_memory(tile: Tile) -> Ask:
    """Ask a square tile whose vertices are numbered from 0. Its weights are not used."""
    pieces = [Piece(replace(tile, weights=None))]
    links = Links(slice(0, len(tile.targets)), lambda: pieces)
    return lambda question, *arguments: [question(links, *arguments)]


def chance_of(ask: Ask) -> Chance:
    count, total, squares, least = np.hstack(ask(Links.totals))
    pairs = max(count.sum(), 1)
    mean = total.sum() / pairs
    variance = max(squares.sum() / pairs - mean**2, 1e-12 * mean**2) or 1.0
    counts, prior = bool(least.min() >= 0 and mean > 0), np.inf
    if counts:
        # Each degree is drawn towards the mean, as far as noise explains their spread.
        seen, noise = count > 0, variance / mean**2
        spread = np.mean((total[seen] / (count[seen] * mean) - 1) ** 2 - noise / count[seen])
        prior = noise / spread if spread > 0 else np.inf
    effects = shrunk_effects(total, count, mean, prior)
    return Chance(float(mean), float(variance), effects, counts, float(prior))


def shrunk_effects(total: np.ndarray, pairs: np.ndarray, mean: float, prior: float) -> np.ndarray:
    """Return the effects of vertices whose values add up to `total` over so many `pairs`."""
    if np.isinf(prior):
        return np.ones(len(total), np.float32)
    return ((total / mean + prior) / (pairs + prior)).astype(np.float32)


def _dense(product: Any) -> np.ndarray:
    return product if isinstance(product, np.ndarray) else product.toarray()
