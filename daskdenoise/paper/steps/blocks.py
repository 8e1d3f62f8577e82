"""The paper's blocks: runs of a seeded shuffle, since real files come sorted."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.paper.sizes import Design


@dataclass(frozen=True)
class Block:
    """`size` vertices of the shuffle from `start` on, wrapping round. A handle, not an array."""

    n: int
    seed: int
    start: int
    size: int

    def head(self, size: int) -> Self:
        """Return the working subset of this size."""
        return replace(self, size=min(size, self.size))

    def vertices(self) -> np.ndarray:
        places = np.arange(self.start, self.start + self.size)
        return np.sort(_shuffle(self.n, self.seed).take(places, mode="wrap"))


@lru_cache(maxsize=2)
def _shuffle(n: int, seed: int) -> np.ndarray:
    return stream(seed, "blocks").permutation(n)


def rotate(plan: Design, seed: int, rotations: bool) -> list[list[Block]]:
    """Return, for each role V1, V2, ..., its block in each rotation.

    The last role's blocks cover every vertex. Overlapping blocks need fewer rotations for that.
    """
    n, parts = plan.n, plan.parts
    turns = min(parts, -(-n // plan.block))

    def block(role: int, turn: int) -> Block:
        if plan.overlapping:
            start = 0 if plan.block == n else role * n // parts + turn * n // turns
            return Block(n, seed, start, plan.block)
        k = (role + turn) % parts
        return Block(n, seed, k * n // parts, (k + 1) * n // parts - k * n // parts)

    count = turns if rotations else 1
    return [[block(role, turn) for turn in range(count)] for role in range(parts)]
