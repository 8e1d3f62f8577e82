"""The fit beside the sample's measurements, from the nearest pairs to the farthest."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import Settings
from daskdenoise.fit import noise_share
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.belief import belief_from
from daskdenoise.fit.detail import Keeping
from daskdenoise.fit.noise_share import HeldOut
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.fit.triangles import Block
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import DenseTile, Tile
from daskdenoise.metric.uncertainty import binned
from daskdenoise.models.blend import Blend
from daskdenoise.observation.vetting import is_structured

# The block of random vertices has so many, and so many detours for each pair if it can.
RANDOM, DETOURS, MOST_COLUMNS = 120, 160, 2000
# So many blocks of neighbours, each with so many vertices if all pairs are measured.
NEIGHBOURHOODS, NEIGHBOURS, MOST_NEIGHBOURS = 6, 36, 160
# Held-out pairs whose residuals are compared with those of the last fit.
COMPARED_PAIRS = 30_000
# Fewer vertices than this are one neighbourhood already.
FEWEST_FOR_PATCHES = 100
# A fit this close shows that the input is exact, but for its 32 bits.
ROUNDING = 1e-5
# Where noise is in proportion to distance, its share at the near end is cut to no less than this.
BLURRED = 0.45
# A pair is far from this share of the mean distance on.
FAR = 0.6
# With more noise than this in the fit, over the residuals' squares, a vertex's pairs share their
# errors. Patches are judged on held-out pairs, and would follow those errors.
SHARED = 0.15


def examined(
    answer: Answer, sample: Sample, settings: Settings, folds: list[tuple[Blend, Pairs]]
) -> tuple[Answer, bool]:
    """Return the answer with what to keep of a measurement, and whether patches may gain."""
    observation, tile = answer.observation, sample.tile()
    plain = (
        answer.estimate.model.lead.effects == "none"
        and observation.gain == 1 == answer.estimate.stretch
    )
    single = plain and not sample.values.sparse_counts and not observation.knee
    if not (settings.polish and (single or sample.replicates or settings.exact is True)):
        return answer, False
    rng, estimate = stream(sample.seed, "triangles"), answer.estimate
    if settings.learns_link and estimate.curve and not estimate.model.has_lengths:
        answer = replace(
            answer, estimate=replace(estimate, curve=_stretched(estimate.curve, sample))
        )
    chosen = _vertices(answer, sample, rng)
    blocks = [_block(answer, sample, tile, *vertices) for vertices in chosen]
    if belief := belief_from(blocks) if settings.identity else None:
        blocks = [b._replace(sound=b.sound | belief.holds(b.measured, b.fitted)) for b in blocks]
    keeping = noise_share.judge(
        blocks,
        _held_out(answer, sample, settings, [] if sample.replicates else folds),
        rng,
        settings.exact is False,
        curve.invert if (curve := answer.estimate.curve) else np.asarray,
        not estimate.model.has_lengths,
    )
    errors, keeping = answer.uncertainty, replace(keeping, belief=belief)
    if settings.identity and observation.noise.is_proportional() and not estimate.model.has_lengths:
        # What is left of such noise at distance 0 is more likely the fit's blur.
        growing = 1 - observation.noise.terms[0] / observation.noise.pair_variance(
            keeping.distances
        )
        keeping = replace(keeping, noise=np.clip(growing, BLURRED * keeping.noise, keeping.noise))
    shared = False
    if sample.replicates:
        keeping, passed = _by_replicates(answer, sample, chosen, keeping)
        errors = errors.widened(keeping.distances, passed * keeping.squares)
        shared = np.median(passed) > SHARED
    rounding = keeping.squares.max() < (ROUNDING * keeping.distances[-1]) ** 2
    if settings.exact is True or (rounding and sample.n == answer.n):
        keeping = replace(keeping, noise=0 * keeping.noise, unsure=False)
    errors = errors.widened(keeping.distances, keeping.misfit)
    if settings.space != "auto" or not (single or settings.exact is True):
        return replace(answer, uncertainty=errors), False
    structured = sum(is_structured(block.residuals) for block in blocks[1:]) > 1
    patchy = settings.identity and sample.n >= FEWEST_FOR_PATCHES
    patchy = patchy and not (settings.probes or shared)
    patchy = patchy and not (keeping.noise.max() == 0 and sample.share > 0.99)  # Nothing to mend.
    patchy = patchy and bool(
        structured or keeping.matters[:2].any() or observation.noise.is_proportional()
    )
    return replace(answer, uncertainty=errors, keeping=keeping), patchy


def _held_out(
    answer: Answer, sample: Sample, settings: Settings, folds: list[tuple[Blend, Pairs]]
) -> HeldOut:
    estimate, observation, columns = answer.estimate, answer.observation, [np.zeros((3, 0))]
    for blend, held in folds:
        held = held.thinned(COMPARED_PAIRS)
        unseen = replace(blend, sharpening=estimate.model.sharpening).expected_pairs(held.u, held.v)
        seen = estimate.model.expected_pairs(sample.vertices[held.u], sample.vertices[held.v])
        before, after = held.values - unseen, held.values - seen
        sound = observation.unbounded(held) & (
            observation.trust(before, unseen, held.weights) > 0.5
        )
        columns.append(np.array([estimate.invert(seen), before, after])[:, sound])
    share = 1 if settings.probes else sample.n / answer.n
    distances, before, after = np.hstack(columns)
    # The folds had only the sample's pairs, and so missed by more than the whole graph's would.
    return HeldOut(distances, after + (before - after) * (share) ** 0.5, after)


def _stretched(curve: Curve, sample: Sample) -> Curve:
    """Return a learnt link that reaches all the values, so that inverting it keeps their order."""
    (low, high), step = sample.values.fence, 1e-3 * curve.distances[-1]
    margin = 1e-3 * sample.values.spread
    ends = max(high, curve.values[0] + margin), min(low, curve.values[-1] - margin)
    distances = np.concatenate([[0], step + curve.distances, [curve.distances[-1] + 2 * step]])
    return Curve(distances, np.concatenate([ends[:1], curve.values, ends[1:]]))


def _vertices(
    answer: Answer, sample: Sample, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the first vertices of each block, and its others: random ones, then neighbourhoods."""
    usable = rng.permutation(
        np.flatnonzero((sample.counts > 0) & answer.estimate.model.lead.placed[sample.vertices])
    )
    count = min(round(RANDOM / sample.seen**0.5), 4 * RANDOM)
    chosen = [(usable[:count], usable[count : min(round(DETOURS / sample.seen**2), MOST_COLUMNS)])]
    size = min(round(NEIGHBOURS / sample.seen**0.5), MOST_NEIGHBOURS)
    if len(usable) > 2 * size:
        near = answer.estimate.distances(
            sample.vertices[usable[:NEIGHBOURHOODS]], sample.vertices[usable]
        )
        chosen += [
            (usable[np.argsort(row.astype("f4"), kind="stable")[:size]], usable[:0]) for row in near
        ]
    return [(np.sort(first), np.sort(others)) for first, others in chosen]


def _block(
    answer: Answer, sample: Sample, tile: Tile, first: np.ndarray, others: np.ndarray
) -> Block:
    columns, observation = np.append(first, others), answer.observation
    part, order = tile.take(first, np.sort(columns)), np.argsort(np.argsort(columns))
    part = observation.uncensored(part if isinstance(part, DenseTile) else part.to_dense())
    values = part.to_array()[:, order].astype(float)
    means = answer.estimate.model.expected(sample.vertices[first], sample.vertices[columns])
    weights = None if part.weights is None else part.weights[:, order]
    sound = ~np.isnan(values) & (
        observation.trust(np.nan_to_num(values - means), means, weights) > 0.5
    )
    return Block(values, means, sound)


def _by_replicates(
    answer: Answer, sample: Sample, chosen: list[tuple[np.ndarray, np.ndarray]], keeping: Keeping
) -> tuple[Keeping, np.ndarray]:
    """Return what to keep, and the noise that passed into the fit, over the residuals' squares."""
    grid, variances = _between_replicates(answer, sample, chosen)
    noise = np.interp(keeping.distances, grid, variances) / (keeping.squares + 1e-300)
    blend = answer.estimate.model
    # Where part of the fit is shrunk away as noise, the part that stays is as much in doubt.
    shrunk = sum(s for one, s in zip(blend.models, blend.shares, strict=True) if not one.can_lead)
    passed = np.maximum(noise - 1, shrunk * (1 - shrunk) * noise)
    return replace(keeping, noise=np.minimum(noise, 1), unsure=False), passed


def _between_replicates(
    answer: Answer, sample: Sample, chosen: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Return distances, and there the variance that the replicates' scatter gives a distance."""
    assert sample.replicates is not None
    u, v = np.hstack([first[np.array(np.triu_indices(len(first), 1))] for first, _ in chosen])
    estimate, observation = answer.estimate, answer.observation
    deviations = np.sqrt(sample.replicates.variances(u, v)) * observation.gain
    means = estimate.model.expected_pairs(sample.vertices[u], sample.vertices[v])
    if observation.knee:
        deviations /= observation.knee * np.exp(means)
    if estimate.curve is not None:
        deviations = (estimate.invert(means + deviations) - estimate.invert(means - deviations)) / 2
    known = ~np.isnan(deviations)
    return binned(estimate.invert(means)[known], deviations[known] ** 2)


def vouched(answer: Answer, surprising: list[np.ndarray]) -> np.ndarray:
    """Mark the pairs, measured far nearer than they are fitted, that the fit has misplaced.

    That needs a scale at which measurements beat the fit. Junk lands there too, but from pairs at
    any distance, most of which are far; a fit misplaces pairs by less. A heavy tail of noise lands
    there as well, and gives itself away by reaching below zero.
    """
    (u, v, measured, _, values), estimate = surprising, answer.estimate
    if answer.keeping is None or not len(u):
        return np.zeros(len(u), bool)
    fitted, blur = (estimate.invert(estimate.model.expected_pairs(u, end)) for end in (v, u))
    sharp = answer.keeping.kept(measured) > 0.5
    far = fitted > FAR * estimate.invert(np.array(answer.observation.noise.values.mean))
    # A zero between vertices that the fit cannot tell apart is a duplicate.
    same = (values == 0) & (fitted < blur + 3 * answer.uncertainty.pairs(u, v, fitted))
    negative = (values < 0) & (estimate.curve is None)
    bad, sharp = np.sum(sharp & (far | negative)), sharp & ~negative
    return (sharp & (2 * bad <= sharp.sum())) | (same & (estimate.curve is None))
