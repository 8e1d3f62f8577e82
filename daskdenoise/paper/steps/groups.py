"""The search for groups as steps of a run: on the working sample, and on the whole graph."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from daskdenoise.config.randomness import stream
from daskdenoise.graph.protocol import Graph, as_slice
from daskdenoise.paper.groups.links import Ask, Chance, Links, Piece, in_memory
from daskdenoise.paper.groups.search import MOST_SEARCHED, Groups, find_groups, pair_totals
from daskdenoise.paper.steps.extract import Extraction
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.checkpoint import Checkpoint

# The whole graph is searched for groups that have up to this many members in the sample.
HIDDEN_MEMBERS = 24


def across(runner: Runner, name: str, graph: Graph) -> Ask:
    """Ask by one pass over the graph, with a task for each stripe, inside the step `name`."""
    asked = Checkpoint(f"{runner.workspace}/{name}_asked")

    def ask(question: Callable[..., Any], *arguments: Any) -> list[Any]:
        files.remove(asked.url)
        asked.save(arguments)
        replies = [runner.task(name, partial(_reply, graph, s, question, asked)) for s in stripes]
        return runner.compute(name, runner.task(name, list, replies))

    stripes = graph.stripes()
    return ask


def _reply(graph: Graph, stripe: range, question: Callable[..., Any], asked: Checkpoint) -> Any:
    return question(Links(as_slice(stripe), lambda: map(Piece, graph.tiles(stripe))), *asked.load())


def search_all(
    runner: Runner, graph: Graph, found: csr_array, vertices: np.ndarray, seed: int
) -> Checkpoint:
    """Save the `Groups` of the whole graph, given those `found` among sampled `vertices`."""
    known = csr_array(
        (found.data, vertices[found.indices], found.indptr), (found.shape[0], graph.n)
    )
    largest = HIDDEN_MEMBERS * graph.n // len(vertices)
    ask, rng = across(runner, "groups_all", graph), stream(seed, "groups_all")
    return runner.local_step("groups_all", lambda: find_groups(ask, rng, largest, known))


def prefer_groups(
    runner: Runner, found: Extraction, graph: Graph, sample: Graph, vertices: np.ndarray, seed: int
) -> Extraction:
    """Put groups in the place of the extracted clusters, if their pair averages fit better.

    `sample` is the graph among `vertices`, as one tile.
    """
    task = partial(_search_sample, sample, found.home[vertices], seed)
    groups, better = runner.step("groups", lambda: runner.task("groups", task)).load()
    if len(vertices) < graph.n and (better or (graph.n <= MOST_SEARCHED and not groups.cover)):
        groups = search_all(runner, graph, groups.members, vertices, seed).load()
        ask = across(runner, "groups_clusters", graph)
        compare = partial(_fits_better, ask, groups, found.home)
        better = runner.local_step("groups_clusters", compare).load()
    if not better:
        return found
    # A vertex in no group keeps its cluster.
    labels = np.where(found.home >= 0, groups.labels, -1)
    used, home = np.unique(_joined(labels, found.home), return_inverse=True)
    sets = hstack([_indicator(labels).T, found.sets], format="csr")[:, used[used >= 0]]
    report = {
        "groups": len(np.unique(labels[labels >= 0])),
        "clusters": sets.shape[1],
        "median_cluster_size": int(np.median(sets.sum(0))),
    }
    return Extraction(sets, home - (used[0] < 0), found.report | report, found.warnings)


def _search_sample(sample: Graph, home: np.ndarray, seed: int) -> tuple[Groups, bool]:
    (tile,) = sample.tiles(range(sample.n))
    ask = in_memory(tile)
    groups = find_groups(ask, stream(seed, "groups"))
    return groups, _fits_better(ask, groups, home)


def _joined(labels: np.ndarray, home: np.ndarray) -> np.ndarray:
    """Number the groups first, and then the clusters of the vertices that have none."""
    return np.where((labels >= 0) | (home < 0), labels, labels.max() + 1 + home)


def _indicator(labels: np.ndarray) -> csr_array:
    (placed,) = np.nonzero(labels >= 0)
    entries = np.ones(len(placed), np.float32), (labels[placed], placed)
    return csr_array(entries, (labels.max() + 1, len(labels)))


def _fits_better(ask: Ask, groups: Groups, home: np.ndarray) -> bool:
    """Compare the two partitions by Mallows' Cp, an estimate of their pair averages' errors."""
    if (groups.labels < 0).all() or (home < 0).all():
        return False
    plain = groups.chance.without_effects()
    explained, averages = np.array(
        [_explained(ask, plain, labels) for labels in (_joined(groups.labels, home), home)]
    ).T
    noise = max(plain.variance - explained.max(), 1e-6 * plain.variance)
    net_gain = explained - 2 * noise * averages
    return bool(net_gain[0] > net_gain[1])


def _explained(ask: Ask, chance: Chance, labels: np.ndarray) -> tuple[float, float]:
    """Return the variance that a partition's pair averages explain, and their number per pair."""
    total, pairs = np.sum(ask(pair_totals, chance, _indicator(labels)), axis=0, dtype=float)
    total, pairs = total[pairs > 0.5], pairs[pairs > 0.5]
    count = max(pairs.sum(), 1)
    return np.sum((total - chance.mean * pairs) ** 2 / pairs) / count, len(pairs) / count
