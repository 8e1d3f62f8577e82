"""Several inputs as one log or as replicates, wild repeats, and replicates' own scales."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading_helpers import log_of, plane, seen, seen_text

from daskdenoise.graph.tiles import ONCE
from daskdenoise.readers import spill, wild_repeats

N = 14
TRUTH = plane(N)
NAMES = [f"h{at}" for at in range(N)]
UPPER = np.triu_indices(N, 1)


def noisy(seed, noise=0.1):
    upper = np.triu(np.random.default_rng(seed).normal(0, noise, (N, N)), 1)
    return TRUTH + upper + upper.T


def in_order(found, part="values"):
    order = [found.names.index(name) for name in NAMES]
    return getattr(found, part)[np.ix_(order, order)]


@pytest.mark.parametrize(
    ("similarity", "whole", "repeats"),
    [(False, False, None), (False, False, "min"), (True, False, None), (True, True, None)],
)
def test_files_that_hardly_overlap_are_read_as_their_joined_rows(similarity, whole, repeats):
    rows = pd.concat([log_of(noisy(seed)) for seed in range(2)], ignore_index=True)
    rows["value"] = rows["value"].round() + 1 if whole else rows["value"]
    first = (rows.index % 91 < 45) | (rows.index == 50)  # One pair is in both files.
    options = {"similarity": similarity, "repeats": repeats}
    two, one = seen([rows[first], rows[~first]], **options), seen(rows, **options)
    np.testing.assert_allclose(in_order(two), in_order(one), rtol=1e-6)
    assert "replicates" not in two.summary and not two.replicates
    assert "one log" in " ".join(two.summary["notes"])
    lone = np.arange(91) != 50
    np.testing.assert_allclose(
        in_order(two, "scatter")[UPPER][lone], in_order(one, "scatter")[UPPER][lone], atol=1e-5
    )


def test_lists_of_similarities_with_gaps_are_one_log_too():
    rows = log_of(np.exp(-noisy(0) / 50)).drop(index=[20, 21])
    rows.loc[[3, 4], "value"] = np.nan
    two, one = (seen(data, similarity=True) for data in ([rows[::2], rows[1::2]], rows))
    np.testing.assert_allclose(in_order(two), in_order(one), rtol=1e-6)
    assert (two.values == 0).sum() == 4 and not two.replicates


def test_a_short_day_that_happens_to_be_square_is_still_a_log():
    rows = log_of(noisy(0))
    seen([rows[:88], rows[88:]]).check(noisy(0), NAMES)


def test_a_copy_of_a_file_is_no_replicate():
    assert not seen([log_of(noisy(0)), log_of(noisy(0))[:80]]).replicates
    assert len(seen([log_of(noisy(0)), log_of(noisy(1))[:80]]).replicates) == 2


def test_declared_replicates_that_share_few_pairs_are_not_held_out():
    half = np.add.outer(np.arange(N), np.arange(N)) % 2 == 0
    found = seen(np.array([np.where(half, noisy(0), np.nan), np.where(half, np.nan, noisy(1))]))
    found.check(np.where(half, noisy(0), noisy(1)))
    assert not found.replicates and (found.scatter == ONCE).all()


def test_a_matrix_and_a_list_of_counts_each_keep_what_their_gaps_mean():
    counts = np.full((N, N), 4.0)
    counts[0, 1] = counts[1, 0] = np.nan
    listed = log_of(np.full((N, N), 6.0)).query("target != 'h2'")
    found = seen([pd.DataFrame(counts, NAMES, NAMES), listed], similarity=True, repeats="mean")
    assert found.values[0, 1:4].tolist() == [6, 2, 5]


def test_inputs_in_different_units_that_share_no_pair_earn_a_warning():
    rows = log_of(noisy(0))
    (warning,) = seen([rows[::2], rows[1::2].assign(value=rows["value"] / 1000)]).warnings
    assert "Check their units" in warning


DAYS = np.array([noisy(seed) for seed in range(7)])
WILD = DAYS.copy()
for day, u, v in (0, 0, 1), (3, 2, 9), (4, 2, 9), (6, 5, 6):
    WILD[day, u, v] = WILD[day, v, u] = WILD[day, u, v] + 30


def as_form(stack, form):
    logs = [log_of(day).assign(day=at) for at, day in enumerate(stack)]
    columns = {"columns": "source,target,value"}
    return {
        "log": (pd.concat(logs), columns),
        "column": (pd.concat(logs), columns | {"replicate": "day"}),
        "files": (logs, columns),
        "stack": (stack, {}),
    }[form]


@pytest.mark.parametrize("form", ["log", "column", "files", "stack"])
def test_wild_repeats_are_left_out_unless_a_rule_is_named(form, monkeypatch):
    monkeypatch.setattr(spill, "BATCH_ENTRIES", 200)
    data, options = as_form(WILD, form)
    sound = np.nanmean(np.where(WILD == DAYS, WILD, np.nan), 0)
    for repeats, expected in (None, sound), ("mean", WILD.mean(0)), ("median", np.median(WILD, 0)):
        found = seen(data, repeats=repeats, **options)
        np.testing.assert_allclose(found.values[UPPER], expected[UPPER], rtol=1e-6)
        assert found.summary["dropped"].get("wild repeats") == (None if repeats else 4)
        assert (found.scatter[2, 9] > 1) == (repeats == "mean") and not found.warnings


@pytest.mark.parametrize("repeats", [3, 5, 20])
@pytest.mark.parametrize("noise", ["normal", "proportional", "exponential", "rounded"])
def test_ordinary_noise_keeps_its_repeats(noise, repeats):
    rng, truth = np.random.default_rng(repeats), TRUTH**2 / 50
    draws = rng.normal(size=(repeats, N, N))
    stack = {
        "normal": truth + draws,
        "proportional": truth * (1 + draws / 10),
        "exponential": truth + rng.exponential(size=draws.shape),
        "rounded": np.rint(np.rint(truth) + draws / 4),
    }[noise]
    found = seen(as_form(stack, "log")[0], columns="source,target,value", missing="none")
    assert found.summary["dropped"].get("wild repeats", 0) <= 0.003 * repeats * len(UPPER[0])


def test_rare_events_and_counts_are_never_wild():
    events = np.random.default_rng(0).random((9, N, N)) < 0.05
    for stack in 1.0 * events, 500.0 * events + 1, 0.37 * events:
        stack = np.triu(stack, 1) + np.triu(stack, 1).transpose(0, 2, 1)
        found = seen(stack, similarity=True, missing="none")
        assert "wild repeats" not in found.summary["dropped"]


def test_a_limit_is_neither_wild_nor_part_of_a_median():
    found = seen_text("a,b,1.1\na,b,1.2\na,b,1.6\na,b,>0.5\nb,c,2.5\n", repeats="median")
    assert found.pair("a", "b") == pytest.approx(1.2)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-9, 9), st.integers(1, 4)), min_size=2))
def test_a_weighted_median_is_that_of_values_listed_as_often(rows):
    pair, values, weights = np.array(rows).T
    entries = spill.packed(pair * 0, pair + 1, values, {"weights": weights})
    repeats = wild_repeats.Repeated.of(entries)
    for at, median in zip(repeats.at, repeats.median(repeats.values), strict=True):
        own = pair == pair[at]
        assert median == np.median(np.repeat(values[own], weights[own]))


def test_each_replicate_may_have_its_own_scale():
    rng, trials = np.random.default_rng(0), [log_of(TRUTH).assign(trial=0)]
    for trial in range(1, 9):
        some = rng.choice(NAMES, 6, replace=False).tolist()
        rows = log_of(noisy(trial)).query(f"source in {some} and target in {some}")
        trials.append(rows.assign(value=rows["value"] * rng.uniform(1, 2.5), trial=trial))
    found = seen(pd.concat(trials), replicate="trial")
    assert np.std(np.log(found.values / (TRUTH + np.eye(N)))[UPPER]) < 0.01
    assert len(found.summary["scales"]) == 9 and not found.warnings
    plain = seen(pd.concat(trials), replicate="trial", repeats="mean")
    assert np.std(np.log(plain.values / (TRUTH + np.eye(N)))[UPPER]) > 0.1


def test_a_replicate_in_another_unit_takes_that_of_the_others_with_a_warning():
    found = seen(DAYS[:3] * np.array([1000, 1, 1])[:, None, None])
    np.testing.assert_allclose(found.values[UPPER], DAYS[:3].mean(0)[UPPER], rtol=0.003)
    assert "replicate 1 by 1e+03" in found.warnings[0]
    assert "scales" not in seen(DAYS).summary


def test_counts_of_unequal_depth_keep_their_mean_and_show_the_noise_of_counting():
    rng, rates = np.random.default_rng(0), 3000 / (TRUTH + 10)
    stack = np.triu(rng.poisson(rates * np.array([1, 4])[:, None, None]), 1)
    stack = stack + stack.transpose(0, 2, 1)
    found = seen(stack, similarity=True)
    found.check(stack.mean(0))
    poisson = (5 * rates / 4)[UPPER]
    assert np.mean(found.scatter[UPPER] ** 2 / poisson) == pytest.approx(1, abs=0.4)
    lists = seen([log_of(day) for day in stack], similarity=True)
    lists.check(stack.mean(0), NAMES)
    assert not lists.replicates


def test_a_row_of_zeros_in_one_replicate_is_not_averaged_in():
    stack = np.exp(-DAYS[:2] / 50)
    stack[0, 3] = stack[0, :, 3] = 0
    assert seen(stack, similarity=True).values[3, 4] == pytest.approx(stack[1, 3, 4])
