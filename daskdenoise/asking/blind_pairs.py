"""The pairs of the first round: those of a few spread-out landmarks, and random ones."""

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.store.answers import Paid

# The very farthest vertex is often a broken or a freak one, so one of this share is drawn.
FARTHEST_SHARE = 0.3
# Once this share of all pairs is taken, the others are listed instead of drawn until they are new.
CROWDED = 0.25
# The fit chooses among models on the pairs inside the core, which get up to this share extra.
INSIDE_SHARE = 0.1
MOST_INSIDE_PER_VERTEX = 30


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


def random_pairs(
    n: int, count: int, core: int, taken: Paid, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` pairs that are not `taken`, of which each vertex gets about equally many.

    If there is a `core`, each has an end there.
    """
    if count + len(taken.keys) > CROWDED * n * (n - 1) / 2:
        keys = pair_keys(*np.triu_indices(n, 1), n)
        return rng.permutation(keys[~taken.holds(keys)])[:count]
    everyone, keys = np.arange(n), np.zeros(0, np.int64)
    targets = stream(0, "core").permutation(n)[: core or n]  # The same for every budget and seed.
    inside = min(int(INSIDE_SHARE * count), MOST_INSIDE_PER_VERTEX * core)
    for total, sources in (inside, targets), (count, everyone):
        while len(keys) < total:
            turns = range((total - len(keys)) // len(sources) + 1)
            u = np.concatenate([rng.permutation(sources) for _ in turns])
            v = np.concatenate([np.resize(rng.permutation(targets), len(sources)) for _ in turns])
            keys = np.append(keys, pair_keys(u, v, n)[u != v])
            keys = without_repeats(keys[~taken.holds(keys)])[:total]
    return keys


def without_repeats(keys: np.ndarray) -> np.ndarray:
    """Return each pair where it first comes up."""
    return keys[np.sort(np.unique(keys, return_index=True)[1])]
