"""Scoring a result on measurements that were held back."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scoring import noisy, quietly, true_distances

import daskdenoise as dd
from daskdenoise.cli import main

TRUTH, (U, V) = true_distances("square", 50), np.triu_indices(50, 1)
VALUES, NAMES = noisy(TRUTH, 0.03), np.array([f"s{at}" for at in range(50)])
PAIRS = pd.DataFrame({"source": NAMES[U], "target": NAMES[V], "km": VALUES[U, V]})
BACK = np.random.default_rng(0).random(len(U)) < 0.4


@pytest.fixture(scope="module")
def result():
    return quietly(PAIRS[~BACK], kind="distance")


def test_the_errors_are_those_of_expected_and_the_intervals_hold(result):
    found = result.check(PAIRS[BACK])
    gaps = result.expected(NAMES, NAMES)[U, V][BACK] - PAIRS["km"][BACK]
    wanted = BACK.sum(), np.sqrt(np.mean(gaps**2)), np.median(np.abs(gaps)), gaps.mean()
    assert list(found["new"].values())[:4] == pytest.approx(wanted, rel=1e-3)
    assert found["new"]["coverage"] == pytest.approx(0.9, abs=0.04)
    assert found["seen"]["pairs"] == 0 and json.loads(json.dumps(found)) == found


def test_true_distances_are_covered_by_the_standard_errors_alone(result):
    found = result.check(PAIRS.assign(km=TRUTH[U, V])[BACK])["new"]
    off = np.abs(result.distances(NAMES, NAMES) - TRUTH) <= 1.645 * result.stderr(NAMES, NAMES)
    assert found["coverage_if_exact"] == pytest.approx(off[U, V][BACK].mean(), abs=0.003)


def test_seen_pairs_count_apart_and_unknown_names_are_listed(result):
    strangers = pd.DataFrame({"source": ["s1", "moon"], "target": ["mars", "s2"], "km": [3.0, 4.0]})
    turned = PAIRS.rename(columns={"source": "target", "target": "source"})
    found = result.check(pd.concat([turned, strangers]))
    assert (found["new"]["pairs"], found["seen"]["pairs"]) == (BACK.sum(), (~BACK).sum())
    assert found["seen"]["rmse"] < found["new"]["rmse"]
    assert sorted(found["unknown"]) == ["mars", "moon"] and "'mars'" in str(found)


def test_a_matrix_without_names_follows_the_labels_and_censored_pairs_are_not_scored(result):
    order = [NAMES.tolist().index(name) for name in result.labels]
    matrix = VALUES[np.ix_(order, order)]
    assert result.check(matrix)["new"] == pytest.approx(result.check(PAIRS)["new"], rel=1e-3)
    assert result.check(matrix, censored=matrix > 0.7)["unscored"] == (VALUES[U, V] > 0.7).sum()


@pytest.mark.parametrize(
    ("data", "keywords", "words"),
    [
        (VALUES[:20, :20], {}, "no names"),
        (PAIRS.assign(source="x" + PAIRS["source"], target="x" + PAIRS["target"]), {}, "no pair"),
        (PAIRS, {"column": "a,b"}, "Did you mean 'columns'"),
    ],
)
def test_data_that_cannot_be_matched_are_refused(result, data, keywords, words):
    with pytest.raises(dd.InputError, match=words):
        result.check(data, **keywords)


@pytest.mark.slow
def test_a_list_of_similarities_is_scored_on_its_listed_pairs_alone():
    alike = PAIRS.assign(km=np.exp(-2 * TRUTH[U, V]) * (1 + noisy(0 * TRUTH, 0.1)[U, V]))
    found = quietly(alike[~BACK], kind="similarity", absent="missing").check(alike[BACK])
    assert (found["new"]["pairs"], found["seen"]["pairs"]) == (BACK.sum(), 0)
    assert 0.83 < found["new"]["coverage"] < 0.97


def test_the_command_prints_the_scores(result, tmp_path):
    result.save(tmp_path / "out.zarr")
    PAIRS[BACK].assign(hops=1).to_csv(tmp_path / "back.csv", index=False)
    files = [str(tmp_path / name) for name in ("out.zarr", "back.csv")]
    ran = CliRunner().invoke(main, ["check", *files, "--columns", "source,target,km"])
    assert ran.exit_code == 0 and ran.stdout == f"{result.check(PAIRS[BACK])}\n"
    assert ran.stdout.startswith(f"{BACK.sum()} new pairs")
