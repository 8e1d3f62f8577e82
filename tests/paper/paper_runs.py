"""Extractions on simulated graphs in real stores, with their steps kept for inspection."""

import tempfile
from dataclasses import dataclass

import numpy as np

from daskdenoise.config.settings import Settings
from daskdenoise.paper.sizes import design
from daskdenoise.paper.steps.blocks import rotate
from daskdenoise.paper.steps.extract import Extraction, extract, extract_three_blocks
from daskdenoise.paper.subset_pairs import members_of
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import create_dense


@dataclass
class Run:
    result: Extraction
    workspace: str
    plan: object
    roles: list
    steps: list

    def step(self, name):
        return Checkpoint(f"{self.workspace}/{name}").load()

    def clusters(self):
        """Yield each cluster's members, and the vertices whose U_v it is."""
        for k, members in enumerate(members_of(self.result.sets)):
            yield members, np.flatnonzero(self.result.home == k)

    def radii(self, simulation):
        """Return, for each vertex with a cluster, the distance to its farthest member."""
        return np.concatenate([simulation.distances(own, u).max(1) for u, own in self.clusters()])


def similarities(simulation):
    return simulation() * np.float32(-1 if simulation.kind == "distance" else 1)


def dense_store(folder, values, edge=None):
    graph = create_dense(tempfile.mkdtemp(dir=folder), len(values), edge=edge)
    for rows in graph.stripes():
        for cols in graph.stripes():
            graph.write(rows, cols, values[rows.start : rows.stop, cols.start : cols.stop])
    return graph


def run(folder, values, *, graph=None, share=None, rotations=True, client=None, **options):
    """Extract from `values`, in which larger is closer. A `route` asks for three blocks."""
    n, off = len(values), ~np.eye(len(values), dtype=bool)
    share = np.isfinite(values[off]).mean() if share is None else share
    graph = graph or dense_store(folder, values)
    route = {name: options.pop(name) for name in ("route", "oracle") if name in options}
    settings = Settings(**{"kind": "similarity", **options})
    runner = Runner(tempfile.mkdtemp(dir=folder), client)
    if route:
        result = extract_three_blocks(runner, graph, settings, share, **route)
    else:
        result = extract(runner, graph, settings, share, rotations)
    plan = design(n, share, settings, route["route"] if "search_v4" not in runner.seconds else None)
    roles = rotate(plan, settings.seed, rotations)
    return Run(result, runner.workspace, plan, roles, list(runner.seconds))
