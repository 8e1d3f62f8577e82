"""How a budget is divided between the two rounds.

The first round is *blind*: landmarks and random pairs, which stand for all pairs, so that the fit
can be made and judged on them. The second asks for likely neighbours, which would bias that fit.
"""

from typing import NamedTuple, Self

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_vertices

# With fewer values for each vertex, no fit places them all reliably.
LEAST_PER_VERTEX = 4
# Far pairs then come out about as well as from probes that take the whole budget.
BLIND_SHARE = 0.38
# No neighbour is looked for until the fit has this many values for each vertex.
BLIND_PER_VERTEX = 6
# A pair with a landmark tells of one vertex, and a random pair of two. So landmarks are few.
LANDMARK_SHARE = 1 / 3
MOST_LANDMARKS = 16
# Each learns from the one before. More than this found no more neighbours.
NEAR_ROUNDS = 8


class Schedule(NamedTuple):
    """The values to ask for in all, and in the `blind` round, whose `landmarks` come first."""

    total: int
    blind: int
    landmarks: int

    @classmethod
    def of(cls, n: int, budget: int) -> Self:
        check_vertices(n)
        pairs = n * (n - 1) // 2
        if budget < (least := min(LEAST_PER_VERTEX * n, pairs)):
            raise InputError(
                f"a budget of {budget} values is too small to place {n} vertices. "
                f"Give at least {least}."
            )
        if budget >= pairs:
            return cls(pairs, pairs, 0)
        blind = min(max(round(BLIND_SHARE * budget), BLIND_PER_VERTEX * n), budget)
        return cls(budget, blind, min(int(LANDMARK_SHARE * blind / n), MOST_LANDMARKS))
