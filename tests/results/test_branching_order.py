"""The splits of `tree()`, and their support."""

import numpy as np
import pytest
from click.testing import CliRunner
from lineages import paths, sequences, splits
from scoring import noisy, quietly, symmetric, thinned
from skbio import DistanceMatrix
from skbio.tree import bme, nj, nni

import daskdenoise as dd
from daskdenoise.cli import main


def lacking(tree, true, n):
    return len(true - splits(tree, n).keys())


def ours(values, **keywords):
    return quietly(values, kind="distance", **keywords).tree()


@pytest.mark.parametrize("space", ["tree", pytest.param("auto", marks=pytest.mark.slow)])
def test_sequences_give_about_as_many_true_splits_as_balanced_minimum_evolution(space):
    counts = np.zeros(3)
    for seed in range(4):
        (values,), true = sequences(120, 800, seed=seed)
        table = DistanceMatrix(symmetric(values))
        trees = ours(values, space=space), nni(bme(table), table), nj(table)
        counts += [lacking(tree, true, 120) for tree in trees]
    assert counts[0] <= 1.1 * counts[1] and counts[0] < counts[2]


def test_independent_noise_gives_more_true_splits_than_it():
    counts = np.zeros(2)
    for seed in range(3):
        truth, true = paths(80, seed)
        table = DistanceMatrix(np.abs(noisy(truth, 0.02, seed)))
        trees = ours(table.data, space="tree"), nni(bme(table), table)
        counts += [lacking(tree, true, 80) for tree in trees]
    assert counts[0] < 0.9 * counts[1]


def test_sisters_whose_own_pair_is_missing_are_joined():
    truth, true = paths(60)
    values, sisters = noisy(truth, 0.001), [sorted(one) for one in true if len(one) == 2]
    for u, v in sisters:
        values[u, v] = values[v, u] = np.nan
    found = splits(ours(values, space="tree"), 60)
    assert len(sisters) > 15
    assert np.mean([frozenset(one) in found for one in sisters]) > 0.8


def test_bad_values_cost_few_splits():
    (values,), true = sequences(80, 2000)
    rng = np.random.default_rng(0)
    spoilt = symmetric(np.where(rng.random(values.shape) < 0.03, values + 1, values))
    table = DistanceMatrix(spoilt)
    assert lacking(ours(spoilt, space="tree"), true, 80) < lacking(nj(table), true, 80) / 3


@pytest.mark.parametrize(("genes", "measured"), [(8, 1), (3, 1), (5, 0.7)])
@pytest.mark.slow
@pytest.mark.every_case
def test_support_tells_true_splits_from_false_ones(genes, measured):
    rows = []
    for seed in range(5):
        stack, true = sequences(70, 300 // genes, genes, seed)
        tree = ours(np.array([thinned(one, measured) for one in stack]), space="tree")
        rows += [(int(label), split in true) for split, label in splits(tree, 70).items()]
    support, right = np.array(rows).T
    assert len(rows) == 5 * 67 and support.min() >= 0 and support.max() <= 100
    assert np.mean(support >= 80) > 0.4 and right[support >= 80].mean() > 0.9
    assert np.median(support[right == 0]) < 65


def test_support_is_stored_and_exported(tmp_path):
    store, file = tmp_path / "out.zarr", tmp_path / "tree.nwk"
    tree = ours(sequences(20, 100, 4)[0], out=store)
    said = CliRunner().invoke(main, ["export", str(store), str(file)]).output
    assert file.read_text() == f"{tree}\n" and "its branch's support" in said
    assert all(label.isdigit() for label in splits(dd.open(store).tree(), 20).values())


def test_without_replicates_there_is_no_support_and_the_reason_is_given(monkeypatch):
    stack = sequences(20, 100, 4)[0]
    alone = ours(stack.mean(0))
    assert set(splits(alone, 20).values()) == {None} and "no replicates" in alone.note
    monkeypatch.setattr("daskdenoise.config.budget.SUPPORTED_VERTICES", 19)
    large = ours(stack)
    assert set(splits(large, 20).values()) == {None} and "does not hold its rep" in large.note


def test_parts_of_two_three_and_four_leaves_have_their_paths():
    part = np.repeat([0, 1, 2, 3], [12, 4, 3, 2])
    truth = np.where(part[:, None] == part, paths(21)[0], np.nan)
    with pytest.warns(dd.DataWarning, match="4 parts"):
        tree = ours(np.array([noisy(truth, 0.001, seed) for seed in range(3)]))
    assert tree.count(",") == 20 and tree.distortion < 0.02


def test_parts_too_small_for_an_inner_branch_are_promised_no_support():
    part = np.arange(12) // 3
    stack = np.where(part[:, None] == part, sequences(12, 100, 4)[0], np.nan)
    with pytest.warns(dd.DataWarning):
        tree = dd.denoise(stack, kind="distance").tree()
    assert "no support" in tree.note and "four leaves" in tree.note
