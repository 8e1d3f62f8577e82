"""The rounds of asking. Each is one graph: choose the pairs, share out the calls, store them."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from daskdenoise.asking import near_pairs
from daskdenoise.asking.blind_pairs import landmark_pairs, random_pairs, without_repeats
from daskdenoise.asking.calls import arranged, ask
from daskdenoise.asking.schedule import NEAR_ROUNDS, Schedule
from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import Settings
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sources import PairFunction
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.graph.tiles import slices
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.answers import Answers, Paid, Round
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.sparse import SparseGraph, write_sparse

BLIND = ("landmark", "random")
# Calls differ in cost, so each thread gets several tasks.
TASKS_PER_THREAD = 4
MOST_PAIRS_PER_TASK = 100_000
# Bounds the memory of a search: its vertices times the second round's values for each.
SEARCHED_PER_TASK = 150_000


@dataclass(frozen=True)
class Asking:
    """A function, the store of its answers, and how many it may give."""

    source: PairFunction
    answers: Answers
    settings: Settings

    @property
    def n(self) -> int:
        return self.source.n

    @property
    def schedule(self) -> Schedule:
        return Schedule.of(self.n, self.budget)

    @property
    def budget(self) -> int:
        return int(self.settings.budget or 0)

    def left(self) -> int:
        return max(self.budget - self.answers.spent(), 0)

    def next_round(self, purpose: str) -> tuple[Round, np.random.Generator]:
        number = len(self.answers.closed())
        return Round(number, purpose, self.budget), stream(self.settings.seed, "asking", number)

    def done(self, purpose: str) -> list[Round]:
        return [one for one in self.answers.closed() if one.purpose == purpose]


def first_round(runner: Runner, asking: Asking, log: RunLog) -> SparseGraph:
    """Ask for the landmarks' pairs and for random ones. Return all such pairs so far."""
    answers, schedule, n = asking.answers, asking.schedule, asking.n
    # Which pairs are absent was our choice, and the function marks its failures with NaN.
    log.absent_stated, log.zeros_may_fail = True, False
    for number in range(len(asking.done("landmark")), schedule.landmarks):
        which, rng = asking.next_round("landmark")
        choose = partial(_landmark, answers, asking.settings.sign, rng)
        run_round(runner, f"ask_landmark_{number + 1}", asking, which, n - 1, choose)
    if (count := schedule.blind - len(answers.of(*BLIND).keys)) > 0:
        which, rng = asking.next_round("random")
        run_round(
            runner,
            "ask_random",
            asking,
            which,
            count,
            partial(_random, answers, count, schedule.core, rng),
        )
    return _graph(runner, "ask_blind", answers, *BLIND)


def second_round(
    runner: Runner, asking: Asking, fitted: Checkpoint, log: RunLog
) -> SparseGraph | None:
    """Ask for likely neighbours, by the first round's fit. Return all pairs, if there are more."""
    schedule, n = asking.schedule, asking.n
    per_vertex = (schedule.total - schedule.blind) / n
    done = sum(one.budget == asking.budget for one in asking.done("near"))
    for number in range(done, NEAR_ROUNDS * (per_vertex > 0)):
        if count := asking.left() // (NEAR_ROUNDS - number):
            which, rng = asking.next_round("near")
            search = Checkpoint(f"{runner.workspace}/search_{which.number}")
            facts = asking.answers, asking.settings.sign, per_vertex, rng
            ready = runner.task("draw_windows", _prepare, search, fitted, *facts)
            # Two vertices may choose each other, so each lists twice its share.
            listed = partial(runner.task, "choose_near", _likeliest, ready, search, fitted)
            stripes = slices(n, int(SEARCHED_PER_TASK / max(per_vertex, 30)) + 1)
            lists = [listed(rows, 2 * count // n + 2) for rows in stripes]
            run_round(runner, f"ask_near_{number + 1}", asking, which, count, _in_turn, lists)
    near = _tell(asking, log)
    return _graph(runner, "ask_all", asking.answers) if near else None


def _tell(asking: Asking, log: RunLog) -> int:
    """Put in the report what was spent. Return the number of pairs that were not chosen blind."""
    paid, spent = asking.answers.of(), asking.answers.spent()
    near = len(paid.keys) - len(asking.answers.of(*BLIND).keys)
    failed = int(np.isnan(paid.values).sum())
    log.input["entries_read"] = spent
    log.input["budget"] = {"spent": spent, "near": near, "unmeasurable": failed}
    log.notes.append(
        f"{spent:,} values of a budget of {asking.budget:,} were spent: {spent - near:,} on "
        f"landmarks and random pairs, and {near:,} on likely neighbours."
        + (f" {failed:,} could not be measured." if failed else "")
    )
    return near


def run_round(
    runner: Runner,
    step: str,
    asking: Asking,
    which: Round,
    count: int,
    choose: Callable[..., np.ndarray],
    *args: Any,
) -> None:
    """Pay for at most `count` of the pairs that ``choose(*args)`` lists, the best first.

    A pair that has an answer already is not paid for again.
    """
    answers, count, name = asking.answers, min(count, asking.left()), f"ask_{which.purpose}"
    processes, threads, _ = runner.capacity()
    pieces = max(min(TASKS_PER_THREAD * processes * threads, count), count // MOST_PAIRS_PER_TASK)
    attempt = uuid.uuid4().hex
    plan = Checkpoint(f"{runner.workspace}/plan_{attempt}")

    def build() -> Delayed:
        planned = runner.task("choose_pairs", _plan, plan, answers, which, count, choose, *args)
        # As a task of its own, the function and all that it holds travel once to each worker.
        source = runner.task("send_function", _same, asking.source)
        asked = [
            runner.task(name, _ask, planned, source, plan, answers, which, attempt, at, pieces)
            for at in range(pieces)
        ]
        return runner.task("keep_answers", _close, asked, plan, answers, which)

    if count:
        files.remove(f"{runner.workspace}/{step}")  # Only the answers say whether a round is done.
        runner.step(step, build)


def _same(source: PairFunction) -> PairFunction:
    return source


def _landmark(answers: Answers, sign: float, rng: np.random.Generator) -> np.ndarray:
    return landmark_pairs(answers.n, answers.of("landmark"), sign, rng)


def _random(answers: Answers, count: int, core: int, rng: np.random.Generator) -> np.ndarray:
    return random_pairs(answers.n, count, core, answers.of(*BLIND), rng)


def _prepare(search: Checkpoint, fitted: Checkpoint, answers: Answers, *facts: Any) -> None:
    if not search.exists():
        search.save(near_pairs.prepare(remembered("finished", fitted).answer, answers.of(), *facts))


def _likeliest(
    _: None, search: Checkpoint, fitted: Checkpoint, rows: slice, count: int
) -> np.ndarray:
    answer = remembered("finished", fitted).answer
    return near_pairs.likeliest(remembered("search", search), answer, rows, count)


def _in_turn(lists: list[np.ndarray]) -> np.ndarray:
    """Return every vertex's first choice, then every second choice, and so on."""
    keys = np.vstack(lists).T.ravel()
    return without_repeats(keys[keys >= 0])


def _plan(
    plan: Checkpoint,
    answers: Answers,
    which: Round,
    count: int,
    choose: Callable[..., np.ndarray],
    *args: Any,
) -> None:
    """Save the pairs to pay for, and those that earlier rounds have answered.

    What an interrupted run has logged of this round counts toward it. A task that is repeated
    after a lost worker must not plan anew, since others may be following the first plan.
    """
    if plan.exists():
        return
    keys, logged = choose(*args), answers.logged(which)
    known = Paid.joined([answers.of().at(keys)])
    keys = keys[~(logged.holds(keys) | known.holds(keys))]
    plan.save([arranged(keys[: max(count - len(logged.keys), 0)], answers.n), *known])


def _ask(
    _: None,
    source: PairFunction,
    plan: Checkpoint,
    answers: Answers,
    which: Round,
    attempt: str,
    at: int,
    pieces: int,
) -> None:
    if answers.is_closed(which):
        return
    rows, cols = np.array_split(remembered("asking", plan)[0], pieces, axis=1)[at]
    new = ~answers.logged(which, task := f"{attempt}-{at}").holds(pair_keys(rows, cols, answers.n))
    with answers.logging(which, task) as log:
        ask(source, rows[new], cols[new], log)


def _close(_: list[None], plan: Checkpoint, answers: Answers, which: Round) -> None:
    answers.close(which, Paid(*remembered("asking", plan)[1:]))


def _graph(runner: Runner, step: str, answers: Answers, *purposes: str) -> SparseGraph:
    url = f"{runner.workspace}/{step}_pairs"
    build = partial(runner.task, "keep_answers", _write, url, answers, purposes)
    return runner.step(step, build).load()


def _write(url: str, answers: Answers, purposes: tuple[str, ...]) -> SparseGraph:
    paid = answers.of(*purposes)
    measured = paid.at(paid.keys[~np.isnan(paid.values)])
    if not len(measured.keys):
        raise InputError(
            f"all {len(paid.keys):,} pairs that were asked for came back as NaN. Correct the "
            "function, and give overwrite=True so that they are asked for again."
        )
    return write_sparse(url, answers.n, [measured.matrix(answers.n)], "missing")
