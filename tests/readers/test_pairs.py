"""Repeats, directions and absent pairs, against a dictionary that does the same slowly."""

from collections import defaultdict
from statistics import mean
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_helpers import seen, seen_text, symmetric
from scipy import sparse

from daskdenoise import InputError
from daskdenoise.graph.directions import Directions, merge
from daskdenoise.readers import gathering, spill
from daskdenoise.store.sparse import SparseGraph

NAN = np.nan
N = 6
VALUES = symmetric(12)
RULES = {"mean": mean, "sum": sum, "total": sum, "min": min, "max": max}
ENTRY = st.tuples(*[st.integers(0, N - 1)] * 2, st.sampled_from([0, 1, 2, -0.5, 300, NAN]))


def as_sparse(entries, n=N):
    rows, cols, values = zip(*entries, strict=True)
    return sparse.coo_array((values, (rows, cols)), shape=(n, n))


def slowly(entries, repeats, absent):
    listed = defaultdict(list)
    for u, v, value in entries:
        listed[u, v] += [] if np.isnan(value) else [value]
    values = np.full((N, N), 0 if absent == "zero" else NAN, float)
    for u, v in listed:
        ways = [RULES[repeats](listed[way]) for way in ((u, v), (v, u)) if listed.get(way)]
        if repeats == "mean":  # Every measurement counts once, in whichever direction.
            ways = listed[u, v] + listed.get((v, u), [])
        values[u, v] = values[v, u] = (sum if repeats == "total" else mean)(ways or [NAN])
    return values


@settings(max_examples=100)
@given(
    st.lists(ENTRY, max_size=40),
    st.sampled_from(list(RULES)),
    st.sampled_from(["missing", "zero"]),
    st.sampled_from([3, 16, 1000]),
)
def test_pairs_combine_as_in_the_slow_way_for_any_batch_size(entries, repeats, absent, batch):
    entries += [(0, 1, 1.0), (1, 0, 2.0)]  # So that neither triangle is mere filler.
    with patch.multiple(spill, BATCH_ENTRIES=batch, SPOOL_BYTES=64):
        result = seen(as_sparse(entries), repeats=repeats, absent=absent)
    result.check(slowly(entries, repeats, absent))


@pytest.mark.parametrize(
    ("values", "similarity", "combined"),
    [((2, 4), False, 3), ((2, 4), True, 6), ((0.25, 0.75), True, 0.5), ((-1, 3), True, 1)],
)
def test_repeats_are_summed_only_for_counts(values, similarity, combined):
    result = seen(as_sparse([(0, 1, value) for value in values]), similarity)
    assert (result.values[0, 1], result.summary["repeated"]) == (combined, 1)


@pytest.mark.parametrize(
    ("keywords", "absent"),
    [
        ({}, "missing"),
        ({"similarity": True}, "zero"),
        ({"thinned": True}, "zero"),
        ({"absent": "zero"}, "zero"),
        ({"similarity": True, "absent": "missing"}, "missing"),
    ],
)
def test_a_pair_in_one_direction_is_never_halved_whatever_absent_means(keywords, absent):
    result = seen(as_sparse([(0, 1, 4), (3, 2, 6), (4, 5, 0)]), **keywords)
    assert isinstance(result.graph, SparseGraph)
    assert result.summary["absent"] == absent
    found = result.values[[1, 2, 5, 0], [0, 3, 4, 5]]
    np.testing.assert_array_equal(found, [4, 6, 0, 0 if absent == "zero" else NAN])


def test_a_listed_gap_stays_missing_among_absent_zeros():
    result = seen_text("a,b,1\nb,c,NA\n", similarity=True)
    result.check([[0, 1, 0], [1, 0, NAN], [0, NAN, 0]], ["a", "b", "c"])


def test_gaps_in_a_graph_too_large_to_keep_them_are_announced(monkeypatch):
    monkeypatch.setattr(gathering, "MIXED_VERTICES", 2)
    result = seen_text("a,b,1\nb,c,NA\n", similarity=True)
    assert result.pair("b", "c") == 0
    assert "--absent missing" in result.warnings[0]


def test_a_listed_triangle_of_zeros_is_filler():
    values = VALUES.copy()
    values[2, 5] = values[5, 2] = NAN
    seen(as_sparse([(*at, x) for at, x in np.ndenumerate(np.triu(values))], 12)).check(values)


def test_a_sum_too_large_to_store_is_refused():
    with pytest.raises(InputError, match="sum of a repeated pair"):
        seen(as_sparse([(0, 1, 3e38), (0, 1, 3e38)]), repeats="sum")


def test_directions_earn_a_warning_only_when_they_differ_a_lot():
    noise = np.random.default_rng(0).normal(size=VALUES.shape)
    assert seen(sparse.csr_array(VALUES + 3 * noise)).warnings == []
    for lower in symmetric(12, seed=1), VALUES + 25:
        result = seen(sparse.csr_array(np.triu(VALUES) + np.tril(lower, -1)))
        result.check((VALUES + lower) / 2)
        assert "differ a lot" in result.warnings[0]


def test_tallies_of_parts_add_up_to_the_tally_of_the_whole():
    upper, lower = np.array([1, NAN, 0, 4, 2]), np.array([3, 2, 0, NAN, 2])
    parts = Directions.of(upper[:2], lower[:2]) + Directions.of(upper[2:], lower[2:])
    assert vars(parts) == vars(Directions.of(upper, lower))
    assert (parts.both, parts.differing, parts.one_triangle) == (3, 1, None)


@pytest.mark.parametrize(
    ("lower", "filler", "merged"),
    [
        ([0, 0, 0, 0, 0], "zeros", [2, 4, 6, 0, NAN]),
        ([NAN] * 5, "empty", [2, 4, 6, 0, NAN]),
        ([NAN, NAN, NAN, NAN, 0], None, [2, 4, 6, 0, 0]),
        ([0, 2, NAN, 0, 1], None, [1, 3, 6, 0, 1]),
    ],
)
def test_one_triangle_is_mirrored_and_two_are_averaged(lower, filler, merged):
    sides = np.array([[2, 4, 6, 0, NAN], lower])
    for first, second in sides, sides[::-1]:
        assert Directions.of(first, second).one_triangle == filler
        np.testing.assert_array_equal(merge(first, second, filler), merged)
