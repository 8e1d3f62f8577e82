"""Signs, on a few vertices, that the fitted means are not those of a metric space."""

from dataclasses import field

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.graph.pairs import thinning
from daskdenoise.metric.chaining import LANDMARKS, SURE_HOP
from daskdenoise.models.blend import Blend
from daskdenoise.models.estimate import Estimate

APEXES = 40
# A side counts as too long if it exceeds the other two by this share.
SLACK = 0.1
# A mean counts as outside the link if it lies beyond its range by this share of it.
MARGIN = 0.1
# A vertex's level is the median of some of its values.
LEVEL_PAIRS = 200
FEWEST_LEVEL_PAIRS = 10
# A hub's level is this many median deviations above the usual one. No larger share can be hubs.
HUB_DEVIATIONS = 10.0
MOST_HUBS = 0.15
# The spread of the distances ends at this quantile, so that one far vertex cannot widen it.
SPREAD_UP_TO = 0.9


@record
class Diagnosis:
    """Shares of pairs, or of triangles, and the standard error over the distances' spread.

    `loose_landmarks` is the share of a chain's landmarks that have no sure hop. `confounded` is the
    share of the variance of the pairs' ranks that depends on which fit's vertex effects are taken.
    The `hubs` are vertices that are alike to all others.
    """

    closer_than_self: float
    broken_triangles: float
    outside_link: float
    relative_error: float
    loose_landmarks: float = 0.0
    confounded: float = 0.0
    hubs: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def diagnose(answer: Answer, sample: Sample, vertices: np.ndarray) -> Diagnosis:
    estimate, pairs = answer.estimate, ~np.eye(len(vertices), dtype=bool)
    lengths = answer.distances(vertices, vertices)
    finite = pairs & np.isfinite(lengths)
    if not finite.any():
        return Diagnosis(0.0, 0.0, 0.0, 0.0)
    means = estimate.model.closeness(vertices, vertices)
    own = answer.observation.sign * np.diag(means)
    closer = answer.observation.sign * means > (own[:, None] + own) / 2 + 1e-3 * np.ptp(means)
    broken = [(lengths > (1 + SLACK) * (apex[:, None] + apex))[finite] for apex in lengths[:APEXES]]
    curve = estimate.curve
    low, high = np.sort(curve.values[[0, -1]]) if curve else (0, max(means.max(), 0))
    outside = (means < low - MARGIN * (high - low)) | (means > high + MARGIN * (high - low))
    spread = np.minimum(lengths[finite], np.quantile(lengths[finite], SPREAD_UP_TO)).std()
    error = np.median(answer.stderr(vertices, vertices)[finite]) / (
        spread or lengths[finite].std() + 1e-300
    )
    shares = closer[finite].mean(), np.mean(broken).item(), outside[finite].mean()
    odd = _confounded(estimate.model, vertices), _hubs(answer, sample)
    return Diagnosis(*shares, error, _loose_landmarks(estimate), *odd)


def _confounded(blend: Blend, vertices: np.ndarray) -> float:
    """Fits that agree on the means may still differ on who is popular, and who is just central."""
    if not blend.has_effects:
        return 0.0
    shares, teams = zip(*blend.families().values(), strict=True)
    means = [np.mean([one.closeness(vertices, vertices) for one in team], 0) for team in teams]
    ranks = [np.searchsorted(np.sort(one, axis=None), one) / one.size for one in means]
    central = np.array([rank.mean(1) / (rank.std() + 1e-300) for rank in ranks])
    return float(2 * np.dot(shares, np.var(central - np.dot(shares, central), axis=1)))


def _hubs(answer: Answer, sample: Sample) -> np.ndarray:
    """Return the few vertices whose median similarity stands far above those of the others."""
    values, tile = sample.values, sample.tile()
    counted = answer.observation.knee or values.sparse_counts or answer.estimate.model.has_effects
    if answer.observation.sign < 0 or counted:  # Among counts, popular vertices are the rule.
        return np.zeros(0, int)
    rows = tile.take(tile.sources[thinning(sample.n, LEVEL_PAIRS)]).to_array().T
    usable = np.flatnonzero(np.isfinite(rows).sum(1) >= FEWEST_LEVEL_PAIRS)
    if not len(usable):
        return usable
    levels = np.nanmedian(rows[usable], axis=1)
    above = levels - np.median(levels)
    odd = above > max(HUB_DEVIATIONS * np.median(np.abs(above)), values.spread)
    return sample.vertices[usable[odd & (odd.mean() <= MOST_HUBS)]]


def _loose_landmarks(estimate: Estimate) -> float:
    if (chain := estimate.chain) is None or len(chain.landmarks) < LANDMARKS / 2:
        return 0.0  # So few are the clusters of a block model, which have no neighbours.
    hops = estimate.direct(chain.landmarks, chain.landmarks)
    np.fill_diagonal(hops, np.inf)
    return float(np.mean(hops.min(1) > SURE_HOP * chain.reach))
