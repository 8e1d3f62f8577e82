"""Where a link is flat, means say little of distance, but a geometry in the blend still does."""

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.models.blend import Blend
from daskdenoise.observation.noise import Noise

# Over a mean distance the tilt rises by this many errors of a fitted mean, times the
# geometry's share of the blend.
TILT_DEVIATIONS = 25.0
FEWEST_PAIRS = 100  # With fewer, the geometry is as much in doubt as the means.
# Even a poor geometry can earn a smaller share, by offsetting the others' errors.
LEAST_SHARE = 0.15
TILT_POINTS = 129


@stored("guidance")
class Guidance:
    """A pair's distance d solves ``link(d) - T(d) = mean - T(L)``.

    L is its length in the geometry, times the `unit`, and T the rising `tilt`. So the mean decides
    where the link is steeper than T, and the geometry where it is flatter.
    """

    tilt: Curve
    unit: float

    def distances(self, link: Curve, means: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        grid = np.union1d(link.distances, self.tilt.distances)
        tilted = Curve(grid, link(grid) - self.tilt(grid))
        return tilted.invert(means - self.tilt(self.unit * lengths))


def guidance(
    model: Blend,
    link: Curve,
    reach: float | None,
    noise: Noise,
    landmarks: np.ndarray,
    pairs: float,
) -> Guidance | None:
    """Return the guidance of a blend's geometry, if it has one. The link ends at the `reach`.

    A typical vertex has this many `pairs`, so a fitted mean errs by about ``noise / sqrt(pairs)``.
    """
    share = sum(s for one, s in zip(model.models, model.shares, strict=True) if one.geometry)
    separate = model.lead.groups and not noise.values.threshold
    if (guide := model.guide) is None or share < LEAST_SHARE or separate:
        return None
    lengths = guide.lengths(landmarks, landmarks)
    direct = link.invert(model.closeness(landmarks, landmarks))
    near = direct <= min(reach or np.inf, np.median(direct))
    unit = float(direct[near].sum() / (lengths[near].sum() + 1e-300))
    if not unit * lengths.max() > 0:
        return None
    grid = np.linspace(0, 2 * max(unit * lengths.max(), direct.max()), TILT_POINTS)
    rises = (
        TILT_DEVIATIONS
        * share
        * np.sqrt(noise.variance(link(grid)) / max(pairs, FEWEST_PAIRS))
        * np.diff(grid, prepend=0)
    )
    return Guidance(Curve(grid, np.cumsum(rises) / (unit * lengths.mean())), unit)
