"""Whole runs with a budget: what they find, what they pay for, and what survives a failure."""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import get_task_stream
from s3_server import empty_bucket
from scipy.spatial.distance import cdist
from scoring import error, noisy, quietly, symmetric, warned

import daskdenoise as dd
from daskdenoise.cli import main

N, BUDGET = 40, 480


def plane(n):
    return cdist(*2 * [np.random.default_rng(0).random((n, 2))])


class Instrument:
    """Looks pairs up, and lists them in a file, so that workers' calls count too.

    Once it has given the number of values in the file `limit`, it gives `failure(cols)`.
    """

    def __init__(self, folder, values=None, failure=lambda cols: 1 / 0):
        self.values, self.failure = plane(N) if values is None else values, failure
        self.n, self.folder = len(self.values), str(folder)
        Path(self.folder, "asked").touch()

    def fail_after(self, count):
        Path(self.folder, "limit").write_text(str(count))

    @property
    def asked(self):
        return np.sort(np.fromfile(f"{self.folder}/asked", int).reshape(-1, 2)).tolist()

    @property
    def repeats(self):
        return len(self.asked) - len(set(map(tuple, self.asked)))

    def __call__(self, rows, cols):
        limit = Path(self.folder, "limit")
        if limit.exists() and len(self.asked) >= float(limit.read_text()):
            return self.failure(cols)
        with open(f"{self.folder}/asked", "ab") as file:
            file.write(np.stack(np.meshgrid(rows, cols), -1).tobytes())
        return self.values[np.ix_(rows, cols)]


def spend(function, budget=BUDGET, **keywords):
    flat = {"kind": "distance", "space": "euclidean", "dimensions": 2}  # No contest, for speed.
    return quietly(function, budget=budget, **flat | keywords)


def recall(result, truth):
    others = truth + np.diag(np.full(len(truth), np.inf))
    listed = np.take_along_axis(others, result.neighbours(10)[0], 1)
    return np.mean(listed <= np.sort(others)[:, 9:10])


def test_the_budget_is_spent_on_distinct_pairs_and_a_larger_one_goes_on(tmp_path):
    lost = symmetric(np.random.default_rng(1).random((N, N)) < 0.1)
    function = Instrument(tmp_path, np.where(lost, np.nan, plane(N)))
    for budget in BUDGET, BUDGET + 150:
        result = spend(function, budget, out=tmp_path / "out")
        told = result.report["input"]["budget"]
        assert len(function.asked) == told["spent"] == budget
        assert not function.repeats
        assert told["unmeasurable"] == lost[tuple(np.transpose(function.asked))].sum() > 0
        assert error(dd.open(tmp_path / "out"), plane(N)) < 1e-3
    with pytest.raises(dd.InputError, match="finished result"):
        spend(function, budget, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (lambda cols: 1 / 0, "raised ZeroDivisionError"),
        (lambda cols: np.zeros((2, len(cols) + 1)), "shape"),
        (lambda cols: np.full((1, len(cols)), np.inf), "infinite"),
    ],
)
def test_a_failure_names_the_pairs_and_where_the_answers_are(tmp_path, monkeypatch, failure, cause):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    function = Instrument(tmp_path, failure=failure)
    function.fail_after(50)
    with pytest.raises(dd.InputError, match=r"rows=\[\d+\] and cols=\[\d+") as raised:
        spend(function)
    assert cause in str(raised.value)
    (out,) = re.findall("out='(.*)'", str(raised.value))
    function.fail_after(200)
    with pytest.raises(dd.InputError, match=cause):
        spend(function, out=out)
    assert len(function.asked) >= 200
    assert not function.repeats
    with pytest.raises(dd.InputError, match="has paid for"):
        dd.denoise(plane(N), kind="distance", out=out)


def interrupt(function, limit, out, **keywords):
    function.fail_after(limit)
    with pytest.raises(dd.InputError, match="answers so far are kept"):
        spend(function, out=out, **keywords)
    function.fail_after(np.inf)


@pytest.mark.slow
def test_a_run_that_failed_among_the_near_pairs_resumes_without_paying_again(tmp_path):
    interrupt(function := Instrument(tmp_path, noisy(plane(N), 0.01)), 380, tmp_path / "out")
    resumed = spend(function, out=tmp_path / "out")
    assert (len(function.asked), function.repeats) == (BUDGET, 0)
    np.testing.assert_allclose(resumed.distances(), spend(function).distances(), atol=1e-6)


@pytest.mark.slow
def test_answers_are_kept_in_s3_too(tmp_path, caplog):
    caplog.set_level("ERROR", logger="werkzeug")
    with empty_bucket():
        for limit in 15, 60:
            interrupt(function := Instrument(tmp_path), limit, "s3://bucket/out")
    assert len(function.asked) >= 60
    assert not function.repeats


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "overwrite"), [(2, True), (1, True), (1, False)])
def test_a_changed_function_is_checked_or_warned_of(tmp_path, factor, overwrite):
    interrupt(first := Instrument(tmp_path), 100, out := tmp_path / "out")
    (tmp_path / "other").mkdir()
    function = Instrument(tmp_path / "other", factor * first.values)
    result = spend(function, out=out, overwrite=overwrite)
    assert len(function.asked) == BUDGET - len(first.asked) * (factor == 1)
    assert warned(result, "seems to have changed") == (not overwrite)
    assert error(result, function.values) < 1e-3


def test_a_function_that_measures_nothing_is_refused_and_can_be_asked_again(tmp_path):
    function = Instrument(tmp_path, np.full((N, N), np.nan))
    with pytest.raises(dd.InputError, match=r"all 240 pairs .* NaN.*overwrite=True"):
        spend(function, out=tmp_path / "out")
    interrupt(Instrument(tmp_path), 300, tmp_path / "out", overwrite=True)
    assert function.repeats


@pytest.mark.parametrize("clash", [{"probes": 10}, {"polish": False}, {"budget": 500.5}])
def test_settings_that_cannot_go_with_a_budget_are_refused_before_any_call(tmp_path, clash):
    with pytest.raises(dd.InputError, match="budget"):
        dd.denoise(function := Instrument(tmp_path), kind="distance", **{"budget": BUDGET} | clash)
    assert not function.asked


@pytest.mark.slow
def test_a_budget_beyond_all_pairs_asks_for_each_once(tmp_path):
    spend(function := Instrument(tmp_path), 10**6)
    assert (len(function.asked), function.repeats) == (N * (N - 1) // 2, 0)


@pytest.mark.slow
def test_the_command_rehearses_a_budget_on_a_stored_matrix(tmp_path):
    np.save(tmp_path / "all.npy", plane(N))
    words = "run", tmp_path / "all.npy", "--kind=distance", "--budget=400", "-o", tmp_path / "out"
    outcome = CliRunner().invoke(main, list(map(str, words)))
    assert outcome.exit_code == 0, outcome.output
    assert np.triu(np.isfinite(dd.open(tmp_path / "out").measured()), 1).sum() == 400


BLURRED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="under a learnt link, near values pass for noisy"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dimensions"),
    [("distance", 4), ("similarity", 2), pytest.param("similarity", 4, marks=BLURRED)],
)
def test_workers_share_the_calls_and_find_the_neighbours(client, kind, dimensions):
    points = np.random.default_rng(0).random((600, dimensions))
    truth = cdist(points, points, "cityblock")
    values = symmetric(truth * np.random.default_rng(1).normal(1, 0.03, truth.shape))
    values = values if kind == "distance" else np.exp(-values)
    keywords = {"n": 600, "kind": kind, "budget": 600 * 40, "client": client}
    with get_task_stream(client) as stream:
        result = quietly(lambda rows, cols: values[np.ix_(rows, cols)], **keywords)
    for name in "ask_landmark", "ask_random", "ask_near":
        assert len({task["worker"] for task in stream.data if name in str(task["key"])}) == 2
    assert recall(result, truth) > 0.9
    assert error(result, truth, rescale=kind == "similarity") < 0.08 * truth.mean()
