"""Both searches, the net and the oracle, against slow and obvious versions."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper_runs import run, similarities

from daskdenoise.config.errors import InputError
from daskdenoise.config.scales import Bounds
from daskdenoise.config.settings import Settings
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.paper.exhaustive import combine, rank_ranges, scan, unrank
from daskdenoise.paper.local_search import _largest_first, local_search
from daskdenoise.paper.oracle import from_pairs, from_windows
from daskdenoise.paper.sizes import check_budget, design
from daskdenoise.paper.subset_pairs import assemble, compact, members_of
from daskdenoise.simulate import Simulation

seeds = st.integers(0, 10**6)


def working_of(values):
    vertices = np.arange(len(values))
    return assemble([[compact(DenseTile(vertices, vertices, values))]])


def pair_average(values, first, second):
    return np.mean([float(values[u, v]) for u in first for v in second if u != v])


@given(st.integers(2, 9), st.data())
def test_unranking_follows_itertools(n, data):
    m = data.draw(st.integers(1, n))
    assert [tuple(unrank(k, n, m)) for k in range(comb(n, m))] == list(combinations(range(n), m))


@given(st.integers(2, 11), st.integers(1, 600), seeds, st.data())
def test_exhaustive_search_matches_itertools_for_any_shard_count(n, shards, seed, data):
    m, floor = data.draw(st.integers(2, n)), data.draw(st.integers(-5, 8))
    upper = np.triu(np.random.default_rng(seed).integers(-3, 4, (n, n)), 1)  # With many ties.
    totals = {u: upper[np.ix_(u, u)].sum() for u in combinations(range(n), m)}
    family = [u for u, total in totals.items() if total >= floor]
    found = combine([scan(upper + upper.T, m, part, floor) for part in rank_ranges(n, m, shards)])
    assert (found.maximum, found.family) == (max(totals.values()), len(family))
    for v in range(n):
        best = max((u for u in family if v in u), key=totals.get, default=None)
        assert (tuple(found.sets[v]) if np.isfinite(found.totals[v]) else None) == best


@pytest.mark.parametrize("sparsity", [1.0, 0.7])
def test_exhaustive_stage_finds_the_papers_maximum_family_and_maximal_net(tmp_path, sparsity):
    simulation = Simulation("circle", 22, noise=0.05, sparsity=sparsity, absent="zero", seed=1)
    values = (similarities(simulation) + 1) * (simulation() != 0) / np.float32(sparsity)
    r, bounds = 0.25, Bounds(L=0.5, ell=0.5, M=1, window=1, K_star=1, A=1)
    options = {"r": r, "phi": 0.3, "bounds": bounds, "sparsity": sparsity}
    done = run(tmp_path, values, route="local", search="exhaustive", **options)
    assert (done.plan.fine.n1, done.plan.fine.m) == (22, 3)
    averages = {u: pair_average(values, u, u) for u in combinations(range(22), 3)}
    p0 = max(averages.values())
    family = [u for u, average in averages.items() if average >= p0 - 4 * 0.5 * r**2]
    assert done.result.report["p0_maximum"] == pytest.approx(p0, abs=1e-6)
    assert done.result.report["rounds"][0]["candidates"] == len(family)
    net, level = [tuple(u) for u in members_of(done.step("net").seeds[0].sets)], p0 - r
    assert len(net) > 1
    assert set(net) <= set(family)
    assert all(pair_average(values, u, w) < level for u, w in combinations(net, 2))
    assert all(u in net or any(pair_average(values, u, w) >= level for w in net) for u in family)


def test_an_exhaustive_search_past_the_budget_is_refused_with_a_remedy_that_works(tmp_path):
    with pytest.raises(InputError, match=r"would visit \d\.\de\+\d+ sets.*n1=(\d+)") as refusal:
        run(tmp_path, similarities(Simulation("circle", 300)), search="exhaustive")
    assert not list(tmp_path.glob("*/gather"))
    size = int(str(refusal.value).split("n1=")[1].split(")")[0])
    plan = design(300, 1, Settings(kind="distance", search="exhaustive", bounds=Bounds(n1=size)))
    check_budget(plan)
    assert 1e7 < max(comb(stage.n1, stage.m) for stage in plan.rounds) <= 1e10


def test_local_search_mostly_finds_the_exhaustive_maximum():
    hits = 0
    for seed in range(20):
        working = working_of(similarities(Simulation("square", 30, seed=seed)))
        total = scan(working.values.toarray(), 5, (0, comb(30, 5))).maximum
        exact = working.average(total, comb(5, 2))
        shards = [local_search(working, None, 5, 6, np.random.default_rng(k)) for k in range(4)]
        found = max(shard.maximum for shard in shards)
        assert found <= exact + 1e-9
        hits += found >= exact - 1e-9
    assert hits >= 17


@given(st.integers(4, 60), seeds, st.data())
def test_peeling_partitions_the_vertices_and_reports_true_averages(n, seed, data):
    m = data.draw(st.integers(2, n // 2))
    values = similarities(Simulation("circle", n, seed=seed))
    found = local_search(working_of(values), None, m, 0, np.random.default_rng(seed))
    assert found.sets.sum(1).max() == 1
    assert n - found.sets.nnz < max(2, m // 2)
    expected = [pair_average(values, u, u) for u in members_of(found.sets)]
    np.testing.assert_allclose(found.averages, expected, atol=1e-6)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.data())
def test_quickselect_matches_sorting(numbers, data):
    scores, ranks = np.array(numbers, float), np.arange(len(numbers))
    count = data.draw(st.integers(1, len(numbers)))
    _largest_first(scores, ranks, count)
    assert sorted(ranks) == list(range(len(numbers)))
    assert sorted(scores[ranks[:count]]) == sorted(scores)[-count:]


@given(st.integers(1, 20), st.integers(0, 20), seeds)
def test_bit_masks_certify_the_pairs_that_share_a_window(n, count, seed):
    inside = np.random.default_rng(seed).random((n, count)) < 0.2
    oracle = from_windows(inside, np.full(n, -1))
    assert np.array_equal(oracle.table(), inside.astype(int) @ inside.T > 0)
    for v in np.flatnonzero(inside.any(1)):
        assert np.array_equal(oracle.around(v)[0], inside[:, inside[v].argmax()])


@given(st.integers(2, 25), seeds)
def test_a_users_oracle_is_covered_by_its_own_cliques(n, seed):
    pairs = np.random.default_rng(seed).random((n, n)) < 0.3
    pairs = pairs | pairs.T | np.eye(n, dtype=bool)
    oracle = from_pairs(pairs)
    assert np.array_equal(oracle.table(), pairs)
    for v in range(n):
        window, certified = oracle.around(v)
        assert certified and window[v] and pairs[np.ix_(window, window)].all()
