"""From fitted means to distances: fix the vertex effects, find the link, chain where needed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.centres import blur, overlap
from daskdenoise.kernels.estimate import Curve, Estimate
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.landmarks import build_chain, choose_landmarks
from daskdenoise.kernels.learn_link import learn_link, with_tail
from daskdenoise.kernels.mixture import Mixture, mix_block
from daskdenoise.model.records import record
from daskdenoise.model.settings import Settings

# Pairs are certified as local within this share of both the link's window and its fall,
CERTIFIED = 0.85
# and always within this share of the window, a little over the paper's half.
ALWAYS_CERTIFIED = 0.55
# A known link is as good as flat where its signal to noise is below this share of its best.
FAINT = 0.1
# Landmarks count as measured against each other if this share of their clusters' pairs are.
REPORTED = 0.9
# Hops stay this many standard deviations of the noise inside the farthest value reported.
CUT_DEVIATIONS = 2.2
# So many random vertices show the shape of the space; landmarks favour its edges.
TYPICAL = 600


@record
class Scale:
    """The link in use, and the distance past which it tells nothing, if any.

    With `strict`, vertices that no chain joins are infinitely far apart.
    """

    curve: Curve | None
    reach: float | None = None
    strict: bool = False
    geodesic: bool | None = None


class Geometry(NamedTuple):
    estimate: Estimate
    scale: Scale
    landmarks: np.ndarray


def geometry(
    fit: Estimate, rule: Rule, settings: Settings, reported: np.ndarray | None = None
) -> Geometry:
    """Return the fit with its link but without its chain, the scale, and the landmarks.

    `reported` tells which cells of the first member's C were measured.
    """
    estimate = replace(fit, members=[fix_effects(m, rule, settings) for m in fit.members])
    landmarks = choose_landmarks(estimate.members[0], stream(settings.seed, "landmarks"))
    if curve := known_curve(settings):
        scale = _known(curve, rule, settings)
    elif settings.kind == "distance":
        scale = Scale(None)
    else:
        means = estimate.closeness(landmarks, landmarks)
        allowed = _allowed(estimate, landmarks, reported)
        placed = np.flatnonzero(estimate.members[0].placed)
        some = stream(settings.seed, "typical").permutation(placed)[:TYPICAL]
        typical = estimate.closeness(some, some)
        learnt = learn_link(means, allowed, typical, rule.noise, stream(settings.seed, "link"))
        scale = Scale(learnt.curve, learnt.reach, geodesic=learnt.geodesic)
    return Geometry(replace(estimate, curve=scale.curve), scale, landmarks)


def known_curve(settings: Settings) -> Curve | None:
    return Curve(settings.link.distances, settings.link.values) if settings.link else None


def _known(curve: Curve, rule: Rule, settings: Settings) -> Scale:
    assert settings.link is not None
    if settings.link.window is not None:
        clear = curve.invert(curve.values[-1] + (1 - CERTIFIED) * np.diff(curve.values[[-1, 0]]))[0]
        shares = np.array([ALWAYS_CERTIFIED, CERTIFIED])
        return Scale(curve, float(np.clip(clear, *(shares * settings.link.window))), strict=True)
    grid = np.linspace(0, curve.distances[-1], 33)
    means = curve(grid)
    signal = np.abs(np.diff(means)) / np.sqrt(rule.noise.variance((means[1:] + means[:-1]) / 2))
    reach = grid[np.flatnonzero(signal >= FAINT * signal.max())[-1] + 1]
    return Scale(curve, CERTIFIED * reach if reach < CERTIFIED * grid[-1] else None)


def chained(found: Geometry, rule: Rule, reported: np.ndarray | None) -> Estimate:
    """Return the estimate with a chain, if the link fades or far pairs were never reported."""
    estimate, scale, landmarks = found
    allowed, reach = _allowed(estimate, landmarks, reported), scale.reach
    if not allowed.all():
        longest = estimate.direct(landmarks, landmarks)[allowed].max(initial=0)
        reach = min(reach or np.inf, 1.001 * longest + 1e-300)
        reach = float(np.clip(_untruncated(scale, rule), reach / 2, reach))
    if reach is None:
        return estimate
    chain = build_chain(estimate, landmarks, reach, allowed)
    if scale.geodesic and estimate.curve is not None and estimate.points is None:
        means = estimate.closeness(landmarks, landmarks)[allowed]
        estimate = replace(
            estimate, curve=with_tail(estimate.curve, reach, chain.table[allowed], means)
        )
    return replace(estimate, chain=chain)


def _untruncated(scale: Scale, rule: Rule) -> float:
    """Return the distance up to which a cut on the measured value leaves means unbiased.

    Near such a cut only the pairs that noise made closer are reported, and hops come out short.
    """
    farthest = np.array(rule.noise.values.farthest)
    safe = farthest + rule.sign * CUT_DEVIATIONS * np.sqrt(rule.noise.variance(farthest))
    return float(safe if scale.curve is None else scale.curve.invert(safe))


def _allowed(estimate: Estimate, landmarks: np.ndarray, reported: np.ndarray | None) -> np.ndarray:
    if reported is None or reported.all():
        return np.ones((len(landmarks), len(landmarks)), bool)
    weights = estimate.members[0].weights[landmarks]
    return mix_block(weights, reported.astype(float), weights) >= REPORTED


def fix_effects(member: Mixture, rule: Rule, settings: Settings) -> Mixture:
    """Return the same means, with effects chosen so that the link at distance 0 is level.

    An effect that varies smoothly over the space could as well be part of C; only that rule
    tells them apart.
    """
    if rule.effects == "none":
        return member
    smooth = blur(overlap(member))
    own = smooth @ np.diag(smooth @ member.centres @ smooth.T)
    weights = member.weights.astype(float)
    if rule.effects == "additive":
        centres = member.centres - (own[:, None] + own) / 2
        if settings.learns_link:
            level = (
                weights @ own + 2 * member.shift
            ).mean()  # Any level will do; effects average 0.
        else:
            # A cluster's own mean lies beyond distance 0 by its width.
            level = rule.sign * _slack(-rule.sign * (smooth @ centres @ smooth.T))
            level += 0 if settings.link is None else settings.link.values[0]
        return replace(
            member, centres=centres + level, shift=member.shift + weights @ (own - level) / 2
        )
    root = np.sqrt(own)
    total = weights @ root
    placed = total > 0
    scale = np.where(placed, member.scale * total, 1)
    unit = scale[placed].mean()
    weights = csr_array(weights.multiply(root).multiply(1 / np.where(placed, total, 1)[:, None]))
    centres = member.centres / np.outer(root, root) * unit**2
    return replace(member, weights=weights.astype(np.float32), centres=centres, scale=scale / unit)


def _slack(gaps: np.ndarray) -> float:
    """Return the typical ``d(a, b) + d(b, c) - d(a, c)`` at the best midpoint, if negative."""
    a, c = np.triu_indices(len(gaps), 1)
    a, c = a[:: len(a) // 2000 + 1], c[:: len(a) // 2000 + 1]
    b = (gaps[a] ** 2 + gaps[c] ** 2).argmin(1)
    return min(float(np.median(gaps[a, b] + gaps[b, c] - gaps[a, c])), 0.0) if len(a) else 0.0
