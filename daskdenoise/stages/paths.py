"""The route for a local graph: in place of clusters, shortest paths along the measured pairs."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed
from scipy.sparse import csr_array, vstack

from daskdenoise.kernels import hops, paths
from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.estimate import Chain, Estimate
from daskdenoise.kernels.geometry import known_curve
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.landmarks import LOCALITY
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.noise import refit, unexplained
from daskdenoise.kernels.refit import nowhere, place_members
from daskdenoise.kernels.tiles import join_sources, slices, with_values
from daskdenoise.kernels.uncertainty import Uncertainty
from daskdenoise.model import budget
from daskdenoise.model.records import record
from daskdenoise.model.settings import Settings
from daskdenoise.stages.local_graph import far_pairs, measured_lengths
from daskdenoise.stages.memo import remembered
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.graph import Graph, as_array

LANDMARKS_PER_TASK = 32
# The bias allowed for in standard errors, as a share of the distance: for each standard deviation
# of noise per hop; where hops are judged by overlap; and where a link then gives their scale.
NOISE_DOUBT, OVERLAP_DOUBT, INFERRED_DOUBT = 0.9, 0.05, 0.25


@record
class Traced:
    """A fit whose one member and whose chain share their landmarks and weights."""

    estimate: Estimate
    rule: Rule
    errors: Uncertainty


def trace(
    runner: Runner, graph: Graph, sample: Sample, costs: Checkpoint, settings: Settings
) -> Checkpoint:
    """Return the `Traced` of the whole graph."""
    count = min(sample.n, budget.path_landmarks(sample.share * sample.n**2))

    def build() -> Delayed:
        landmarks = runner.task("paths", _landmarks, costs, count, sample.seed)
        rows = [
            runner.task("paths", _rows, costs, landmarks, some)
            for some in slices(count, LANDMARKS_PER_TASK)
        ]
        return runner.task("paths", _fit, sample, costs, landmarks, rows, settings)

    traced = runner.step("paths", build)
    if sample.n == graph.n:
        return traced

    def spread() -> Delayed:
        known = runner.task("place", _widened, traced, sample, graph.n)
        parts = [runner.task("place", _place, graph, s, sample, known) for s in graph.stripes()]
        return runner.task("place", _with_weights, known, runner.task("place", vstack, parts))

    return runner.step("paths_place", spread)


def _landmarks(costs: Checkpoint, count: int, seed: int) -> np.ndarray:
    return paths.spread_landmarks(remembered("hops", costs).costs, count, stream(seed, "landmarks"))


def _rows(costs: Checkpoint, landmarks: np.ndarray, some: slice) -> list[paths.Row]:
    return paths.from_landmarks(remembered("hops", costs).costs, landmarks, some)


def _fit(
    sample: Sample,
    costs: Checkpoint,
    landmarks: np.ndarray,
    rows: list[list[paths.Row]],
    settings: Settings,
) -> Traced:
    steps, rng = remembered("hops", costs), stream(sample.seed, "paths")
    found = paths.join_rows(steps.costs, landmarks, [row for some in rows for row in some])
    curve, longest = known_curve(settings), steps.longest
    if lengths := measured_lengths(sample, settings):
        scale = paths.measured_scale(steps.costs, lengths[0], rng)
        doubt = min(NOISE_DOUBT * steps.noise / (scale * longest), paths.MOST_BIAS)
    elif curve:
        first = landmarks[found.main]
        values = sample.tile().take(targets=first).to_array().T[np.argsort(np.argsort(first))]
        scale = paths.link_scale(curve, found, values * sample.gain, longest)
        doubt = INFERRED_DOUBT
    else:
        scale, doubt = 1 / found.diameter, OVERLAP_DOUBT
    weights, table, reach = found.weights(), scale * found.table, scale * longest
    # Where landmarks are more than a hop apart, the link would overstate the means between mixes.
    means = curve if lengths else paths.falling_means(table, *_cell_sums(sample, weights), reach)
    centres, curve = means(table) if means else table, curve or means
    member = Mixture(weights, centres, np.ones(sample.n), np.zeros(sample.n))
    chain = Chain(landmarks, weights, table, found.part[landmarks], reach)
    seen = sample.some_pairs()
    noise = refit(unexplained(sample.values, False), seen, member.expected_pairs(seen.u, seen.v))
    return Traced(
        Estimate([member], curve, chain=chain),
        Rule(sample.gain, settings.sign, noise, "none"),
        paths.path_errors(steps.costs, found, weights, scale, doubt, rng),
    )


def _cell_sums(sample: Sample, weights: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum and the number of the pairs between each two landmarks' mixes."""
    pairs, weights = hops.near_pairs(sample.tile(), far_pairs(sample)), weights.astype(float)
    sums = sample.gain * (weights.T @ (pairs @ weights)).toarray()
    if far_pairs(sample) == "missing":
        return sums, (weights.T @ (with_values(pairs, 1.0) @ weights)).toarray()
    sizes, share = weights.sum(0), sample.counts.sum() / (sample.n * (sample.n - 1))
    return sums, share * (np.outer(sizes, sizes) - (weights.T @ weights).toarray())


def _widened(saved: Checkpoint, sample: Sample, n: int) -> Traced:
    """Return the sample's fit in the graph's numbering, with the other vertices not yet placed."""
    traced: Traced = saved.load()
    chain = traced.estimate.chain
    assert chain is not None
    chain = replace(chain, landmarks=sample.vertices[chain.landmarks])
    errors = replace(traced.errors, thinness=np.zeros(n))
    traced = Traced(replace(traced.estimate, chain=chain), traced.rule, errors)
    return _with_weights(traced, traced.estimate.members[0].among(sample.vertices, n).weights)


def _place(graph: Graph, stripe: range, sample: Sample, known: Traced) -> csr_array:
    """Place the vertices outside the sample that have a neighbour inside it."""
    member = known.estimate.members[0]
    tile = join_sources(list(graph.tiles(stripe, np.flatnonzero(member.placed))))
    near = np.diff(hops.near_pairs(tile, far_pairs(sample)).indptr) > 0
    placed = place_members(tile, member, nowhere(member, len(stripe)), known.rule, LOCALITY)
    own = member.take(as_array(stripe))
    weights = csr_array(own.weights + placed.weights.multiply((near & ~own.placed)[:, None]))
    weights.eliminate_zeros()
    return weights


def _with_weights(traced: Traced, weights: csr_array) -> Traced:
    estimate, n = traced.estimate, weights.shape[0]
    assert estimate.chain is not None
    weights = csr_array(weights)
    member = Mixture(weights, estimate.members[0].centres, np.ones(n), np.zeros(n))
    chain = replace(estimate.chain, weights=weights)
    return replace(traced, estimate=replace(estimate, members=[member], chain=chain))
