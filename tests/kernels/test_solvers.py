from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from daskdenoise.config.link import Curve
from daskdenoise.graph.pairs import hold_out, plan_folds, stored_pairs
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.metric.mixing import mix_block, mix_pairs
from daskdenoise.metric.shortest_paths import shortest_paths
from daskdenoise.metric.simplex import Evidence, solve_weights
from daskdenoise.models.coordinates.model import Points
from daskdenoise.models.coordinates.shapes import classical_scaling
from daskdenoise.models.coordinates.stress import least_stress
from daskdenoise.models.model import one_round
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.values import Values

seeds = st.integers(0, 2**16)
PLAIN = Observation(1.0, -1.0, unexplained(Values(1, 1, (-9, 9), 1, 0, False, 0, 9), False), "none")


@given(seeds, st.integers(2, 8), st.sampled_from([0.02, 0.3, 1.0]), st.booleans())
def test_simplex_solver_reaches_the_general_optimisers_minimum(seed, clusters, locality, effect):
    rng = np.random.default_rng(seed)
    centres, y = rng.normal(size=(clusters, clusters)), rng.normal(size=clusters)
    precision, free = rng.uniform(1, 9, clusters), np.ones(clusters)

    def norm(gap):
        gap = gap - effect * (precision @ gap) / precision.sum()
        return precision @ gap**2

    def objective(w):
        spread = sum(weight * norm(y - row) for weight, row in zip(w, centres, strict=True))
        return (1 - locality) * norm(y - w @ centres) + locality * spread + 2.0 * w @ w

    evidence = Evidence(y[None], precision[None], free[None] if effect else None)
    (w,) = solve_weights(evidence, centres, csr_array((1, clusters)), locality, 2.0).toarray()
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(objective, free / clusters, bounds=[(0, 1)] * clusters, constraints=total)
    assert w.min() >= 0
    assert abs(w.sum() - 1) < 1e-6
    assert objective(w) <= best.fun * 1.001 + 1e-6


@given(seeds, st.integers(1, 12), st.integers(1, 5))
def test_mixing_equals_dense_products(seed, n, clusters):
    rng = np.random.default_rng(seed)
    weights = rng.random((n, clusters)) * (rng.random((n, clusters)) < 0.6)
    table = rng.normal(size=(clusters, clusters))
    table += table.T
    wanted, sparse = weights @ table @ weights.T, csr_array(weights)
    u, v = rng.integers(n, size=(2, 20))
    np.testing.assert_allclose(mix_pairs(sparse, table, u, v), wanted[u, v], atol=1e-12)
    np.testing.assert_allclose(mix_block(sparse, table, sparse[v]), wanted[:, v], atol=1e-12)
    np.testing.assert_allclose(mix_block(sparse[u], table, sparse), wanted[u], atol=1e-12)


@given(seeds, st.sampled_from([0.0, 0.3]))
def test_chains_are_chosen_with_the_toll_and_measured_without(seed, toll):
    rng = np.random.default_rng(seed)
    lengths, allowed = rng.random((5, 5)), rng.random((5, 5)) < 0.3
    lengths, allowed = lengths + lengths.T, allowed | allowed.T
    paths = [(0, *middle, 4) for size in range(4) for middle in permutations((1, 2, 3), size)]
    options = [
        (sum(lengths[hop] + toll for hop in hops), sum(lengths[hop] for hop in hops))
        for hops in (list(pairwise(path)) for path in paths)
        if all(allowed[hop] for hop in hops)
    ]
    wanted = min(options, default=(np.inf, np.inf))[1]
    np.testing.assert_allclose(shortest_paths(lengths, allowed, toll)[0, 4], wanted)


@given(seeds, st.integers(2, 4), st.sampled_from(["flat", "linked", "sphere", "saddle", "heights"]))
def test_points_return_to_where_exact_measurements_put_them(seed, width, shape):
    rng, everyone, grid = np.random.default_rng(seed), np.arange(60), np.linspace(0, 3, 400)
    points, radius = rng.random((60, width)) - 0.5, {"sphere": 0.4, "saddle": -0.4}.get(shape, 0.0)
    points *= radius / np.linalg.norm(points, axis=1, keepdims=True) if radius > 0 else 1
    curve = Curve(grid, np.exp(-grid)) if shape == "linked" else None
    truth = Points(points, curve, radius, rng.random(60) if shape == "heights" else None)
    means = truth.closeness(everyone, everyone)
    tile = DenseTile(
        everyone, everyone, np.where(rng.random((60, 60)) < 0.2, np.nan, means).astype("f4")
    )
    model = replace(truth, points=points + rng.normal(0, 0.002, points.shape))

    def error(fit):
        return np.abs(fit.closeness(everyone, everyone) - means).mean()

    dense, sparse = (one_round(model, t, None, PLAIN) for t in (tile, tile.to_sparse("missing")))
    np.testing.assert_allclose(dense.points, sparse.points, atol=1e-5)
    for _ in range(12):
        dense = one_round(dense, tile, None, PLAIN)
    assert error(dense) < error(model) / 100
    assert error(least_stress(model, stored_pairs(tile), PLAIN, 80)) < error(model) / 100


def test_curved_distances_follow_their_laws_of_cosines():
    points, both = np.array([[1.0, 0, 0], [0, 1, 0]]), np.arange(2)
    assert Points(points, None, 2.0).lengths(both, both)[0, 1] == pytest.approx(np.pi)
    assert Points(points, None, -1.0).lengths(both, both)[0, 1] == pytest.approx(np.arccosh(2))


def test_classical_scaling_places_points_that_are_not_landmarks():
    truth = np.random.default_rng(0).random((40, 3))
    points = classical_scaling(cdist(truth[:9], truth[:9]), cdist(truth, truth[:9]), 10)
    assert points.shape == (40, 3)
    np.testing.assert_allclose(cdist(points, points), cdist(truth, truth), atol=1e-8)


@given(seeds, st.booleans())
def test_held_out_pairs_are_gone_from_both_triangles(seed, sparse):
    values = np.random.default_rng(seed).random((40, 40), dtype="f4")
    tile = DenseTile(np.arange(40), np.arange(40), values + values.T)
    form, times_held = tile.to_sparse("missing") if sparse else tile, np.zeros((40, 40))
    for fold in range(plan_folds(40, 780)[1]):
        train, held = hold_out(form, np.full(40, 39), 780, seed, fold)
        wanted = tile.to_array()
        np.testing.assert_array_equal(held.values, wanted[held.u, held.v])
        wanted[held.u, held.v] = wanted[held.v, held.u] = np.nan
        np.testing.assert_array_equal(train.to_array(), wanted)
        times_held[held.u, held.v] += 1
    assert times_held.max() == 1
    assert 300 < times_held.sum() < 480
