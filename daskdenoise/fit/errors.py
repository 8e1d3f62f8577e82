"""Standard errors of distances, from how much they move when the fit is made differently."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from daskdenoise.graph.tile_statistics import take_census
from daskdenoise.graph.tiles import Tile
from daskdenoise.metric.chaining import Chain, chain_table
from daskdenoise.metric.uncertainty import Uncertainty, binned
from daskdenoise.models.blend import Blend
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.registry import FAMILIES
from daskdenoise.observation.model import Observation

MODELS_COMPARED, REFITTING_ROUNDS = 4, 3
# Refits against fixed sources miss their share of the noise. This factor gives nominal 90%
# intervals about that coverage on the simulator's spaces.
SAMPLING = 1.15
# A random fit with no twin to compare has a bias about as large as its variance, or it would not
# have been chosen.
LONE = 1.0
# Chains are made again with hops this much shorter, which shows part of the bias of their hops;
# the factor allows for the rest.
SHORTER_HOPS, CHAINING = 0.75, 1.15
# A chain that shorter hops break takes a detour, which counts for at most this share of it.
LONGEST_MOVE = 0.5
# A fit that blurs gives a vertex a distance to itself. Pairs are taken to be off by `BLUR` times
# that distance, fading out between these multiples of it, but by no more than the residuals there.
BLURRED = np.array([1.0, 3.0])
BLUR = 0.6
MAX_VERTICES_COMPARED = 1500  # Keeps the search for shared misses under a second.
NEIGHBOURS_PER_VERTEX = 4
SIGNIFICANCE_Z = 2.0


def from_refits(
    estimate: Estimate,
    observation: Observation,
    tile: Tile,
    sampled: np.ndarray,
    pairs: np.ndarray,
    rng: np.random.Generator,
) -> Uncertainty:
    """Compare a calibration sample's distances from two halves of its pairs, and between models.

    The `tile` holds that sample's pairs with the `sampled` vertices, and `pairs` counts what each
    vertex of the graph has to go on. Each half has twice the variance of the whole, so their
    difference has four times it.
    """
    some, upper = sampled[tile.targets], np.triu_indices(len(tile.targets), 1)
    local, order = np.arange(len(some)), rng.permutation(tile.sources)
    few = replace(estimate, model=estimate.model.thinned())
    known = few.model.take(sampled)

    def among(whole: Estimate, model: Blend) -> np.ndarray:
        return whole.of_others(model).distances(local, local)[upper]

    def from_half(sources: np.ndarray) -> np.ndarray:
        half, start = tile.take(np.sort(sources)), known.take(tile.targets)
        return among(few, known.place(half, observation, start, REFITTING_ROUNDS))

    first, second = from_half(order[::2]), from_half(order[1::2])
    size = estimate.model.exposure
    seen = 1 / np.maximum(take_census(tile).counts[0] * size[some], 1e-9)
    sampling = (first - second) ** 2 / 4 / (seen[:, None] + seen)[upper]
    modelling, centres = np.zeros(len(first)), []
    for share, models in estimate.model.families().values():
        alone = [replace(estimate, model=Blend.of(model)) for model in models[:MODELS_COMPARED]]
        found = [among(one, one.model.take(some)) for one in alone]
        gaps = [(a - b) ** 2 / 2 for a, b in combinations(found, 2)]
        if other := models[0].redrawn(rng):
            drawn = replace(estimate, model=Blend.of(other))
            gaps.append((among(drawn, drawn.model.take(some)) - found[0]) ** 2)
        modelling += share * np.mean(gaps, axis=0) if gaps else 0
        if not gaps and FAMILIES[models[0].family].random:
            sampling *= 1 + share * LONE
        centres.append((share, np.mean(found, axis=0)))
    modelling += sum(a * b * (x - y) ** 2 for (a, x), (b, y) in combinations(centres, 2))
    grid, sampling, modelling = binned((first + second) / 2, sampling, modelling)
    if estimate.curve is None and not observation.knee:
        shared = _shared_misses(
            estimate, observation, tile.take(np.sort(order[:MAX_VERTICES_COMPARED])), sampled
        )
        modelling = np.maximum(modelling, np.interp(grid, *shared))
    if estimate.chain is not None:
        modelling += _chaining(estimate, estimate.chain, grid)
    errors = Uncertainty(grid, SAMPLING * sampling, modelling, 1 / np.maximum(pairs * size, 1e-9))
    blur = 0 if estimate.model.geometry else np.median(np.diag(estimate.direct(some, some)))
    blur *= blur < np.median(first) / 2  # Or else no pair is near, and there is nothing to blur.
    most = np.inf if estimate.curve else float(observation.noise.pair_variance(np.array(blur)))
    blurred = np.array([min((BLUR * blur) ** 2, most), 0])
    return errors.widened(blur * BLURRED, blurred) if blur else errors


def _shared_misses(
    estimate: Estimate, observation: Observation, tile: Tile, sampled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return distances, and there the part of the squared residuals that neighbours have in common.

    Every refit of a model misses in the same way. Neighbours share that miss, but no noise.
    """
    sources, targets = sampled[tile.sources], sampled[tile.targets]
    tile = tile.take(tile.sources[estimate.model.vertices.typical[sources]])
    sources, tile = sampled[tile.sources], observation.uncensored(tile.to_dense())
    means = estimate.model.expected(sources, targets)
    gaps = tile.to_array() - means
    sound = ~np.isnan(gaps) & (observation.is_inlier(np.nan_to_num(gaps), means, tile.weights))
    gaps, between = np.where(sound, gaps, 0), estimate.model.closeness(sources, sources)
    np.fill_diagonal(between, np.inf)
    count = min(NEIGHBOURS_PER_VERTEX, len(sources) - 1)
    nearest = np.argpartition(between, count, axis=1)[:, :count]
    counts = sound[nearest].sum(1)
    usable = sound & (counts > 0)
    products = gaps[usable] * gaps[nearest].sum(1)[usable] / counts[usable]
    grid = binned(means[usable])[0]
    scale = np.searchsorted((grid[1:] + grid[:-1]) / 2, means[usable])
    total, squares, size = (np.bincount(scale, x, len(grid)) for x in (products, products**2, None))
    return grid, (total - SIGNIFICANCE_Z * np.sqrt(squares)) / np.maximum(size, 1)


def _chaining(estimate: Estimate, chain: Chain, grid: np.ndarray) -> np.ndarray:
    """Return the mean square by which chains move, with shorter hops or from one model alone."""
    moves, alone = [], replace(estimate, model=estimate.model.thinned(-1))
    for fit, reach in ((estimate, SHORTER_HOPS * chain.reach), (alone, chain.reach)):
        other, part = chain_table(fit.direct(chain.landmarks, chain.landmarks), reach)
        joined = part[:, None] == part
        moved = np.minimum(np.abs(other - chain.table), LONGEST_MOVE * chain.table)
        moves.append(np.interp(grid, *binned(chain.table[joined], moved[joined] ** 2)))
    return CHAINING * np.max(moves, axis=0)
