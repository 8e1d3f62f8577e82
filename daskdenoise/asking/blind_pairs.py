"""The pairs of the first round: those of a few spread-out landmarks, and random ones."""

import numpy as np

from daskdenoise.graph.pairs import pair_keys
from daskdenoise.store.answers import Paid

# The very farthest vertex is often a broken or a freak one, so one of this share is drawn.
FARTHEST_SHARE = 0.3
# Once this share of all pairs is taken, the others are listed instead of drawn until they are new.
CROWDED = 0.25


def landmark_pairs(n: int, earlier: Paid, sign: float, rng: np.random.Generator) -> np.ndarray:
    """Return all pairs of a vertex that is far from the `earlier` landmarks, given their pairs.

    It must have answered to as many of them as any vertex: a dead one would waste n values.
    """
    ends, values = np.append(*np.divmod(earlier.keys, n)), np.tile(sign * earlier.values, 2)
    closest = np.full(n, -np.inf, np.float32)
    np.fmax.at(closest, ends, values)
    answered = np.where(
        np.bincount(ends, minlength=n) < n - 1, np.bincount(ends, ~np.isnan(values), n), -1
    )
    able = rng.permutation(np.flatnonzero(answered == answered.max()))
    far = able[np.argsort(closest[able], kind="stable")[: int(FARTHEST_SHARE * len(able)) + 1]]
    landmark = rng.choice(far)
    return pair_keys(landmark, np.delete(np.arange(n), landmark), n)


def random_pairs(n: int, count: int, taken: Paid, rng: np.random.Generator) -> np.ndarray:
    """Return `count` pairs that are not `taken`, in rings that give each vertex equally many."""
    if count + len(taken.keys) > CROWDED * n * (n - 1) / 2:
        keys = pair_keys(*np.triu_indices(n, 1), n)
        return rng.permutation(keys[~taken.holds(keys)])[:count]
    keys = np.zeros(0, np.int64)
    while len(keys) < count:
        rings = [rng.permutation(n) for _ in range((count - len(keys)) // n + 1)]
        keys = np.concatenate([keys, *(pair_keys(ring, np.roll(ring, 1), n) for ring in rings)])
        keys = without_repeats(keys[~taken.holds(keys)])
    return keys[:count]


def without_repeats(keys: np.ndarray) -> np.ndarray:
    """Return each pair where it first comes up."""
    return keys[np.sort(np.unique(keys, return_index=True)[1])]
