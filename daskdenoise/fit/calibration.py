"""The account of noise, drawn up from blocks of the sample: random vertices, and neighbourhoods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.config.settings import Settings
from daskdenoise.metric.uncertainty import binned
from daskdenoise.observation.account import Compared, NoiseAccount
from daskdenoise.observation.noise import Noise
from daskdenoise.observation.noise_share import has_detail, noise_share
from daskdenoise.observation.triangles import Block, Triangles
from daskdenoise.observation.vetting import ROUNDING
from daskdenoise.pairs.rule import Rule, blended

# However closely a fit follows its pairs, this share of a residual is taken to stay.
LEAST_LEFT = 0.1
# A flexible fit is taken to miss detail only where noise is clearly under this share.
ALL_NOISE = 0.95
# A scale's leverage is drawn toward that of all scales as by this many pairs.
POOLED_PAIRS = 10
# Between these shares of noise in the residuals, the detail is faded out: it can no longer be told
# from the error of the share itself. Triangles give that share less exactly than other evidence.
FADED_BY_TRIANGLES = (0.4, 0.7)
FADED_BY_EVIDENCE = (0.75, 0.9)
# Triangles overrule the user only if they show this many times the stated variance.
REFUTED = 2.0
# A fit that leans on single pairs has likely missed detail too. So the share of noise counts as
# smaller, by this power of one less the leverage.
HEDGE = 0.75
TELLING_TRIANGLES = 40
# A fit with less leverage than this has many pairs for each vertex.
SLIGHT_LEVERAGE = 0.15


class HeldOut(NamedTuple):
    """Some pairs' distances, and their residuals `before` and `after` a fit has seen them."""

    distances: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def leverage(self, grid: np.ndarray) -> np.ndarray:
        """Return at each scale the pull h of a pair on the fit: after = (1 - h) before."""
        scale = np.searchsorted((grid[1:] + grid[:-1]) / 2, self.distances)
        products = self.before * self.after, self.before**2, None
        both, squares, counts = (np.bincount(scale, x, len(grid)) for x in products)
        own = np.clip((both + 1e-300) / (squares + 1e-300), LEAST_LEFT, 1)
        usual = np.average(own, weights=counts + 1e-9)
        return 1 - (counts * own + POOLED_PAIRS * usual) / (counts + POOLED_PAIRS)


def as_block(pairs: Compared, rule: Rule) -> Block:
    """A value is sound if it is measured, not censored, and not doubted."""
    observation = rule.observation
    bounds = observation.bounds(pairs.values, pairs.bounds)
    sound = observation.is_inlier(rule.gaps(pairs)[0], pairs.means, pairs.fit_weights)
    sound &= ~np.isnan(pairs.values) & (True if bounds is None else bounds == 0)
    return Block(pairs.without_effects(observation).astype(float), pairs.closeness, sound)


def calibrate(
    compared: list[Compared],
    rule: Rule,
    held: HeldOut,
    settings: Settings,
    rng: np.random.Generator,
    coarse: NoiseAccount | None = None,
) -> NoiseAccount:
    """Return the rule's account with its tables filled in. The first block is of random vertices.

    At leverage h, the best weight for a residual of mean square S is ``1 - (1 - h) noise / S``.
    So noise and detail are tabulated as shares of ``S / (1 - h)``. Patches give the account of
    the `coarse` fit too, whose noise theirs cannot exceed by much.
    """
    observation, account, curve = rule.observation, rule.account, rule.estimate.curve
    blocks = [as_block(pairs, rule) for pairs in compared]
    if not any(np.triu(block.sound[:, : len(block.sound)], 1).any() for block in blocks):
        return NoiseAccount.all_noise()
    triangles = Triangles(blocks, rng, curve.invert if curve else np.asarray)
    grid, flexible = triangles.grid, not (coarse or rule.estimate.model.geometry)
    left = 1 - held.leverage(grid)

    def average(of: Callable[[Compared], np.ndarray]) -> np.ndarray:
        return triangles.average([of(pairs) + 0 * pairs.means for pairs in compared])

    total = average(lambda pairs: (pairs.values - pairs.means) ** 2) / left + 1e-300
    unit = average(lambda pairs: observation.noise.pair_variance(pairs.means))
    noise_unit = average(
        lambda pairs: observation.noise.pair_variance(pairs.means) * pairs.noise_factor(observation)
    )
    share, evidence = _share_of_noise(triangles, left, flexible, account, settings)
    if coarse:
        most = REFUTED**2 * np.interp(grid, coarse.distances, coarse.unexplained)
        share = np.minimum(share, most * noise_unit / total)
    # With many pairs, a geometry has been weighted by the true noise of its near ones.
    settled = rule.estimate.model.geometry and (coarse or left.max() > 1 - SLIGHT_LEVERAGE)
    if settings.identity and not (account.fresh or settled):
        sizes = average(lambda pairs: pairs.means**2) * noise_unit / unit / total
        share = _toward_proportional(share, sizes, triangles, observation.noise)
    hedge = (left if flexible else left / left.max()) ** HEDGE
    detail, noise = _faded(share * hedge, FADED_BY_TRIANGLES) / hedge, share
    if known := account.fresh:
        fresh = average(partial(account.fresh_variance, observation=observation)) / total
        lasts = share > fresh * (REFUTED if evidence == "stated" else 1)
        if evidence == "counts":
            # Overdispersion adds phi m^2 at every scale. What near pairs have beyond that is
            # detail, though it may break the triangles of a link that fits them badly.
            square = replace(known, terms=(0, 0, 1))
            growth = average(partial(square.variance, observation=observation)) / total
            weights = triangles.sizes * growth
            phi = weights @ np.maximum(share - fresh, 0) / (weights @ growth + 1e-300)
            account = replace(account, fresh=replace(known, terms=(0, 1, phi)))
            fresh += phi * growth
            share = np.minimum(share, fresh)
        beyond = _faded(fresh, FADED_BY_EVIDENCE)
        detail = np.minimum(beyond, np.where(lasts, _faded(share * hedge, FADED_BY_TRIANGLES), 1))
        noise = beyond - detail
    tables = {"detail": detail * total / unit, "unexplained": noise * total / noise_unit}
    return replace(account, distances=grid, evidence=evidence, **tables)


def _share_of_noise(
    triangles: Triangles,
    left: np.ndarray,
    flexible: bool,
    account: NoiseAccount,
    settings: Settings,
) -> tuple[np.ndarray, str]:
    """Return the share that triangles show, and the account's evidence.

    If they cannot tell, all is noise but what a `flexible` fit, one with no geometry of its own,
    has taken up; unless other evidence speaks, or the residuals have a pattern.
    """
    none, usual = np.zeros(len(left)), left if flexible else np.ones(len(left))
    if settings.exact is True or triangles.squares.max() < (ROUNDING * triangles.grid[-1]) ** 2:
        return none, "stated" if settings.exact is True else account.evidence
    if settings.learns_link and account.evidence == "none" and settings.exact is not False:
        return none, "none"
    found = noise_share(triangles, usual / left)
    if found is not None and found.any():
        return np.minimum(left * found, 1), account.evidence
    if settings.exact is False and not account.fresh:
        return 1 + none, "stated"
    if found is not None or account.fresh:
        return none, account.evidence
    return usual * (not has_detail(triangles.first)), "none"


def _toward_proportional(
    share: np.ndarray, sizes: np.ndarray, triangles: Triangles, noise: Noise
) -> np.ndarray:
    """Where residuals grow with distance, those of the nearest pairs are mostly misfit.

    So the share of noise is drawn toward what noise in proportion to the distance would leave: as
    far as the residuals do grow, and as broken triangles are too few to tell. `sizes` are the
    squared distances over the residuals' variance.
    """
    far = np.array(noise.values.mean + noise.values.spread)
    least, most = noise.pair_variance(0 * far), noise.pair_variance(far)
    if not most > least:
        return share
    proportional = np.minimum(share, (most - least) * sizes / far**2)
    weight = (1 - least / most) / (1 + triangles.seen.pairs / TELLING_TRIANGLES)
    return np.asarray(share + weight * (proportional - share))


def _faded(noise: np.ndarray, between: tuple[float, float]) -> np.ndarray:
    """Return the share that is not noise, as far as it can be told from nothing."""
    return np.interp(noise, between, (1, 0)) * np.maximum(1 - noise, 0)


def missed_detail(compared: list[Compared], rule: Rule, leverage: Any = 0.0) -> tuple[Any, Any]:
    """Return distances, and there the variance of the detail, by which unmeasured pairs are off.

    A measurement of weight w moves its pair by w times a gap whose variance is the detail's over w.
    Detail too faint to give any weight still counts, up to the `leverage` of a flexible fit.
    """
    columns = []
    for pairs in compared:
        found, fitted = rule(pairs), rule.estimate.invert(pairs.closeness)
        moved = blended(fitted, found.weight, found.offset) - fitted
        noise = sum(rule.account.variances(pairs, fitted, rule.observation)[1:])
        parts = (
            rule.as_distance(x, pairs, pairs.closeness) for x in (rule.gaps(pairs)[0], noise**0.5)
        )
        rows = fitted, moved**2 / (found.weight + 1e-30), *(part**2 for part in parts)
        columns.append(np.array(np.broadcast_arrays(*rows))[:, found.inlier > 0.5])
    grid, detail, squares, noise = binned(*np.hstack(columns))
    leverage = np.interp(grid, rule.account.distances, leverage + 0 * rule.account.distances)
    faint = np.minimum(ALL_NOISE * squares - (1 - leverage) * noise, leverage * squares)
    return grid, np.maximum(detail, faint)
