"""The steps that average links from seeds into a fresh block. One pass serves all rotations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.sums import link_sums
from daskdenoise.graph.tiles import Tile
from daskdenoise.paper.oracle import Oracle, from_windows
from daskdenoise.paper.refine import Seeds, Shortlist, concatenate, refine, shortlist, with_homes
from daskdenoise.paper.sizes import Cut
from daskdenoise.paper.steps.blocks import Block
from daskdenoise.paper.subset_pairs import Working, indicator, members_of
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# A vertex may join only the seeds it is nearest to, which keeps memory linear in n.
NEAREST_SEEDS = 24
# p(0) is averaged inside this share of the sets, the best first.
P0_SETS = 0.25
# The top twentieth of pure noise averages this many standard errors.
LUCK = 2.0


@record
class Refined:
    """For each rotation: its sets, and after a last refinement the set of each target, or -1.

    `p0` is an average over pairs that selected no set. `pulled_in` counts the vertices that
    lie in their own set although they missed its threshold. `waived` says that the first
    refinement's threshold kept nobody, and gave way to a share of the block.
    """

    seeds: list[Seeds]
    homes: list[np.ndarray] | None = None
    p0: float | None = None
    pulled_in: int = 0
    waived: bool = False


@dataclass(frozen=True)
class LinkPass:
    """From the `seeds` of each rotation, in a saved record, to that rotation's `targets`."""

    graph: Graph
    source: Checkpoint
    targets: list[Block]
    cut: Cut
    keep: int = NEAREST_SEEDS

    def run(self, runner: Runner, name: str, finish: Callable[..., Any]) -> Checkpoint:
        """Save ``finish(self, shortlists)``."""

        def build() -> Delayed:
            parts = [runner.task(name, partial(self._stripe, s)) for s in self.graph.stripes()]
            return runner.task(name, partial(self._finish, finish), parts)

        return runner.step(name, build)

    def _finish(self, finish: Callable[..., Any], parts: list[list[Shortlist]]) -> Any:
        return finish(self, [concatenate(list(turn)) for turn in zip(*parts, strict=True)])

    def _stripe(self, stripe: range) -> list[Shortlist]:
        turns = self.source.load().seeds
        sources = [np.flatnonzero(np.diff(seeds.sets.indptr)) for seeds in turns]
        targets = [within(block.vertices(), stripe) for block in self.targets]
        tiles = self.graph.tiles(stripe, np.unique(np.concatenate(sources)))
        # A lone rotation streams. Several have small blocks, whose pairs are set aside.
        pieces: list[Iterable[Tile]] = [(tile.take(None, targets[0]) for tile in tiles)]
        if len(turns) > 1:
            wanted = list(zip(sources, targets, strict=True))
            pieces = list(zip(*([t.take(*one) for one in wanted] for t in tiles), strict=True))
        return [
            shortlist(to, *sums_to(tiles, seeds.sets, len(to)), seeds, self.cut, self.keep)
            for tiles, seeds, to in zip(pieces, turns, targets, strict=True)
        ]


def within(vertices: np.ndarray, stripe: range) -> np.ndarray:
    return vertices[(vertices >= stripe.start) & (vertices < stripe.stop)]


def sums_to(tiles: Iterable[Tile], sets: csr_array, size: int) -> tuple[np.ndarray, np.ndarray]:
    """`link_sums`, also where there are no sets or no targets."""
    if not size or not sets.nnz:
        return np.zeros((size, sets.shape[1])), np.zeros((size, sets.shape[1]))
    return link_sums(tiles, sets, size)


def intermediate(step: LinkPass, lists: list[Shortlist], pilot: Checkpoint | None) -> Refined:
    """Finish the first refinement. `pilot` holds pairs inside the first rotation's targets."""
    turns, waived = [], False
    for seeds, listed in zip(step.source.load().seeds, lists, strict=True):
        sets, strengths = refine(listed, seeds, step.cut)
        if not any(map(len, sets)):  # That would end the run: fall back on the share.
            sets, strengths = refine(listed, seeds, replace(step.cut, drop=None))
            waived |= any(map(len, sets))
        # A small seed's members look stronger than they are: noise chose them.
        strengths -= LUCK * seeds.noise / np.sqrt(seeds.sets.sum(0) * seeds.measured)
        sets = [sets[k] for k in np.argsort(-strengths, kind="stable") if len(sets[k])]
        turns.append(replace(seeds, sets=indicator(sets, step.graph.n)))
    p0 = _fresh_p0(pilot.load(), turns[0].sets) if pilot else None
    if p0 is not None and step.cut.drop is None:  # The paper's formulas hang from the maximum.
        turns = [replace(seeds, p0=p0) for seeds in turns]
    return Refined(turns, p0=p0, waived=waived)


def _fresh_p0(pilot: Working, sets: csr_array) -> float | None:
    """The seeds chose these sets, so the pairs inside them played no part in the choice."""
    members = [one for one in members_of(sets[pilot.vertices]) if len(one) > 1]
    tallies = [pilot.inside(one) for one in members[: int(np.ceil(P0_SETS * len(members)))]]
    pairs = sum(count for _, _, count in tallies)
    return pilot.fill + sum(total for total, _, _ in tallies) / pairs if pairs else None


def clusters(step: LinkPass, lists: list[Shortlist]) -> Refined:
    """Finish the second refinement: every target takes the set of its best seed."""
    before, turns, homes, pulled_in = step.source.load(), [], [], 0
    for seeds, listed in zip(before.seeds, lists, strict=True):
        passed = refine(listed, seeds, step.cut)[0]
        sets = with_homes(passed, listed)
        pulled_in += sum(max(0, len(a) - len(b)) for a, b in zip(sets, passed, strict=True))
        distinct = {one.tobytes(): one for one in sets if len(one)}
        number = {key: k for k, key in enumerate(distinct)}
        homes.append(np.array([*(number.get(s.tobytes(), -1) for s in sets), -1])[listed.best])
        turns.append(replace(seeds, sets=indicator(list(distinct.values()), step.graph.n)))
    return Refined(turns, homes, before.p0, pulled_in, before.waived)


def windows(step: LinkPass, lists: list[Shortlist]) -> list[Oracle]:
    """Finish the oracle: the windows W_z are the coarse clusters, refined widely."""
    oracles = []
    for seeds, listed in zip(step.source.load().seeds, lists, strict=True):
        inside = indicator(refine(listed, seeds, step.cut)[0], step.graph.n)[listed.targets]
        oracles.append(from_windows(inside.astype(bool), listed.best))
    return oracles
