"""The pairs to measure next, each with its reason.

Most are the best by the gain of `posterior.py`. Two kinds lie outside its model, and get fixed
places in the list: bridges, whose variance is infinite, and rechecks of values that may be junk.
"""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_choice, check_whole
from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.queries.advice.aims import AIMS
from daskdenoise.queries.advice.bridges import bridges
from daskdenoise.queries.advice.experiment import Experiment
from daskdenoise.queries.advice.layout import Layout
from daskdenoise.queries.advice.ranking import Ranking
from daskdenoise.queries.advice.rechecks import doubted_pairs, suspect_pairs

DEFAULT_COUNT = 100
FIRST_BRIDGES = 5  # For each part. They fix its place in up to four dimensions.
BRIDGE_SPACING = 4  # Further bridges take one place in this many.
# Recheck k comes at place k + k^2 / this. Where many values are bad, yet another recheck tells no
# more than a new pair.
DENSE_RECHECKS = 20
FEW_SHARE = 0.5  # A vertex has few pairs under this share of the median on its side.

# The reasons.
UNPLACED = "vertex without a place"
BRIDGE = "joins separate parts"
DOUBTED = "doubted vertex"
SUSPECT = "suspect value"
FEW = "vertex with few pairs"
NEW = {"all": "uncertain distance", "near": "uncertain neighbours"}
REPEAT = "repeat to reduce noise"
FUTILE = "nothing better is left"


class Advice(NamedTuple):
    """In a design with two sides, a pair's client is among the `rows`."""

    rows: np.ndarray
    cols: np.ndarray
    reasons: np.ndarray
    warnings: list[str]


def advise(answer: Answer, experiment: Experiment, count: int | None, aim: str) -> Advice:
    """Return `count` distinct pairs. A shorter list is the start of a longer one."""
    check_choice("aim", aim, AIMS)
    count = min(DEFAULT_COUNT, experiment.size) if count is None else count
    check_whole("count", count, 1)
    if count > experiment.size:
        which = f", since {experiment.sides}" if experiment.sides else ""
        raise InputError(
            f"count is {count:,}, but only {experiment.size:,} pairs can be measured{which}. "
            "Give a smaller count."
        )
    layout = Layout(answer)
    ranking = Ranking(answer, experiment, layout, aim)
    chosen = dict(islice(_in_order(answer, experiment, layout, ranking, NEW[aim]), count))
    (u, v), reasons = np.array(list(chosen)).T, np.array(list(chosen.values()), object)
    ranked, repeated = reasons == NEW[aim], experiment.times(u, v) > 0
    exact = (reasons == FUTILE) & repeated & ranking.variances(u, v).exact
    unplaced, few = answer.part[0] == UNMEASURED, _few_pairs(experiment)
    reasons[ranked & (few[u] | few[v])] = FEW
    reasons[ranked & repeated] = REPEAT
    reasons[(reasons == BRIDGE) & (unplaced[u] | unplaced[v])] = UNPLACED
    warning = (
        f"{exact.sum():,} of the {count:,} pairs are repeats that gain nothing: as far as the "
        "result shows, their measurements are exact. If they are not, run again with --noise "
        "(noise=)."
    )
    rows, cols = np.where(experiment.clients[v], [v, u], [u, v])
    return Advice(rows, cols, reasons, [warning] if exact.any() else [])


def _in_order(
    answer: Answer, experiment: Experiment, layout: Layout, ranking: Ranking, new: str
) -> Iterator[tuple[tuple[int, int], str]]:
    """Yield every pair that can be measured, once, with its reason."""
    rounds, seen = bridges(answer, experiment, layout), set[tuple[int, int]]()

    def unseen(pairs: Iterator[tuple[int, int, str]]) -> Iterator[tuple[tuple[int, int], str]]:
        for u, v, reason in pairs:
            if (pair := (min(u, v), max(u, v))) not in seen:
                seen.add(pair)
                yield pair, reason

    yield from unseen((u, v, BRIDGE) for pairs in islice(rounds, FIRST_BRIDGES) for u, v in pairs)
    later = unseen((u, v, BRIDGE) for pairs in rounds for u, v in pairs)
    best = unseen((u, v, new if telling else FUTILE) for u, v, telling in ranking)
    doubted = ((u, v, DOUBTED) for u, v in doubted_pairs(answer, experiment, layout).tolist())
    suspects = suspect_pairs(answer, experiment, ranking.radius).tolist()
    rechecks = unseen(_by_turns(((u, v, SUSPECT) for u, v in suspects), doubted))
    turn = 0
    for place in range(experiment.size - len(seen)):
        if place >= turn + turn**2 // DENSE_RECHECKS:
            due, turn = chain(rechecks, best), turn + 1
        else:
            due = chain(best)
        yield next(chain(later, due) if (place + 1) % BRIDGE_SPACING == 0 else due)


def _by_turns(*lists: Iterator[tuple[int, int, str]]) -> Iterator[tuple[int, int, str]]:
    return filter(None, chain.from_iterable(zip_longest(*lists)))


def _few_pairs(experiment: Experiment) -> np.ndarray:
    few = np.zeros(experiment.n, bool)
    for side in experiment.clients, ~experiment.clients:
        if side.any():
            few[side] = experiment.degree[side] < FEW_SHARE * np.median(experiment.degree[side])
    return few
