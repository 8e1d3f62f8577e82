"""The finer round: small neighbourhoods fitted again, each on its own scale."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.randomness import pair_uniform
from daskdenoise.config.settings import Settings
from daskdenoise.fit.answer import Answer, PatchPlan
from daskdenoise.fit.calibration import HeldOut, calibrate, missed_detail
from daskdenoise.graph.pairs import Pairs, join_pairs, pair_keys, stored_pairs
from daskdenoise.graph.tiles import DenseTile, SparseTile
from daskdenoise.metric.uncertainty import binned
from daskdenoise.models.family import best_average
from daskdenoise.models.local_fits import DIMENSIONS, local_fits
from daskdenoise.observation.account import Compared
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage
from daskdenoise.observation.values import describe
from daskdenoise.pairs.review import Rows, adjustments, rows_where
from daskdenoise.pairs.rule import blended

NEAREST_PAIRS = 40  # Listed for each vertex.
PATCH_SIZES = (64, 192)
# A patch answers for the pairs of this innermost share of its vertices.
CORE = 0.4
# The way of fitting is chosen on a few patches, with a share of their pairs held out.
TRIAL_PATCHES = 10
HELD = 0.15
SHARE_STEPS = 8
# Patches must remove this share of the loss on near pairs: those within `NEAR` of their scale.
WORTHWHILE = 0.06
NEAR = 0.8
# The trial ends after the first few patches, with enough held-out pairs, if they remove less.
SCREENED_PATCHES = 4
SCREENED_PAIRS = 150
PROMISING = WORTHWHILE / 6  # Before their noise is learnt, patches show about half their gain.


@dataclass(frozen=True)
class Patch:
    """Its vertices, nearest the centre first; their pairs and coarse distances, over `unit`."""

    vertices: np.ndarray
    tile: DenseTile
    coarse: np.ndarray
    unit: float

    @property
    def core(self) -> int:
        return round(CORE * len(self.vertices))


def near_graph(n: int, near: Rows) -> tuple[csr_array, SparseTile]:
    """Return each vertex's own list with the distances so far, and all measurements both ways."""
    u, v = np.append(near["u"], near["v"]).astype(np.int64), np.append(near["v"], near["u"])
    keys, first = np.unique(u * n + v, return_index=True)
    columns = {name: np.tile(column, 2)[first] for name, column in near.items()}
    starts = np.searchsorted(keys, np.arange(n + 1) * n)
    both = csr_array((columns["value"], keys % n, starts), (n, n))
    own = csr_array((near["rank"], near["u"], np.searchsorted(near["v"], np.arange(n + 1))), (n, n))
    sides = columns.get("weights"), None, columns.get("scatter")
    return own, SparseTile(np.arange(n), np.arange(n), both, "missing", *sides)


def cover(pairs: csr_array, share: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Return patches whose cores hold every vertex that has enough near pairs."""
    size, patches = int(np.clip(NEAREST_PAIRS / share, *PATCH_SIZES)), []
    covered = np.diff(pairs.indptr) < NEAREST_PAIRS // 8
    for centre in rng.permutation(len(covered)):
        if covered[centre]:
            continue
        own = slice(pairs.indptr[centre], pairs.indptr[centre + 1])
        first, lengths = pairs.indices[own], pairs.data[own]
        onward = pairs[first]
        ends = np.concatenate([[centre], first, onward.indices])
        costs = np.concatenate(
            [[-1], lengths, onward.data + np.repeat(lengths, np.diff(onward.indptr))]
        )
        ends = ends[np.argsort(costs, kind="stable")]
        patches.append(ends[np.sort(np.unique(ends, return_index=True)[1])][:size])
        covered[patches[-1][: round(CORE * len(patches[-1]))]] = True
    return patches


def _measured(
    near: SparseTile, u: np.ndarray, v: np.ndarray, fitted: np.ndarray, answer: Answer
) -> Compared:
    """Return the listed measurements of pairs, whose vertices broadcast, beside their fit."""
    u, v = np.broadcast_arrays(u, v)
    at = near.numbered[u.ravel(), v.ravel()].reshape(u.shape) - 1
    sides = (None if side is None else side[at] for side in (near.weights, None, near.scatter))
    pairs = Compared(np.where(at < 0, np.nan, near.values.data[at]), fitted, fitted, *sides)
    return pairs.between(answer.estimate.model.vertices, u, v)


def patch_of(vertices: np.ndarray, near: SparseTile, answer: Answer) -> Patch:
    coarse, local = answer.estimate.distances(vertices, vertices), np.arange(len(vertices))
    pairs = _measured(near, vertices[:, None], vertices, coarse, answer)
    unit = float(np.nanmedian(np.abs(pairs.values))) or 1.0
    weights = np.full(
        coarse.shape, answer.observation.noise.precision(pairs.fit_weights), np.float32
    )
    tile = DenseTile(local, local, (pairs.values / unit).astype(np.float32), False, weights)
    return Patch(vertices, tile, coarse / unit, unit)


def plan(
    chosen: list[np.ndarray],
    near: SparseTile,
    answer: Answer,
    leverage: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> PatchPlan | None:
    """Return how to fit patches, unless the `chosen` ones gain too little on held-out pairs."""
    patches = [patch_of(vertices, near, answer) for vertices in chosen]
    splits = [_split(patch) for patch in patches]
    if sum(len(pairs.u) for _, pairs in splits) < 8 * TRIAL_PATCHES:
        return None
    held = join_pairs([pairs for _, pairs in splits])
    observation = Observation(
        1.0, -1.0, unexplained(describe(held, -1.0, capped=False), False), "none"
    )

    def at_held(tables: Iterable[np.ndarray]) -> np.ndarray:
        """The tables are those of the first patches, or of all."""
        ends = ((pairs.u, pairs.v) for _, pairs in splits)
        return np.concatenate([table[at] for table, at in zip(tables, ends, strict=False)])

    def fitted(some: slice) -> list[dict[int, np.ndarray]]:
        both = zip(patches[some], splits[some], strict=True)
        return [local_fits(train, patch.coarse, observation) for patch, (train, _) in both]

    def judged(fits: list[dict[int, np.ndarray]]) -> _Verdict:
        means = [at_held(fit[size] for fit in fits) for size in DIMENSIONS]
        some = slice(len(means[0]))
        return _judge(held.take(some), [rough[some], *means], observation)

    units = np.repeat([patch.unit for patch in patches], [len(pairs.u) for _, pairs in splits])
    rough = at_held(patch.coarse for patch in patches)
    if not answer.estimate.model.geometry:
        # A flexible fit has followed the held-out pairs. It is charged only half of that gain,
        # since where patches are refused, part of the measurement is kept anyway.
        left = 1 - np.interp(units * rough, answer.noise.distances, leverage)
        rough = held.values - (held.values - rough) / np.sqrt(left)
    first = int(np.searchsorted(np.cumsum([len(pairs.u) for _, pairs in splits]), SCREENED_PAIRS))
    fits = fitted(slice(first := max(first + 1, SCREENED_PATCHES)))
    if judged(fits).gain < PROMISING:
        return None
    observation = judged(fits + fitted(slice(first, None))).observation
    fits = fitted(slice(None))  # Now with the noise that the best fit has left.
    observation, picked, unseen, gain, clear = judged(fits)
    if not (clear and gain > WORTHWHILE):
        return None

    used = sorted(set(picked) - {0})
    sizes = [DIMENSIONS[at - 1] for at in used]
    shares = [picked.count(at) / len(picked) for at in used]
    found = PatchPlan(sizes, shares, observation, answer.noise, np.zeros(1), np.zeros(1))
    compared, columns = [], []
    for patch, fit in zip(patches, fits, strict=True):
        whole = _fitted(patch, found)
        compared.append(_measured(near, patch.vertices[:, None], patch.vertices, whole, answer))
        columns.append(np.array([whole, whole - _fitted(patch, found, fit)])[:, *_answered(patch)])
    # Holding out a share h of the pairs moves a fit by h / (1 - h) times its variance.
    distances, moves = np.hstack(columns)
    grid, variances = binned(distances, moves**2 * (1 - HELD) / HELD)
    seen = at_held(pairs.means for pairs in compared)
    residuals = HeldOut(seen, units * (held.values - unseen), units * held.values - seen)
    noise = calibrate(compared, answer.rule, residuals, settings, rng, answer.noise)
    variances += np.interp(grid, *missed_detail(compared, replace(answer.rule, account=noise)))
    return replace(found, noise=noise, distances=grid, variances=variances)


class _Verdict(NamedTuple):
    """The best blend of some means: its members, its own means, and the share of loss it removes.

    The gain is `clear` if it is beyond chance, and not at the cost of the farther pairs.
    """

    observation: Observation
    picked: list[int]
    means: np.ndarray
    gain: float
    clear: bool


def _judge(held: Pairs, means: list[np.ndarray], observation: Observation) -> _Verdict:
    """The first of the `means` are those of the coarse fit."""
    best = min(means, key=lambda one: np.abs(one - held.values).sum())
    observation = observation.refitted(held, best)
    score = Scorer(replace(held, multiple=1.0 * (best < NEAR)), observation, best)
    picked, overall = best_average(score, means, SHARE_STEPS), Scorer(held, observation, best)
    blend = np.mean([means[at] for at in picked], axis=0)
    ours, theirs = score(blend), score(means[0])
    clear = advantage(ours, theirs) > CLEAR_WIN and overall(blend).sum() <= overall(means[0]).sum()
    gain = float((theirs - ours).sum()) / (float(theirs.sum()) + 1e-300)
    return _Verdict(observation, picked, blend, gain, clear)


def refit(patch: Patch, plan: PatchPlan) -> Rows:
    """Return the pairs that a patch answers for, with their distances."""
    u, v = _answered(patch)
    columns = {
        "u": patch.vertices[u],
        "v": patch.vertices[v],
        "distance": _fitted(patch, plan)[u, v],
    }
    return rows_where(np.ones(len(u), bool), **columns)


def merged(answers: Rows, lists: csr_array, near: SparseTile, answer: Answer) -> tuple[Rows, Rows]:
    """Return the mean of the patches' answers for each pair, and the rule's for measured ones.

    Beyond both its vertices' full `lists`, a pair stays with the coarse fit, which has seen it.
    """
    plan, n = answer.patches, answer.n
    assert plan is not None
    keys, pair = np.unique(pair_keys(answers["u"], answers["v"], n), return_inverse=True)
    fitted, (u, v) = np.bincount(pair, answers["distance"]) / np.bincount(pair), np.divmod(keys, n)
    factors = answer.estimate.model.vertices.factors(u, v)
    stderr = np.sqrt(np.interp(fitted, plan.distances, plan.variances) * np.maximum(factors, 1))
    pairs = _measured(near, u, v, fitted, answer)
    found = adjustments(replace(answer.rule, account=plan.noise)(pairs, keys))
    adjusted = rows_where(~np.isnan(pairs.values), u=u, v=v, value=pairs.values, **found)
    radius = np.where(np.diff(lists.indptr) < NEAREST_PAIRS, np.inf, lists.max(1).toarray())
    within = ~np.isnan(pairs.values) | (fitted < np.maximum(radius[u], radius[v]))
    return rows_where(within, u=u, v=v, distance=fitted, stderr=stderr), adjusted


def refine_new(row: np.ndarray, values: np.ndarray, answer: Answer) -> None:
    """Fit a new vertex's near distances again, in place, in a patch whose other pairs are known."""
    assert answer.patches is not None
    near = np.argsort(np.where(np.isnan(values), np.inf, row), kind="stable")[:NEAREST_PAIRS]
    near = np.union1d(near[~np.isnan(values[near])], np.argsort(row, kind="stable")[:NEAREST_PAIRS])
    coarse, local = np.zeros((len(near) + 1,) * 2), np.arange(len(near) + 1)
    coarse[1:, 1:] = answer.distances(near, near)
    coarse[0, 1:] = row[near]
    coarse[1:, 0] = row[near]
    if not (np.isfinite(coarse).all() and (unit := np.median(coarse)) > 0):
        return
    measured = (coarse / unit).astype(np.float32)
    measured[0, 1:] = measured[1:, 0] = values[near] / unit
    patch = Patch(local, DenseTile(local, local, measured), coarse / unit, unit)
    fitted = _fitted(patch, answer.patches)[0, 1:]
    found = replace(answer.rule, account=answer.patches.noise)(
        Compared(values[near], fitted, fitted)
    )
    row[near] = blended(fitted, found.weight, found.offset)


def _answered(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    u, v = np.triu_indices(len(patch.vertices), 1)
    return u[u < patch.core], v[u < patch.core]


def _fitted(patch: Patch, plan: PatchPlan, fits: dict[int, np.ndarray] | None = None) -> np.ndarray:
    """Return the planned blend of the `fits`, which by default are to all of the patch's pairs."""
    fits = fits or local_fits(patch.tile, patch.coarse, plan.observation, plan.dimensions)
    parts = zip(plan.dimensions, plan.shares, strict=True)
    moves = sum(share * (fits[size] - patch.coarse) for size, share in parts)
    return patch.unit * (patch.coarse + moves)


def _split(patch: Patch) -> tuple[DenseTile, Pairs]:
    held = pair_uniform(0, "patches", patch.vertices[:, None], patch.vertices) < HELD
    pairs = stored_pairs(patch.tile.only(held))
    return patch.tile.only(~held), pairs.take(pairs.u < patch.core)
