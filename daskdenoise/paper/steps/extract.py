"""The paper's extraction of clusters: three blocks a round, and an oracle between two rounds."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.errors import InputError
from daskdenoise.config.records import record
from daskdenoise.config.scales import Bounds
from daskdenoise.config.settings import Settings, check_choice
from daskdenoise.graph.protocol import Graph
from daskdenoise.paper.sizes import Design, Round, check_budget, design
from daskdenoise.paper.steps.blocks import Block, rotate
from daskdenoise.paper.steps.extract_report import Extracted, summarise
from daskdenoise.paper.steps.gather_subsets import gather_working
from daskdenoise.paper.steps.refine import LinkPass, Refined, clusters, intermediate, windows
from daskdenoise.paper.steps.search import FirstBlock, net, search
from daskdenoise.paper.steps.unassigned_vertices import Placement, place_strays
from daskdenoise.paper.steps.user_oracle import MOST_ASKED, UserOracle, ask, check_oracle
from daskdenoise.paper.subset_pairs import indicator, members_of
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint


@record
class Extraction:
    """`sets` is vertices x sets, with 1 for a member. U_v is the set `home[v]`.

    `home` is -1 for a vertex that is unmeasured or lies outside the output blocks.
    """

    sets: csr_array
    home: np.ndarray
    report: dict[str, Any]
    warnings: list[str]


def extract(
    runner: Runner, graph: Graph, settings: Settings, share: float, rotations: bool, total: int = 0
) -> Extraction:
    """Run both rounds on a symmetric graph in which larger means closer.

    `share` of its pairs are informative. With `rotations`, every vertex gets its cluster.
    Where the graph is a sample, `total` counts all vertices: they decide the finest scale.
    """
    run = _Run(runner, graph, settings, design(graph.n, share, settings), rotations)
    assert run.plan.coarse is not None
    coarse = run.three_blocks(run.plan.coarse, 0, None)
    oracles = run.oracle(coarse.clusters)
    fine = run.three_blocks(run.plan.fine, 3, oracles)
    return run.finish([coarse, fine], share, total)


def extract_three_blocks(
    runner: Runner,
    graph: Graph,
    settings: Settings,
    share: float,
    route: str = "local",
    oracle: UserOracle | None = None,
) -> Extraction:
    """Run one route, rotated so that every vertex gets its cluster.

    `oracle` is a function of two arrays of vertices that returns a block of verdicts, or all
    verdicts as an array. Without one, the oracle route builds its own on three more blocks.
    """
    check_choice("route", route, ("local", "oracle"))
    if oracle is None and route == "oracle":
        return extract(runner, graph, settings, share, rotations=True)
    if oracle is not None:
        if route == "local":
            raise InputError("the local route uses no oracle. Drop it, or give route='oracle'.")
        check_oracle(oracle, graph.n)
    plan = design(graph.n, share, settings, route)
    if oracle is not None and plan.fine.n1 > MOST_ASKED:
        bounds = replace(settings.bounds or Bounds(), n1=MOST_ASKED)
        plan = design(graph.n, share, replace(settings, bounds=bounds), route)
    run = _Run(runner, graph, settings, plan, rotations=True)
    oracles = None
    if oracle is not None:
        asked = [block.vertices() for block in run.heads(0, plan.fine.n1)]
        oracles = runner.local_step("oracle", lambda: [ask(oracle, one) for one in asked])
    return run.finish([run.three_blocks(plan.fine, 0, oracles)], share)


class _Steps(NamedTuple):
    net: Checkpoint
    clusters: Checkpoint


class _Run:
    """The steps of one extraction. Each serves all rotations in one pass over the graph."""

    def __init__(
        self, runner: Runner, graph: Graph, settings: Settings, plan: Design, rotations: bool
    ) -> None:
        check_budget(plan)
        self.runner, self.graph, self.settings, self.plan = runner, graph, settings, plan
        self.roles = rotate(plan, settings.seed, rotations)
        # Pairs inside the last round's second block, for an estimate of p(0) that is fresh.
        self.pilot = self.heads(plan.parts - 2, min(plan.fine.n1, plan.fine.n2))[0]

    def heads(self, role: int, size: int) -> list[Block]:
        return [block.head(size) for block in self.roles[role]]

    def three_blocks(self, stage: Round, role: int, oracles: Checkpoint | None) -> _Steps:
        """Search and net in the block `role`, then refine into the next two."""
        runner, graph, suffix = self.runner, self.graph, f"_v{role + 1}" if role else ""
        working = self._working
        inside = [working[block] for block in self.heads(role, stage.n1)]
        first = FirstBlock(stage, inside, oracles, graph.n, self.settings.seed)
        found = search(runner, f"search{suffix}", first)
        seeds = net(runner, f"net{suffix}", first, found)
        pilot = working[self.pilot] if stage is self.plan.fine else None
        second = LinkPass(graph, seeds, self.heads(role + 1, stage.n2), stage.first)
        middle = second.run(runner, f"refine_v{role + 2}", partial(intermediate, pilot=pilot))
        third = LinkPass(graph, middle, self.roles[role + 2], stage.second)
        return _Steps(seeds, third.run(runner, f"refine_v{role + 3}", clusters))

    def oracle(self, coarse: Checkpoint) -> Checkpoint:
        targets = self.heads(3, self.plan.fine.n1)
        step = LinkPass(self.graph, coarse, targets, self.plan.window, keep=self.graph.n)
        return step.run(self.runner, "oracle", windows)

    def finish(self, rounds: list[_Steps], share: float, total: int = 0) -> Extraction:
        last = rounds[-1].clusters.load()
        placed = place_strays(self.runner, self.graph, _repack(last, self.roles[-1]))
        waived = last.waived or any(steps.clusters.load().waived for steps in rounds[:-1])
        nets = [steps.net.load() for steps in rounds]
        outcome = Extracted(nets, last, placed, total or self.graph.n, waived)
        report, warnings = summarise(self.plan, self.settings, share, outcome)
        return Extraction(placed.sets, placed.home, report, warnings)

    @cached_property
    def _working(self) -> dict[Block, Checkpoint]:
        rounds = enumerate(self.plan.rounds)
        searched = [block for k, stage in rounds for block in self.heads(3 * k, stage.n1)]
        return gather_working(self.runner, self.graph, [*searched, self.pilot])


def _repack(last: Refined, outputs: list[Block]) -> Placement:
    """Join the rotations. Where output blocks overlap, a vertex keeps its first cluster."""
    assert last.homes is not None
    n, sets = outputs[0].n, list[np.ndarray]()
    home, asked = np.full(n, -1), np.zeros(n, bool)
    for seeds, homes, block in zip(last.seeds, last.homes, outputs, strict=True):
        vertices = block.vertices()
        new = (home[vertices] < 0) & (homes >= 0)
        used, numbers = np.unique(homes[new], return_inverse=True)
        home[vertices[new]], asked[vertices] = len(sets) + numbers, True
        members = members_of(seeds.sets)
        sets += [members[k] for k in used]
    return Placement(indicator(sets, n), home, np.flatnonzero(asked & (home < 0)))
