"""The first block's two steps: the search for candidates, and the net that is chosen from them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.randomness import stream
from daskdenoise.paper.candidates import Candidates, merge
from daskdenoise.paper.local_search import RESTARTS, local_search, shard_sizes
from daskdenoise.paper.net import best_first, join_levels, noise_level, select_net
from daskdenoise.paper.oracle import Oracle
from daskdenoise.paper.refine import Net, Seeds
from daskdenoise.paper.sizes import Round
from daskdenoise.paper.steps.exhaustive import exhaustive_search
from daskdenoise.paper.subset_pairs import Working, indicator
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint


@dataclass(frozen=True)
class FirstBlock:
    """What a search needs: a `Working` for each rotation, and perhaps a list of their oracles."""

    stage: Round
    working: list[Checkpoint]
    oracles: Checkpoint | None
    n: int
    seed: int

    def load(self, turn: int) -> tuple[Working, Oracle | None]:
        return self.working[turn].load(), self.oracles.load()[turn] if self.oracles else None


def search(runner: Runner, name: str, first: FirstBlock) -> Checkpoint:
    """Save the `Candidates` of each rotation."""
    loads = [partial(first.load, turn) for turn in range(len(first.working))]
    if first.stage.exhaustive:
        return exhaustive_search(runner, name, first.stage, loads)

    def build() -> Delayed:
        # The shards are the same on any cluster, and so are their results.
        least = first.stage.m if first.stage.formulas else first.stage.first.least
        sizes = shard_sizes(first.stage.m, least)
        turns = []
        for turn in range(len(loads)):
            # Each shard loads for itself: Dask would keep them all beside one shared input.
            shards = [
                runner.task(name, partial(_shard, first, size, (name, turn, k)))
                for k, size in enumerate(sizes)
            ]
            turns.append(runner.task(name, merge, shards))
        return runner.task(name, list, turns)

    return runner.step(name, build)


def _shard(first: FirstBlock, size: int, key: tuple[str, int, int]) -> Candidates:
    restarts = RESTARTS if size == first.stage.m else 0
    return local_search(*first.load(key[1]), size, restarts, stream(first.seed, *key))


def net(runner: Runner, name: str, first: FirstBlock, found: Checkpoint) -> Checkpoint:
    """Save a `Net`."""

    def build() -> Delayed:
        turns = range(len(first.working))
        return runner.task(
            name, _join, [runner.task(name, partial(_select, first, found, k)) for k in turns]
        )

    return runner.step(name, build)


def _select(first: FirstBlock, found: Checkpoint, turn: int) -> Net:
    working, candidates, stage = first.working[turn].load(), found.load()[turn], first.stage
    noise, order = noise_level(working, candidates), best_first(candidates)
    if stage.margin is None or stage.join_drop is None:
        levels = join_levels(working, candidates, stage.m, noise)
    else:
        order = order[candidates.averages[order] >= candidates.maximum - stage.margin]
        order = order[candidates.certified[order]] if candidates.certified[order].any() else order
        levels = np.full(len(candidates.averages), candidates.maximum - stage.join_drop)
        candidates = candidates if stage.exhaustive else replace(candidates, family=len(order))
    if stage.exhaustive and stage.formulas:  # That search has made its own sets independent.
        order, levels = np.arange(len(levels)), np.full(len(levels), np.inf)
    chosen = select_net(working, candidates, order, levels)
    sets = indicator([working.vertices[members] for members in chosen], first.n)
    seeds = Seeds(sets, working.measured, working.centre, noise, candidates.maximum)
    return Net([seeds], candidates.family, int((~candidates.certified[order]).sum()))


def _join(nets: list[Net]) -> Net:
    return Net(
        [seeds for one in nets for seeds in one.seeds],
        sum(one.candidates for one in nets),
        sum(one.uncertified for one in nets),
    )
