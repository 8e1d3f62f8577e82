"""The parts of a run with a budget, against slow and obvious references."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import daskdenoise as dd
from daskdenoise.asking import calls, near_pairs
from daskdenoise.asking.blind_pairs import landmark_pairs, random_pairs
from daskdenoise.asking.schedule import Schedule
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.paper.oracle import from_windows
from daskdenoise.store.answers import Answers, Paid, Round

seeds = st.integers(0, 2**16)
NOTHING = Paid.joined([])


def some_keys(n, share, rng):
    keys = pair_keys(*np.triu_indices(n, 1), n)
    return keys[rng.random(len(keys)) < share]


@given(st.integers(8, 10**6), st.floats(4, 5000))
def test_a_schedule_stays_within_the_budget_and_the_pairs(n, per_vertex):
    plan = Schedule.of(n, int(n * per_vertex))
    assert plan.total == min(int(n * per_vertex), n * (n - 1) // 2)
    assert plan.landmarks * (n - 1) < plan.blind <= plan.total


@pytest.mark.parametrize(("n", "least"), [(8, 28), (100, 400)])
def test_the_least_budget_that_a_refusal_names_is_accepted(n, least):
    with pytest.raises(dd.InputError, match=f"too small to place {n} vertices.*at least {least}"):
        dd.denoise(lambda rows, cols: 1 / 0, n=n, kind="distance", budget=least - 1)
    assert Schedule.of(n, least).total == least


@given(st.integers(8, 120), st.floats(0, 0.6), st.floats(0.01, 1), seeds)
def test_random_pairs_are_new_and_distinct(n, taken_share, share, seed):
    rng = np.random.default_rng(seed)
    taken = some_keys(n, taken_share, rng)
    count = int(share * (n * (n - 1) // 2 - len(taken)))
    keys = random_pairs(n, count, 0, Paid(taken, np.zeros(len(taken))), rng)
    assert len(set(keys) - set(taken)) == len(keys) == count
    assert np.all(np.less(*np.divmod(keys, n)))


def test_random_pairs_are_spread_evenly_and_end_in_the_core():
    n, core = 3000, 100
    ends = np.divmod(random_pairs(n, 10 * n, core, NOTHING, np.random.default_rng(0)), n)
    counts = np.bincount(np.append(*ends), minlength=n)
    inside = counts > 100
    assert inside.sum() == core
    assert (inside[ends[0]] | inside[ends[1]]).all()
    assert counts.min() >= 5


@given(seeds)
def test_a_landmark_is_far_from_the_last_and_has_answered_it(seed):
    n = 50
    values = np.arange(1, n, dtype="f4")
    values[-10:] = np.nan
    earlier = Paid(pair_keys(0, np.arange(1, n), n), values)
    keys = landmark_pairs(n, earlier, -1.0, np.random.default_rng(seed))
    assert 28 <= np.bincount(np.append(*np.divmod(keys, n))).argmax() < 40


@given(st.integers(2, 200), st.floats(0, 1), seeds)
def test_the_calls_cover_each_pair_once(n, share, seed):
    keys = some_keys(n, share, np.random.default_rng(seed))
    made = list(calls.calls(*calls.arranged(keys, n)))
    assert sorted(key for row, cols in made for key in pair_keys(row, cols, n)) == keys.tolist()
    assert all(0 < len(cols) <= calls.MOST_COLUMNS for _, cols in made)


@given(st.lists(st.lists(st.sampled_from([0, 1, 2.5, -3, np.nan]))), st.integers(1, 5))
def test_the_least_in_each_row_are_those_that_sorting_finds(rows, count):
    starts = np.cumsum([0, *map(len, rows)])
    scores = np.array([x for row in rows for x in row], "f4")
    for start, row, found in zip(
        starts, rows, near_pairs.least_in_rows(starts, scores, count), strict=False
    ):
        ranked = sorted((x, start + at) for at, x in enumerate(row) if not np.isnan(x))
        assert found.tolist() == ([at for _, at in ranked] + count * [-1])[:count]


def test_a_pair_has_the_votes_of_the_windows_that_hold_both_ends():
    rng = np.random.default_rng(0)
    inside = rng.random((12, 7)) * (rng.random((12, 7)) < 0.3)
    votes = from_windows(csr_array(inside), np.zeros(12, int)).votes(slice(0, 12)).toarray()
    for u, v in combinations(range(12), 2):
        assert votes[u, v] == pytest.approx(sum(inside[u, z] * inside[v, z] for z in range(7)))


def test_a_window_holds_the_nearest_and_those_that_list_its_centre():
    places = np.array([0, 1, 3, 7, 15.0])
    windows = near_pairs.neighbourhoods(csr_array(np.abs(places[:, None] - places)), 1)
    assert windows.tolil().rows.tolist() == [[1], [0, 2], [1, 3], [2, 4], [3]]


def test_cells_are_even_runs_of_a_line():
    rng = np.random.default_rng(0)
    places = rng.permutation(100)[:, None] * 1.0
    labels = near_pairs.cells(places, 10, rng)[np.argsort(places[:, 0])]
    assert np.count_nonzero(np.diff(labels)) == 7
    assert set(np.bincount(labels)) == {12, 13}


@pytest.mark.parametrize("flipped", [False, True])
def test_a_torn_or_damaged_log_gives_the_calls_before_the_fault(tmp_path, flipped):
    answers, which = Answers(str(tmp_path), 10), Round(0, "near", 99)
    with answers.logging(which, "task") as log:
        log(1, np.array([2, 3]), np.array([0.5, np.nan]))
        log(4, np.array([0]), np.array([7.0]))
    (file,) = tmp_path.glob("log-*/task/*")
    whole, first = file.read_bytes(), 12 + 2 * 8
    np.testing.assert_equal(answers.logged(which), ([4, 12, 13], [7, 0.5, np.nan]))
    for at in range(len(whole)):
        file.write_bytes(whole[:at] + flipped * (bytes([whole[at] ^ 1]) + whole[at + 1 :]))
        assert answers.logged(which).keys.tolist() == [12, 13] * (at >= first)
