"""The exhaustive search as Dask graphs: the maximum first, then the family within the margin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from math import comb
from typing import Any, TypeAlias

import numpy as np
from dask.delayed import Delayed

from daskdenoise.paper.candidates import Candidates, describe
from daskdenoise.paper.exhaustive import Blockers, Scan, combine, rank_ranges, scan
from daskdenoise.paper.net import select_net
from daskdenoise.paper.oracle import Oracle
from daskdenoise.paper.sizes import Round
from daskdenoise.paper.subset_pairs import Working, members_of
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# A shard takes a second or so. Small searches still get a few, and large ones a bounded number.
SHARD_SUBSETS, FEWEST_SHARDS, MOST_SHARDS = 10**8, 4, 128
Load: TypeAlias = Callable[[], tuple[Working, Oracle | None]]


def exhaustive_search(runner: Runner, name: str, stage: Round, loads: Sequence[Load]) -> Checkpoint:
    """Save the `Candidates` of each rotation.

    Under the paper's formulas the family is swept again, less the sets that a seed so far is
    joined to, until none is left. The seeds are then a maximal independent set of all of it.
    """
    subsets = comb(stage.n1, stage.m)
    shards = min(MOST_SHARDS, max(FEWEST_SHARDS, subsets // SHARD_SUBSETS))
    ranges = rank_ranges(stage.n1, stage.m, shards)

    def build(visit: Callable[..., Scan], finish: Callable[..., Any], *state: Any) -> Delayed:
        turns = []
        for turn, load in enumerate(loads):
            sweep = _Sweep(stage, load, turn, *state)
            scans = [runner.task(name, partial(visit, sweep, ranks)) for ranks in ranges]
            turns.append(runner.task(name, partial(finish, sweep), scans))
        return runner.task(name, list, turns)

    maxima = runner.step(f"{name}_maximum", partial(build, _Sweep.all_sets, _Sweep.maximum))
    family = partial(build, _Sweep.family, _Sweep.candidates, maxima)
    found = runner.step(name, family)
    for repeat in count(2) if stage.formulas else ():
        before, found = found, runner.step(f"{name}_sweep{repeat}", partial(family, found))
        if [c.sets.shape for c in before.load()] == [c.sets.shape for c in found.load()]:
            break
    return found


@dataclass(frozen=True)
class _Sweep:
    """One rotation's pass over the subsets. Totals are over unordered pairs of `Working.values`."""

    stage: Round
    load: Load
    turn: int
    maxima: Checkpoint | None = None
    earlier: Checkpoint | None = None

    def all_sets(self, ranks: tuple[int, int]) -> Scan:
        return scan(self.load()[0].values.toarray(), self.stage.m, ranks)

    def maximum(self, scans: list[Scan]) -> float:
        return combine(scans).maximum

    def family(self, ranks: tuple[int, int]) -> Scan:
        working, oracle = self.load()
        allowed = self._allowed(working, oracle)[0]
        values = np.where(allowed, working.values.toarray(), -np.inf)
        # Without a margin, the family is every set above the mean, so that it covers the space.
        top, pairs = self._top(), comb(self.stage.m, 2) * working.measured
        floor = min(top, (working.centre - working.fill) * pairs)
        if self.stage.margin is not None:
            floor = top - self.stage.margin * pairs
        return scan(values, self.stage.m, ranks, floor, self._blockers(working))

    def candidates(self, scans: list[Scan]) -> Candidates:
        (working, oracle), whole = self.load(), combine(scans)
        held = np.isfinite(whole.totals)
        best = whole.sets[held][np.argsort(-whole.totals[held], kind="stable")]
        sets = self._seeds() + [np.array(one) for one in dict.fromkeys(map(tuple, best))]
        certified = self._allowed(working, oracle)[1]

        def described(sets: list[np.ndarray]) -> Candidates:
            found = [(members, working.row_sums(members)[members]) for members in sets]
            candidates = describe(working, found, [certified] * len(sets), self.stage.m)
            return replace(candidates, maximum=self._p0(working), family=whole.family)

        if self.stage.join_drop is not None:
            levels = np.full(len(sets), self._p0(working) - self.stage.join_drop)
            levels[: len(self._seeds())] = np.inf
            sets = select_net(working, described(sets), np.arange(len(sets)), levels)
        return described(sets)

    def _allowed(self, working: Working, oracle: Oracle | None) -> tuple[np.ndarray, bool]:
        """Return the pairs that a set may hold, and whether the oracle vouches for them."""
        connected = working.parts[:, None] == working.parts
        if oracle is None:
            return connected, True
        table = oracle.table() & connected
        if oracle.pairs is None and table.sum(1).max() < self.stage.m:
            return connected, False  # Round one gave no window that holds a whole set.
        return table, True

    def _top(self) -> float:
        assert self.maxima is not None
        return self.maxima.load()[self.turn]

    def _p0(self, working: Working) -> float:
        return float(working.average(np.array(self._top()), np.array(comb(self.stage.m, 2))))

    def _seeds(self) -> list[np.ndarray]:
        return members_of(self.earlier.load()[self.turn].sets) if self.earlier else []

    def _blockers(self, working: Working) -> Blockers | None:
        seeds, positions = self._seeds(), np.arange(len(working.vertices))
        if not seeds or self.stage.join_drop is None:
            return None
        sums = np.array([working.row_sums(members) for members in seeds])
        sums[working.parts[[members[0] for members in seeds], None] != working.parts] = -np.inf
        level = (self._p0(working) - self.stage.join_drop - working.fill) * working.measured
        return Blockers(sums, np.array([np.isin(positions, one) for one in seeds], float), level)
