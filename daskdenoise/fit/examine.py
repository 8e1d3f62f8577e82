"""The finished fit beside the sample: the account of noise, and whether patches may gain."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import Settings
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.calibration import SLIGHT_LEVERAGE, HeldOut, as_block, calibrate, missed_detail
from daskdenoise.fit.far_values import far_values
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.graph.pairs import Pairs
from daskdenoise.metric.uncertainty import Uncertainty, binned
from daskdenoise.models.blend import Blend
from daskdenoise.observation.account import Compared, NoiseAccount
from daskdenoise.observation.evidence import fresh_noise
from daskdenoise.observation.vetting import is_structured
from daskdenoise.pairs.review import compare
from daskdenoise.pairs.rule import Rule

# The sizes of the blocks where all pairs are measured. They grow where fewer are.
RANDOM_VERTICES = 120
DETOURS_PER_PAIR = 160
MOST_COLUMNS = 2000
NEIGHBOURHOODS = 6
NEIGHBOURS = (36, 160)
COMPARED_PAIRS = 30_000
# Fewer vertices than this are one neighbourhood already.
FEWEST_FOR_PATCHES = 100
# With more noise than this in the fit, over the residuals' squares, a vertex's pairs share their
# errors. Patches are judged on held-out pairs, and would follow those errors.
SHARED = 0.15
FEW_PAIRS = 60  # For each vertex.
NEAR_QUANTILES = (0.1, 0.3)


# A block's first vertices, and its others, as places in the sample.
Vertices: TypeAlias = tuple[np.ndarray, np.ndarray]


class Examined(NamedTuple):
    """`leverage` is tabulated at the account's distances. `noise` is a usual pair's variance."""

    answer: Answer
    leverage: np.ndarray
    noise: float
    patchy: bool


def examine(
    answer: Answer,
    sample: Sample,
    settings: Settings,
    folds: list[tuple[Blend, Pairs]],
    chosen: list[Vertices] | None = None,
) -> Examined:
    """The account is drawn up from the `chosen` blocks, if they are given."""
    observation, values = answer.observation, sample.values
    insisted = settings.exact is True or settings.noise is not None
    if not settings.polish or observation.gain != 1 or (values.top and not insisted):
        # One edge, or one value of a thinned graph, says next to nothing by itself.
        plain = NoiseAccount.all_noise("counts" if values.top else "none")
        return Examined(replace(answer, noise=plain), np.zeros(1), observation.noise.average, False)
    rng, estimate = stream(sample.seed, "triangles"), answer.estimate
    if settings.learns_link and estimate.curve and not estimate.model.geometry:
        estimate = replace(estimate, curve=_reaching_all(estimate.curve, sample))
    rule = Rule(estimate, observation, NoiseAccount.all_noise("triangles"))
    compared = [_block(rule, sample, *one) for one in chosen or choose_blocks(rule, sample, rng)]
    blocks = [as_block(pairs, rule) for pairs in compared]
    sound = compared[0].take(blocks[0].sound)

    rule = rule.knowing(
        **fresh_noise(sound, observation, settings, sample.weight, bool(sample.replicates))
    )
    held = _held_out(rule, sample, settings, [] if sample.replicates else folds)
    account = calibrate(compared, rule, held, settings, rng)
    rule = replace(rule, account=account).knowing(zeros=_zeros(compared, sample, settings))
    if settings.exact == "auto" and not values.sparse_counts:
        rule = rule.knowing(outliers=far_values(rule, sample, rng, settings.learns_link))

    leverage = held.leverage(account.distances)
    missed = missed_detail(compared, rule, 0.0 if estimate.model.geometry else leverage)
    errors, shared = answer.uncertainty.widened(*missed), False
    if account.evidence == "stated" and account.fresh and not sample.replicates:
        errors = _within_risk(errors, sound, rule, leverage)
    if sample.replicates and account.fresh:
        grid, passed, squares = _passed_into_fit(sound, rule)
        errors, shared = errors.widened(grid, passed), np.mean(passed > SHARED * squares) > 0.5
    rule = rule.knowing(reach=_reach(rule, settings))
    few = np.median(sample.counts) < FEW_PAIRS and len(held.distances)
    if settings.identity and settings.exact == "auto" and few:
        rule = _hedged(rule, held)
    able = may_patch(rule, sample, settings) and not shared
    imperfect = account.fresh or account.unexplained.any() or sample.share < 0.99
    patchy = (able and imperfect) and (
        account.detail[:2].any()
        or observation.noise.is_proportional()
        or sum(is_structured(block.residuals) for block in blocks[1:]) > 1
    )
    parts = rule.account.variances(sound, estimate.invert(sound.closeness), observation)
    noise = float(np.sum(parts[1:]) / max(len(sound.values), 1))
    answer = replace(answer, estimate=estimate, uncertainty=errors, noise=rule.account)
    return Examined(answer, leverage, noise, bool(patchy))


def may_patch(rule: Rule, sample: Sample, settings: Settings) -> bool:
    able = settings.identity and rule.account.reach > 0 and sample.n >= FEWEST_FOR_PATCHES
    return able and not (settings.probes or rule.estimate.model.has_effects)


def _hedged(rule: Rule, held: HeldOut) -> Rule:
    """Give near values at least the weight h^2, at the fit's leverage h.

    Every fit errs most there, and where pairs are few nothing shows that. If all is noise, this
    raises their variance by the share ``h^3 (1 - h)`` only.
    """
    near = tuple(np.quantile(held.distances, NEAR_QUANTILES).tolist())
    leverage = float(held.leverage(np.array(near))[0])
    return (
        rule.knowing(near=near, least_weight=leverage**2) if leverage**2 > SLIGHT_LEVERAGE else rule
    )


def _zeros(compared: list[Compared], sample: Sample, settings: Settings) -> str:
    """Among distances that hardly ever repeat, a value of exactly 0 is no accident of rounding."""
    if sample.values.sparse_counts and settings.exact is not True:
        return "silent"
    values = compared[0].values[~np.isnan(compared[0].values)]
    continuous = len(np.unique(values)) > len(values) / 4
    found = any((pairs.values == 0).any() for pairs in compared)
    return "exact" if settings.identity and continuous and found else "noisy"


def _reach(rule: Rule, settings: Settings) -> float:
    """An imposed geometry must hold, and values that chose their own pairs are too small."""
    if settings.space != "auto" or rule.estimate.stretch != 1:
        return 0.0
    chain, linked = rule.estimate.chain, not (settings.identity or settings.exact is True)
    return chain.reach if chain and linked else np.inf


def _within_risk(
    errors: Uncertainty, pairs: Compared, rule: Rule, leverage: np.ndarray
) -> Uncertainty:
    """Narrow the errors to Stein's unbiased estimate of the fit's risk, plus its standard error.

    At leverage h and known noise, that is ``residual^2 - noise + 2 h noise``.
    """
    fitted, noise, squares = _as_distances(pairs, rule)
    own = np.interp(fitted, rule.account.distances, leverage) * noise
    risk = max(np.mean(squares - noise + 2 * own), own.mean()) + squares.std() / len(own) ** 0.5
    usual = np.argsort(errors.inverse_degree)[[len(errors.inverse_degree) // 2]]
    share = min(1, risk / (np.mean(errors.stderr(usual, usual, fitted) ** 2) + 1e-300))
    return errors.times(share)


def _as_distances(pairs: Compared, rule: Rule) -> tuple[np.ndarray, ...]:
    """Return the fitted distances, and in their units the fresh variance and squared residuals."""
    assert rule.account.fresh is not None
    noise = np.sqrt(rule.account.fresh.variance(pairs, rule.observation))
    parts = (
        rule.as_distance(x, pairs, pairs.closeness) for x in (noise, pairs.values - pairs.means)
    )
    return rule.estimate.invert(pairs.closeness), *(part**2 for part in parts)


def _passed_into_fit(pairs: Compared, rule: Rule) -> tuple[np.ndarray, ...]:
    """Return distances, the replicates' variance that residuals do not show, and what they show.

    Where part of the fit is shrunk away as noise, the part that stays is as much in doubt.
    """
    blend = rule.estimate.model
    shrunk = sum(s for one, s in zip(blend.models, blend.shares, strict=True) if not one.can_lead)
    grid, noise, squares = binned(*_as_distances(pairs, rule))
    return grid, np.maximum(noise - squares, shrunk * (1 - shrunk) * noise), squares


def _held_out(
    rule: Rule, sample: Sample, settings: Settings, folds: list[tuple[Blend, Pairs]]
) -> HeldOut:
    model, observation, columns = rule.estimate.model, rule.observation, [np.zeros((3, 0))]
    traits = model.vertices.take(sample.vertices)
    for blend, held in folds:
        held = traits.weighted(held.take(traits.typical[held.u] & traits.typical[held.v]))
        held = held.thinned(COMPARED_PAIRS)
        ends = sample.vertices[held.u], sample.vertices[held.v]
        unseen = replace(blend, sharpening=model.sharpening).expected_pairs(held.u, held.v)
        before, after = held.values - unseen, held.values - model.expected_pairs(*ends)
        sound = observation.unbounded(held) & (observation.is_inlier(before, unseen, held.weights))
        distances = rule.estimate.invert(model.closeness_pairs(*ends))
        columns.append(np.array([distances, before, after])[:, sound])
    share = 1 if settings.probes else sample.n / np.count_nonzero(model.vertices.remoteness == 0)
    distances, before, after = np.hstack(columns)
    # The folds had only the sample's pairs, and so missed by more than the whole graph's would.
    return HeldOut(distances, after + (before - after) * share**0.5, after)


def _reaching_all(curve: Curve, sample: Sample) -> Curve:
    """Return a learnt link that reaches all the values, so that inverting it keeps their order."""
    (low, high), step = sample.values.fence, 1e-3 * curve.distances[-1]
    largest = np.clip(sample.some_pairs().values.max(), high, high + 2 * (high - low))
    margin = 1e-3 * sample.values.spread
    ends = max(largest, curve.values[0] + margin), min(low, curve.values[-1] - margin)
    distances = np.concatenate([[0], step + curve.distances, [curve.distances[-1] + 2 * step]])
    return Curve(distances, np.concatenate([ends[:1], curve.values, ends[1:]]))


def choose_blocks(rule: Rule, sample: Sample, rng: np.random.Generator) -> list[Vertices]:
    """Return a block of random vertices, and then some neighbourhoods."""
    estimate, vertices = rule.estimate, sample.vertices
    typical = estimate.model.lead.placed & estimate.model.vertices.typical
    usable = np.flatnonzero((sample.counts > 0) & typical[vertices])
    usable = rng.permutation(usable)
    count = min(round(RANDOM_VERTICES / sample.seen**0.5), 4 * RANDOM_VERTICES)
    columns = min(round(DETOURS_PER_PAIR / sample.seen**2), MOST_COLUMNS)
    chosen = [(usable[:count], usable[count:columns])]
    size = min(round(NEIGHBOURS[0] / sample.seen**0.5), NEIGHBOURS[1])
    if len(usable) > 2 * size:
        for row in estimate.distances(vertices[usable[:NEIGHBOURHOODS]], vertices[usable]):
            chosen.append((usable[np.argsort(row.astype("f4"), kind="stable")[:size]], usable[:0]))
    return [(np.sort(first), np.sort(others)) for first, others in chosen]


def _block(rule: Rule, sample: Sample, first: np.ndarray, others: np.ndarray) -> Compared:
    columns = np.union1d(first, others)
    tile = sample.tile().take(first, columns).to_dense()
    pairs = compare(tile, rule.estimate.model, sample.vertices[first], sample.vertices[columns])
    return pairs.take(np.s_[:, np.searchsorted(columns, np.append(first, others))])
