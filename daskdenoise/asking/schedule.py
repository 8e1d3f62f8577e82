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
# But a small budget needs these: a few random pairs for each vertex leave a fit without a start.
FEWEST_LANDMARKS = 5
# Each learns from the one before. More than this found no more neighbours.
NEAR_ROUNDS = 8
# The fit makes its choices on a sample, and a random one of a large graph would have no pairs. So
# beyond this size, the random pairs all end in a *core*, which becomes the sample.
LARGE = 20_000
CORE_VERTICES = 2500
# With pairs enough to fill this share of the core's, a random sample will do.
CORE_FILLED = 0.1


class Schedule(NamedTuple):
    """The values to ask for in all, and in the `blind` round, whose `landmarks` come first.

    `core` is the number of vertices in the core, or 0.
    """

    total: int
    blind: int
    landmarks: int
    core: int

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
            return cls(pairs, pairs, 0, 0)
        blind = min(max(round(BLIND_SHARE * budget), BLIND_PER_VERTEX * n), budget)
        landmarks = max(int(LANDMARK_SHARE * blind / n), FEWEST_LANDMARKS)
        landmarks = min(landmarks, MOST_LANDMARKS, blind // n - 1)
        cored = n > LARGE and blind < CORE_FILLED * CORE_VERTICES * n
        return cls(budget, blind, landmarks, CORE_VERTICES * cored)
