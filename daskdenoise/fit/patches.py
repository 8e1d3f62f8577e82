"""The finer round: small neighbourhoods fitted again, each on its own scale."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.randomness import pair_uniform
from daskdenoise.fit import noise_share
from daskdenoise.fit.detail import Keeping, Plan
from daskdenoise.fit.triangles import Block
from daskdenoise.graph.pairs import Pairs, join_pairs, pair_keys, stored_pairs
from daskdenoise.graph.tiles import DenseTile, SparseTile, with_values
from daskdenoise.metric.uncertainty import binned
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.family import best_average
from daskdenoise.models.local_fits import local_fits
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.score import CLEAR_WIN, Scorer, advantage
from daskdenoise.observation.values import describe

# Each vertex lists so many near pairs. A patch has at least and at most so many vertices, and
# answers for the pairs of the innermost share of them.
NEAREST, SIZES, CORE = 40, (64, 192), 0.4
# The way of fitting is chosen on so many patches, with this share of their pairs held out.
PILOTS, HELD, STEPS = 10, 0.15, 8
# Patches must remove this share of the loss on held-out pairs within this share of their scale.
WORTHWHILE, NEAR = 0.06, 0.8
# A supple coarse fit has seen the held-out pairs, and so flatters itself. It is charged this power
# of that gain: where patches are refused, part of the measurement is kept anyway.
UNSEEN = 0.5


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


def near_graph(n: int, near: list[np.ndarray]) -> tuple[csr_array, SparseTile]:
    """Return each vertex's own list with the distances so far, and all measurements both ways."""
    u, v = np.append(near[0], near[1]).astype(np.int64), np.append(near[1], near[0])
    keys, first = np.unique(u * n + v, return_index=True)
    values, weights = (np.tile(column, 2)[first] for column in near[3:])
    both = csr_array((values, keys % n, np.searchsorted(keys, np.arange(n + 1) * n)), (n, n))
    own = csr_array((near[2], near[0], np.searchsorted(near[1], np.arange(n + 1))), (n, n))
    return own, SparseTile(np.arange(n), np.arange(n), both, "missing", weights)


def cover(pairs: csr_array, share: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Return patches whose cores hold every vertex that has enough near pairs."""
    size, patches = int(np.clip(NEAREST / share, *SIZES)), []
    covered = np.diff(pairs.indptr) < NEAREST // 8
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


def patch_of(vertices: np.ndarray, near: SparseTile, estimate: Estimate) -> Patch:
    values, weights = np.full((2, len(vertices), len(vertices)), np.nan, np.float32)
    assert near.weights is not None
    for block, stored in ((values, near.values), (weights, with_values(near.values, near.weights))):
        part = stored[vertices][:, vertices].tocoo()
        block[part.row, part.col] = part.data
    unit, local = float(np.nanmedian(np.abs(values))) or 1.0, np.arange(len(vertices))
    tile = DenseTile(local, local, values / np.float32(unit), False, np.nan_to_num(weights, nan=1))
    return Patch(vertices, tile, estimate.distances(vertices, vertices) / unit, unit)


def plan(
    patches: list[Patch], coarse: Keeping, rng: np.random.Generator, noisy: bool
) -> Plan | None:
    """Return how to fit patches, unless held-out near pairs gain too little."""
    splits = [_split(patch) for patch in patches]
    if len((held := join_pairs([pairs for _, pairs in splits])).u) < 8 * PILOTS:
        return None
    noise = unexplained(describe(held, -1.0, capped=False), False)
    observation = Observation(1.0, -1.0, noise, "none")

    def at_held(tables: Iterable[np.ndarray]) -> np.ndarray:
        ends = ((pairs.u, pairs.v) for _, pairs in splits)
        return np.concatenate([table[at] for table, at in zip(tables, ends, strict=True)])

    units = np.repeat([patch.unit for patch in patches], [len(pairs.u) for _, pairs in splits])
    rough = at_held(patch.coarse for patch in patches)
    left = np.interp(units * rough, coarse.distances, coarse.left)
    rough = held.values - (held.values - rough) / left ** (UNSEEN * coarse.supple)
    for _ in range(2):  # The second time, with the noise that the best fit has left.
        fits = [
            local_fits(train, patch.coarse, observation)
            for patch, (train, _) in zip(patches, splits, strict=True)
        ]
        recipes = [(), *fits[0]]
        means = [rough, *(at_held(fit[recipe] for fit in fits) for recipe in recipes[1:])]
        best = min(means, key=lambda one: np.abs(one - held.values).sum())
        observation = observation.refitted(held, best)
    score = Scorer(replace(held, multiple=1.0 * (best < NEAR)), observation, best)
    picked = best_average(score, means, STEPS)
    unseen, overall = np.mean([means[at] for at in picked], axis=0), Scorer(held, observation, best)
    ours, theirs = score(unseen), score(rough)
    gains = advantage(ours, theirs) > CLEAR_WIN and ours.sum() < (1 - WORTHWHILE) * theirs.sum()
    if not gains or overall(unseen).sum() > overall(rough).sum():
        return None
    shares = {recipes[at]: picked.count(at) / STEPS for at in sorted(set(picked) - {0})}
    blocks, distances, moves = [], [], []
    for patch, fit in zip(patches, fits, strict=True):
        whole = _blended(
            patch, shares, local_fits(patch.tile, patch.coarse, observation, list(shares))
        )
        measured = patch.unit * patch.tile.to_array()
        blocks.append(Block(measured, whole, ~np.isnan(measured)))
        distances.append(whole[_answered(patch)])
        moves.append((whole - _blended(patch, shares, fit))[_answered(patch)])
    # Holding out a share h of the pairs moves a fit by h / (1 - h) times its variance.
    grid, variances = binned(
        np.concatenate(distances), np.concatenate(moves) ** 2 * (1 - HELD) / HELD
    )
    seen = at_held(block.fitted for block in blocks)
    compared = noise_share.HeldOut(seen, units * (held.values - unseen), units * held.values - seen)
    keeping = noise_share.judge(blocks, compared, rng, noisy)
    # The coarse fit's share of the answer brings that share of its misfit with it.
    most = (
        np.interp(keeping.distances, coarse.distances, coarse.noise)
        / (1 - sum(shares.values()) + 1e-9) ** 2
    )
    keeping = replace(keeping, noise=np.minimum(keeping.noise, most))
    variances += np.interp(grid, keeping.distances, keeping.misfit)
    return Plan(list(shares), list(shares.values()), observation, keeping, grid, variances)


def refit(patch: Patch, plan: Plan) -> list[np.ndarray]:
    """Return the pairs that a patch answers for, with their distances and any measurements."""
    fits = local_fits(patch.tile, patch.coarse, plan.observation, plan.recipes)
    found, (u, v) = (
        _blended(patch, dict(zip(plan.recipes, plan.shares, strict=True)), fits),
        _answered(patch),
    )
    columns = found[u, v], patch.unit * patch.tile.values[u, v]
    return [
        *(patch.vertices[end].astype(np.int32) for end in (u, v)),
        *(c.astype("f4") for c in columns),
    ]


def merged(n: int, answers: list[np.ndarray], plan: Plan) -> list[np.ndarray]:
    """Average the patches' answers, and move each toward its measurement where that is sound."""
    u, v, distances, values = answers
    keys = pair_keys(u, v, n)
    keys, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    fitted, values = np.bincount(pair, distances) / np.bincount(pair), values[first]
    kept = plan.keeping.kept(fitted) * ~np.isnan(values)
    distances = np.where(kept > 0, fitted + kept * (np.maximum(values, 0) - fitted), fitted)
    variances = (1 - kept) ** 2 * np.interp(fitted, plan.distances, plan.variances)
    variances += kept**2 * plan.keeping.variance(distances)
    return [*np.divmod(keys, n), *(c.astype("f4") for c in (distances, np.sqrt(variances), values))]


def refine_new(row: np.ndarray, values: np.ndarray, known: Callable, plan: Plan) -> None:
    """Fit a new vertex's near distances again, in place, in a patch whose other pairs are known."""
    near = np.argsort(np.where(np.isnan(values), np.inf, row), kind="stable")[:NEAREST]
    near = np.union1d(near[~np.isnan(values[near])], np.argsort(row, kind="stable")[:NEAREST])
    coarse, local = np.zeros((len(near) + 1,) * 2), np.arange(len(near) + 1)
    coarse[1:, 1:], coarse[0, 1:], coarse[1:, 0] = known(near, near), row[near], row[near]
    if not (np.isfinite(coarse).all() and (unit := np.median(coarse)) > 0):
        return
    measured = (coarse / unit).astype(np.float32)
    measured[0, 1:] = measured[1:, 0] = values[near] / unit
    patch = Patch(local, DenseTile(local, local, measured), coarse / unit, unit)
    fits = local_fits(patch.tile, patch.coarse, plan.observation, plan.recipes)
    fitted = _blended(patch, dict(zip(plan.recipes, plan.shares, strict=True)), fits)[0, 1:]
    row[near] = fitted + plan.keeping.kept(fitted) * np.nan_to_num(
        np.maximum(values[near], 0) - fitted
    )


def _answered(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    u, v = np.triu_indices(len(patch.vertices), 1)
    return u[u < patch.core], v[u < patch.core]


def _blended(patch: Patch, shares: dict[tuple, float], fits: dict[tuple, np.ndarray]) -> np.ndarray:
    moves = sum(share * (fits[recipe] - patch.coarse) for recipe, share in shares.items())
    return patch.unit * (patch.coarse + moves)


def _split(patch: Patch) -> tuple[DenseTile, Pairs]:
    held = pair_uniform(0, "patches", patch.vertices[:, None], patch.vertices) < HELD
    pairs = stored_pairs(patch.tile.only(held))
    return patch.tile.only(~held), pairs.take(pairs.u < patch.core)
