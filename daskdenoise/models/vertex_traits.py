"""The traits of vertices, from their residuals: of the sample's, and of those that are placed."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.pairs import Pairs, join_pairs, pair_keys, thinning
from daskdenoise.graph.tiles import DenseTile, Tile
from daskdenoise.models.blend import PLACING_ROUNDS, Blend
from daskdenoise.observation.model import Observation
from daskdenoise.observation.odd_vertices import NEARLY_ALL, beyond, judged
from daskdenoise.observation.traits import Traits
from daskdenoise.observation.vertex_noise import Residuals, learn_noisiness, noisiness_of_new

# These give a vertex's variance to within a fifth.
PAIRS_PER_VERTEX = 64
PARTNERS = 600  # They are drawn from among at least this many, which saves going through all.
# A fit's error inflates a held-out residual's variance by this factor at most.
MOST_INFLATION = 6.0
# The extent of the space is taken among this many vertices.
SPANNING_VERTICES = 100
ANCHORS = 7  # A source's level is its median distance from this many of them.
# A remote vertex is first drawn in until its median distance is this share of the extent.
DRAWN_IN = 0.7


def from_folds(
    train: Tile,
    counts: np.ndarray,
    folds: list[tuple[Blend, Pairs]],
    observation: Observation,
    used: Traits,
) -> Traits:
    """Return the sample's traits. The folds' fits were weighted by the `used` ones.

    A pair that any fold held out is judged there, and any other by the first fit, to `train`.
    At leverage h, the variance of the former is over ``1 - h``, and that of the latter times it.
    """
    blend, n = folds[0][0], len(train.targets)
    held = join_pairs([pairs for _, pairs in folds])
    unseen = np.concatenate([fit.expected_pairs(pairs.u, pairs.v) for fit, pairs in folds])
    shifts = (rng := stream(0, "partners")).random(n)
    if counts.min() > PARTNERS:
        train = train.take(np.flatnonzero(rng.random(n) < PARTNERS / counts.min()))
    seen = _some_pairs(train, observation, shifts)
    if not (len(held.u) and len(seen.u)):
        return used
    fitted = blend.expected_pairs(seen.u, seen.v)
    outside, inside = (np.median(np.abs(x)) for x in (held.values - unseen, seen.values - fitted))
    left = ~np.isin(pair_keys(seen.u, seen.v, n), pair_keys(held.u, held.v, n))
    held, unseen = held.take(plain := observation.unbounded(held)), unseen[plain]
    pairs = join_pairs([seen.take(left), held, replace(held, u=held.v, v=held.u)])
    means = np.concatenate([fitted[left], unseen, unseen])
    totals = np.maximum(counts * replace(blend, traits=used).exposure / blend.exposure, 1e-9)
    # A pair's leverage is about its weight over those of its vertices' pairs in all.
    pull = (1 / totals[pairs.u] + 1 / totals[pairs.v]) / used.factors(pairs.u, pairs.v)
    inflation = np.clip(
        1 + (outside / (inside + 1e-300) - 1) * pull / np.median(pull), 1, MOST_INFLATION
    )
    inflation[: left.sum()] **= -1
    order = np.argsort(pairs.u, kind="stable")
    pairs, means = pairs.take(order), means[order]
    residuals = _residuals(pairs, means, observation, inflation[order])
    noisiness, prior = learn_noisiness(residuals, n)
    return _judged(noisiness, residuals, means, blend, observation, Traits.alike(n, prior))


def placed(
    known: Blend,
    tile: Tile,
    observation: Observation,
    distances: bool,
    rounds: int = PLACING_ROUNDS,
) -> Blend:
    """Return the model of a tile's new targets, with their traits. `distances` may be remote."""
    count, prior = len(tile.targets), known.vertices.prior
    distances = distances and not known.has_effects
    if known.traits is None or not (prior or distances):
        return known.place(tile, observation, rounds=rounds)
    after, traits = replace(tile, targets=known.n + np.arange(count)), Traits.alike(count, prior)
    pairs = _some_pairs(after, observation, np.full(count, 0.5))  # The same in any stripe.
    pairs = replace(pairs, u=pairs.u - known.n)
    extent, levels = _extent(known, tile.sources) if distances else (0.0, np.zeros(0))
    if extent and (remote := beyond(after, extent, levels)).any():
        level = _medians(pairs.u, pairs.values - known.vertices.remoteness[pairs.v], count)
        traits = replace(traits, remoteness=remote * np.maximum(level - DRAWN_IN * extent, 0))
    model = known.place(tile, observation, rounds=rounds, traits=traits)
    both = known.join([model])
    means = both.expected_pairs(pairs.u + known.n, pairs.v)
    if traits.has_remote:
        short = remote * _medians(pairs.u, pairs.values - means, count)
        traits = replace(traits, remoteness=traits.remoteness + short)
        means = means + short[pairs.u]
    if prior is not None and len(means):
        residuals = _residuals(pairs, means, observation)
        noisiness = noisiness_of_new(residuals, known.vertices.noisiness, prior, count)
        traits = _judged(noisiness, residuals, means, both, observation, traits, known.n)
    return replace(model, traits=traits)


def _judged(
    noisiness: np.ndarray,
    residuals: Residuals,
    means: np.ndarray,
    blend: Blend,
    observation: Observation,
    traits: Traits,
    first: int = 0,
) -> Traits:
    """The residuals' owners are the blend's vertices from the `first` on."""
    if blend.has_effects:
        means = blend.closeness_pairs(first + residuals.owner, residuals.partner)
    partners, nearest = noisiness, None
    if first:
        known = np.arange(first)[thinning(first, SPANNING_VERTICES)]
        partners, nearest = blend.vertices.noisiness, blend.closeness_pairs(known, known).max()
    noise, doubted = judged(
        noisiness, partners, residuals, means, blend.closeness_pairs, observation, nearest
    )
    remote = traits.remoteness > 0
    noise = np.where(remote, noisiness, noise).astype(np.float32)
    return replace(traits, noisiness=noise, doubted=doubted & ~remote)


def _residuals(
    pairs: Pairs, means: np.ndarray, observation: Observation, inflation: np.ndarray | float = 1.0
) -> Residuals:
    noise = observation.noise
    variance = inflation * noise.pair_variance(means) / (noise.precision(pairs.weights) + 1e-30)
    gaps = pairs.values - means
    gaps = np.copysign(np.maximum(np.abs(gaps), noise.values.step / 12**0.5), gaps)
    return Residuals(pairs.u, pairs.v, gaps, variance + 0 * gaps, noise.values.spread)


def _some_pairs(tile: Tile, observation: Observation, shifts: np.ndarray) -> Pairs:
    """Return about `PAIRS_PER_VERTEX` uncensored pairs of each target u, sorted by it.

    They are evenly spread over its pairs, from its share `shifts` of the first step on.
    """
    if isinstance(tile, DenseTile) and tile.complete:
        tile = tile.take(tile.sources[thinning(len(tile.sources), 2 * PAIRS_PER_VERTEX)])
    tile = observation.uncensored(tile)
    sparse = tile.to_sparse("missing") if isinstance(tile, DenseTile) else tile
    counts, starts = np.diff(sparse.values.indptr), sparse.values.indptr[:-1]
    taken = np.minimum(counts, PAIRS_PER_VERTEX)
    u = np.repeat(np.arange(len(counts)), taken)
    rank = np.arange(len(u)) - np.repeat(np.cumsum(taken) - taken, taken)
    at = starts[u] + ((rank + shifts[u]) * counts[u] / taken[u]).astype(int)
    weights = None if sparse.weights is None else sparse.weights[at]
    v, values = tile.sources[sparse.values.indices[at]], sparse.values.data[at].astype(float)
    return Pairs(tile.targets[u], v, values, np.ones(len(u)), weights)


def _medians(owner: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return each owner's median; the owners are sorted."""
    ends = np.searchsorted(owner, np.arange(count + 1))
    ordered = np.append(values[np.lexsort((values, owner))], 0)
    return np.where(np.diff(ends) > 0, ordered[(ends[:-1] + ends[1:]) // 2], 0)


def _extent(blend: Blend, sources: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the extent of the space, and the median distance of each source from some others."""
    usable = np.flatnonzero(blend.lead.placed & ~blend.vertices.apart)
    some = usable[thinning(len(usable), SPANNING_VERTICES)]
    levels = np.median(blend.closeness(sources, some[thinning(len(some), ANCHORS)]), axis=1)
    return float(np.quantile(blend.closeness(some, some), NEARLY_ALL)), levels
