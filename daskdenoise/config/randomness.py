"""Random numbers that depend on a seed and a pair alone, and so not on any tiling."""

import zlib

import numpy as np
from numpy.typing import ArrayLike


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """Return the generator that a seed gives for one purpose."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *indices])


def pair_uniform(seed: int, purpose: str, u: ArrayLike, v: ArrayLike) -> np.ndarray:
    """Return a number in (0, 1) for each unordered pair; `u` and `v` are broadcast."""
    first, second = np.asarray(u).astype(np.uint64), np.asarray(v).astype(np.uint64)
    x = (np.minimum(first, second) << np.uint64(32)) | np.maximum(first, second)
    x *= np.uint64(0x9E3779B97F4A7C15)
    x += stream(seed, purpose).integers(2**64, dtype=np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        x ^= x >> np.uint64(shift)
        x *= np.uint64(factor)
    x ^= x >> np.uint64(31)
    return ((x >> np.uint64(12)) + 0.5) * 2.0**-52
