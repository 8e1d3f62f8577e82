"""Signs, on a few vertices, that the fitted means are not those of a metric space."""

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.fit.answer import Answer
from daskdenoise.metric.chaining import LANDMARKS, SURE_HOP
from daskdenoise.models.estimate import Estimate

APEXES = 40
# A side counts as too long if it exceeds the other two by this share.
SLACK = 0.1
# A mean counts as outside the link if it lies beyond its range by this share of it.
MARGIN = 0.1


@record
class Diagnosis:
    """Shares of pairs, or of triangles, and the standard error over the distances' spread.

    `loose_landmarks` is the share of a chain's landmarks that have no sure hop.
    """

    closer_than_self: float
    broken_triangles: float
    outside_link: float
    relative_error: float
    loose_landmarks: float = 0.0


def diagnose(answer: Answer, vertices: np.ndarray) -> Diagnosis:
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
    error = np.median(answer.stderr(vertices, vertices)[finite]) / (lengths[finite].std() + 1e-300)
    shares = closer[finite].mean(), np.mean(broken).item(), outside[finite].mean()
    return Diagnosis(*shares, error, _loose_landmarks(estimate))


def _loose_landmarks(estimate: Estimate) -> float:
    if (chain := estimate.chain) is None or len(chain.landmarks) < LANDMARKS / 2:
        return 0.0  # So few are the clusters of a block model, which have no neighbours.
    hops = estimate.direct(chain.landmarks, chain.landmarks)
    np.fill_diagonal(hops, np.inf)
    return float(np.mean(hops.min(1) > SURE_HOP * chain.reach))
