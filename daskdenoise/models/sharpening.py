"""A correction for fits that cannot follow the point of the cone at distance 0.

A mix of clusters, or a few factors, gives a vertex some distance to itself: its *blur*. Pairs that
are hardly farther apart than their vertices' blur come out too far.
"""

import numpy as np

from daskdenoise.config.records import stored


@stored("sharpening")
class Sharpening:
    """A pair at one of the `ratios` to its blur comes nearer by that `cuts` times the blur.

    Both are measured from the `level`, the mean at distance 0. `sign` is the factor that makes
    larger closer. No blur counts as less than `least`. The last cut is 0.
    """

    level: float
    sign: float
    least: float
    ratios: np.ndarray
    cuts: np.ndarray

    def depth(self, means: np.ndarray) -> np.ndarray:
        return self.sign * (self.level - means)

    def blur(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return that of pairs, from the means of their two vertices with themselves."""
        first, second = (np.maximum(self.depth(own), self.least) / 2 for own in (first, second))
        return first + second

    def __call__(self, means: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        blur, depth = self.blur(first, second), self.depth(means)
        near, sharper = np.flatnonzero(depth < self.ratios[-1] * blur), means.copy()
        blur = blur.take(near)
        cuts = np.interp(depth.take(near) / blur, self.ratios, self.cuts)
        sharper.reshape(-1)[near] += self.sign * blur * cuts
        return sharper
