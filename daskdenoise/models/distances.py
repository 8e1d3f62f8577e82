"""From fitted means to distances: find the link, and chain where it fades or pairs are unseen."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.config.settings import Settings
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tile_statistics import take_census
from daskdenoise.graph.tiles import Tile, weighted_rows
from daskdenoise.metric import chaining
from daskdenoise.metric.learn_link import learn_link, with_tail
from daskdenoise.metric.mixing import main_cluster, mix_block, reported
from daskdenoise.models.blend import Blend
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.guidance import guidance
from daskdenoise.models.model import CONSIDERED, Cover
from daskdenoise.observation.model import Observation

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
# This many random vertices show the shape of the space; landmarks favour its edges.
TYPICAL = 600
SIDE_ROUNDS = 20
# With this share of the distances below a bound, the others lie too little beyond it to chain.
MOSTLY_SEEN = 0.6
# Chains agree with a model's own distances if they stray by less than this share.
STRAIGHT = 0.035
# A chain is at most this many times as long as a guiding geometry has it. Beyond that it is going
# round a gap.
LONGEST_DETOUR = 2.0
# Chains are dropped if the means miss them by this multiple of the noise's variance, or by this
# share of their own.
REFUTED, UNEXPLAINED = 1.3, 0.1
# Beside bounds, they are also dropped if they move measured distances by this share of their reach.
ZIGZAG = 0.15


@record
class Scale:
    """The link in use, and the distance past which it tells nothing, if any.

    With `strict`, vertices that no chain joins are infinitely far apart. `geodesic` is None unless
    the link was learnt.
    """

    curve: Curve | None
    reach: float | None = None
    strict: bool = False
    geodesic: bool | None = None


def to_distances(
    model: Blend,
    observation: Observation,
    settings: Settings,
    tile: Tile,
    sampled: np.ndarray,
    measured: np.ndarray,
    final: bool = False,
) -> tuple[Estimate, Scale]:
    """Return the estimate. The `tile` holds the pairs among the `sampled` vertices.

    `measured` marks the vertices that have any informative pair. Unless the fit is `final`, its
    means are rough, and only a miss beyond the noise refutes its chains.
    """
    model = model.settled(observation, None if settings.learns_link else settings.level)
    geometry = model.geometry
    own = geometry.link if geometry else None
    if geometry and (geometry.reach or settings.space != "auto"):
        curve = settings.curve or own
        return Estimate(model, curve), Scale(curve, None, True, settings.learns_link or None)
    usable = np.flatnonzero(measured & model.lead.placed & ~model.vertices.apart)
    some = stream(settings.seed, "landmarks").permutation(usable)[:CONSIDERED]
    landmarks = np.sort(some[chaining.far_apart(model.lead.profiles(some), chaining.LANDMARKS)])
    # A learnt link goes on past a bound, so a censored pair's mean still tells how far it is.
    seen = tile if settings.learns_link else observation.uncensored(tile)
    allowed = _allowed(model, landmarks, seen, sampled)
    scale = _scale(model, own, observation, settings, landmarks, allowed, usable)
    estimate = Estimate(model, scale.curve)
    if settings.learns_link and scale.curve and scale.curve is not own:
        pairs = float(np.median(take_census(tile).counts[0])) * model.n / len(sampled)
        guided = guidance(model, scale.curve, scale.reach, observation.noise, landmarks, pairs)
        estimate = replace(estimate, inverts=True, guidance=guided)
    direct = estimate.direct(landmarks, landmarks)
    reach = scale.reach if all(one.can_chain for one in model.models) else None
    if settings.identity and (bound := observation.noise.values.bound) and allowed.all():
        # Among few vertices, counts in cells are too small to show which are all censored.
        allowed = direct < bound if np.mean(direct < bound) < MOSTLY_SEEN else allowed
    # A model with its own geometry spans any other gap better than a chain does.
    if not allowed.all() and (not geometry or _far_are_unseen(direct, allowed)):
        reach = min(reach or np.inf, 1.001 * direct[allowed].max(initial=0) + 1e-300)
        reach = float(np.clip(_untruncated(scale, observation), reach / 2, reach))
        scale = replace(scale, strict=scale.strict or (seen is tile and not settings.identity))
    doubtful = bool(scale.geodesic) and (estimate.inverts or not geometry)
    table, part = direct, np.zeros(len(direct), int)
    if reach is not None:
        table, part = _chain_table(estimate, direct, landmarks, reach, allowed)
    if reach is None:
        return estimate, scale
    straight = chaining.stray(table, direct) < STRAIGHT
    if geometry and straight and not (settings.link and settings.link.window):
        return replace(estimate, seen_up_to=None if allowed.all() else reach), scale
    if settings.learns_link and model.guide and allowed.all():
        table = np.minimum(table, LONGEST_DETOUR * direct)
    if seen is not tile:  # Only censored pairs join the parts, and they give a bound.
        table[part[:, None] != part] = estimate.invert(np.array(observation.noise.values.farthest))
        if settings.identity:  # The fit has allowed for the bounds, and needs no chain below them.
            below = allowed & (direct < observation.noise.values.farthest)
            table = np.where(below, direct, table)
    elif settings.identity:  # Measured distances may join parts that no chain of landmarks does.
        table = np.where(part[:, None] == part, table, direct)
    if doubtful and scale.curve is not None:
        means = model.closeness(landmarks, landmarks)[allowed]
        curve = with_tail(scale.curve, reach, table[allowed], means)
        if allowed.all() and _refute(means, curve(table[allowed]), observation, final):
            return estimate, scale
        estimate = replace(estimate, curve=curve)
    weights = estimate.attach(np.arange(model.n), landmarks)
    chained = replace(estimate, chain=chaining.Chain(landmarks, weights, table, part, reach))
    if settings.identity and seen is not tile and _zigzag(chained, seen, sampled) > ZIGZAG * reach:
        return replace(estimate, seen_up_to=reach), scale
    return chained, scale


def _zigzag(chained: Estimate, seen: Tile, sampled: np.ndarray) -> float:
    """Return the root mean square by which chains move the pairs that were measured."""
    some = seen.targets[thinning(len(sampled), TYPICAL)]
    measured, ends = ~np.isnan(seen.take(some, some).to_array()), sampled[some]
    moves = (chained.distances(ends, ends) - chained.direct(ends, ends))[measured]
    return float(np.sqrt(np.mean(moves**2))) if len(moves) else 0.0


def _refute(means: np.ndarray, implied: np.ndarray, observation: Observation, final: bool) -> bool:
    """Whether the fitted means contradict those that the chained distances imply.

        mean w (means - implied)^2  >  min(REFUTED, UNEXPLAINED * mean w (means - their average)^2)

    Here w is one over the noise's variance. A fitted mean pools many values, so where those are
    noisy, chains can lose most of the order and still be within the noise of one.
    """
    weights = np.ones_like(means) / observation.noise.variance(means)
    spread = np.mean(weights * (means - np.average(means, weights=weights)) ** 2)
    most = min(REFUTED, UNEXPLAINED * spread) if final else REFUTED
    return bool(np.mean(weights * (means - implied) ** 2) > most)


def unseen_pairs(model: Blend, observation: Observation, tile: Tile) -> tuple[float, bool]:
    """Return the share of pairs that join regions never measured together, and if those are far."""
    if within := _unseen_within_sides(tile):
        return within, False
    placed = np.flatnonzero(model.lead.placed)
    some = placed[thinning(len(placed), chaining.LANDMARKS)]
    allowed = _allowed(model, some, observation.uncensored(tile), np.arange(model.n))
    far = -observation.sign * model.closeness(some, some)
    return 1 - float(allowed.mean()), not allowed.all() and _far_are_unseen(far, allowed)


def _unseen_within_sides(tile: Tile) -> float:
    """Clients may be measured only against servers, although the two share every region."""
    seen = weighted_rows(replace(tile, weights=None))[0]
    degrees = seen.sum(1)
    side = stream(0, "sides").standard_normal(len(degrees)).astype(np.float32)
    for _ in range(SIDE_ROUNDS):  # Toward the eigenvector that differs most across the pairs.
        side = (side - seen @ side / np.maximum(degrees, 1)) / 2
    members = np.column_stack([side < 0, side > 0]).astype(np.float32) * (degrees > 0)[:, None]
    sizes = members.sum(0) / members.sum()
    return float(sizes @ ~reported(members.T @ (seen @ members), diagonal=False) @ sizes)


def _far_are_unseen(direct: np.ndarray, allowed: np.ndarray) -> bool:
    return not allowed.any() or bool(
        np.quantile(direct[~allowed], 0.25) > np.quantile(direct[allowed], 0.75)
    )


def _scale(
    model: Blend,
    own: Curve | None,
    observation: Observation,
    settings: Settings,
    landmarks: np.ndarray,
    allowed: np.ndarray,
    usable: np.ndarray,
) -> Scale:
    if curve := settings.curve:
        return _known(curve, observation, settings)
    if not settings.learns_link:
        return Scale(None)
    some = stream(settings.seed, "typical").permutation(usable)[:TYPICAL]
    rng = stream(settings.seed, "link")
    means, typical = model.closeness(landmarks, landmarks), model.closeness(some, some)
    learnt = learn_link(means, allowed, typical, observation.noise, rng, bool(model.lead.groups))
    if own is None or (learnt.geodesic and model.geometry and model.geometry.warped):
        return Scale(learnt.curve, learnt.reach, geodesic=learnt.geodesic)
    return Scale(own, learnt.reach and float(own.invert(learnt.curve(learnt.reach))), geodesic=True)


def _known(curve: Curve, observation: Observation, settings: Settings) -> Scale:
    assert settings.link is not None
    if settings.link.window is not None:
        clear = curve.invert(curve.values[-1] + (1 - CERTIFIED) * np.diff(curve.values[[-1, 0]]))[0]
        shares = np.array([ALWAYS_CERTIFIED, CERTIFIED])
        return Scale(curve, float(np.clip(clear, *(shares * settings.link.window))), strict=True)
    grid = np.linspace(0, curve.distances[-1], 33)
    means = curve(grid)
    signal = np.abs(np.diff(means)) / np.sqrt(
        observation.noise.variance((means[1:] + means[:-1]) / 2)
    )
    reach = grid[np.flatnonzero(signal >= FAINT * signal.max())[-1] + 1]
    return Scale(curve, CERTIFIED * reach if reach < CERTIFIED * grid[-1] else None)


def _untruncated(scale: Scale, observation: Observation) -> float:
    """Return the distance up to which a cut on the measured value leaves means unbiased.

    Near such a cut only the pairs that noise made closer are reported, and hops come out short.
    """
    farthest = np.array(observation.noise.values.farthest)
    safe = farthest + observation.sign * CUT_DEVIATIONS * np.sqrt(
        observation.noise.variance(farthest)
    )
    return float(safe if scale.curve is None else scale.curve.invert(safe))


def _allowed(model: Blend, landmarks: np.ndarray, seen: Tile, sampled: np.ndarray) -> np.ndarray:
    """Return which landmarks' clusters were measured against each other."""
    allowed = np.ones((len(landmarks), len(landmarks)), bool)
    if seen.is_complete():
        return allowed
    weights = model.lead.memberships()
    own = weights[sampled]
    pairs = own.T @ (weighted_rows(replace(seen, weights=None))[0] @ own)
    if (cells := reported(pairs if isinstance(pairs, np.ndarray) else pairs.toarray())).all():
        return allowed
    return mix_block(weights[landmarks], cells.astype(float), weights[landmarks]) >= REPORTED


def _chain_table(
    estimate: Estimate, direct: np.ndarray, landmarks: np.ndarray, reach: float, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Chain the landmarks, within the parts that are joined by hops that noise cannot have made.

    Among so many pairs, a few across any gap look just near enough. So a hop must be short, or
    hold for two whole clusters. One model judges both: a vertex that two models put on different
    sides would bridge the gap.
    """
    cover: Cover = estimate.model.lead.cover()
    part = chaining.cluster_parts(
        cover.means, cover.sizes, estimate.curve, reach, bool(allowed.all())
    )
    joined = part[main_cluster(cover.weights[landmarks])]
    alone = Estimate(Blend.of(estimate.model.lead), estimate.curve).direct(landmarks, landmarks)
    sure = allowed & (alone < chaining.SURE_HOP * reach)
    group = chaining.parts_of(sure | (joined[:, None] == joined))
    together = allowed & (group[:, None] == group)
    if allowed.all():
        direct = chaining.held_together(direct, together, reach)
    return chaining.chain_table(direct, reach, together)
