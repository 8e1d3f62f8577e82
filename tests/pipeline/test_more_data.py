"""Whole runs on several days' data, on a result as input, and on rows of zeros."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import daskdenoise as dd
from daskdenoise.cli import main
from daskdenoise.config import budget
from daskdenoise.fit.steps.sample import Sample

N = 20
NAMES = [f"h{at}" for at in range(N)]
UPPER = np.triu_indices(N, 1)
TRUTH = cdist(*[np.random.default_rng(0).random((N, 2))] * 2)
PAIRS = pd.DataFrame({"source": np.take(NAMES, UPPER[0]), "target": np.take(NAMES, UPPER[1])})


def day(seed):
    return PAIRS.assign(value=np.random.default_rng(seed).normal(TRUTH[UPPER], 0.03))


def quietly(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        return dd.denoise(data, **options)


def held(data, **options):
    """What a run holds does not depend on the fit, so take the quickest."""
    return quietly(data, polish=False, **options)


def measured(result):
    return result.to_pandas("measured").loc[NAMES, NAMES].to_numpy()


def test_two_files_without_a_common_pair_give_the_result_of_one():
    rows = day(0)
    two, one = (quietly(data, kind="distance") for data in ([rows[:120], rows[120:]], rows))
    np.testing.assert_allclose(two.distances(), one.distances(), atol=1e-6)
    assert (two.stderr()[UPPER] > 0).all() and two.report["fit"]["noise_sd"] > 0.02


def test_a_stored_result_takes_another_day_and_new_hosts_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old = pd.concat([day(0), day(1)]).query("target != 'h19'")
    held(old, kind="distance", out="old.zarr")
    day(2).to_csv("new.csv", index=False)
    command = "run old.zarr new.csv -o both.zarr --no-polish --exclude h0 --exclude h1"
    done = CliRunner().invoke(main, command.split())
    assert done.exit_code == 0, done.output
    means = pd.concat([old, day(2)]).groupby(["source", "target"])["value"].mean()
    found = dd.open("both.zarr").to_pandas("measured")
    assert list(found) == NAMES[2:]
    for pair in ("h2", "h5"), ("h7", "h19"):
        assert found.loc[pair] == pytest.approx(means[pair])


@pytest.mark.parametrize("form", ["repeats", "directions", "limits", "counts", "missing"])
def test_a_result_stands_for_its_measurements_with_their_weights_and_scatter(form):
    rng = np.random.default_rng(0)
    counts = PAIRS.assign(value=rng.poisson(9 * np.exp(-4 * TRUTH[UPPER]))).query("value > 0")
    data, options = {
        "repeats": (pd.concat([day(0), day(1)[:150], day(2)[:30]]), {}),
        "directions": (TRUTH + rng.normal(0, 0.03, (N, N)), {}),
        "limits": (np.minimum(TRUTH, 0.7), {"censored": TRUTH > 0.7}),
        "counts": (counts, {"kind": "similarity"}),
        "missing": (counts, {"kind": "similarity", "absent": "missing"}),
    }[form]
    first = held(data, **{"kind": "distance"} | options)
    again = held(first)
    assert again.labels == first.labels and again.report["settings"] == first.report["settings"]
    np.testing.assert_equal(*(one.to_pandas("measured").to_numpy() for one in (first, again)))
    before, after = (one._contents.measurements.pairs.columns for one in (first, again))
    assert before.keys() == after.keys()
    for name, column in before.items():
        np.testing.assert_allclose(after[name], column, atol=1e-6)


def test_days_of_counts_weigh_alike_however_they_are_added():
    rng = np.random.default_rng(0)
    days = [PAIRS.assign(value=rng.poisson(30 * np.exp(-4 * TRUTH[UPPER]))) for _ in range(3)]
    days = [rows.query("value > 0") for rows in days]
    stepwise = held([held(days[:2], kind="similarity"), days[2]])
    np.testing.assert_allclose(measured(stepwise), measured(held(days, kind="similarity")), 1e-6)
    assert stepwise.report["input"]["replicates"] == 3


def test_a_result_without_its_measurements_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(budget, "KEPT_PAIRS", 10)
    old = "format_1/points", "format_2/tree"
    for name in old:
        archive = Path(__file__).parents[1] / f"results/{name}.tar.xz"
        shutil.unpack_archive(archive, tmp_path / name, filter="data")
    for result in held(day(0), kind="distance"), *(tmp_path / name / "result.zarr" for name in old):
        with pytest.raises(dd.InputError, match=r"does not hold all its measurements.*the files"):
            dd.denoise([result, day(1)], kind="distance")


def contacts(n, depth):
    rng = np.random.default_rng(0)
    counts = np.triu(rng.poisson(depth / (1 + abs(np.arange(n)[:, None] - np.arange(n))) ** 1.5), 1)
    counts = counts + counts.T
    counts[[4, 11]] = counts[:, [4, 11]] = 0
    return counts


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_row_of_zeros_is_an_unmeasured_vertex_and_other_zeros_stay(form):
    counts = contacts(N, 40)
    result = held(form(counts), kind="similarity")
    assert np.flatnonzero(np.isnan(result.distances()[0])).tolist() == [4, 11]
    assert "no measurement, and so NaN distances: 4, 11" in " ".join(result.report["warnings"])
    kept = np.delete(np.arange(N), [4, 11])
    found = result.to_pandas("measured").to_numpy()[np.ix_(kept, kept)]
    assert (found == 0).sum() == (counts[np.ix_(kept, kept)] == 0).sum() - len(kept) > 0


def test_a_row_of_zeros_in_a_thin_graph_is_unmeasured_too(monkeypatch):
    monkeypatch.setattr(budget, "is_thin", lambda n, share: True)
    result = held(csr_array(contacts(60, 40)), kind="similarity")
    assert np.flatnonzero(np.isnan(result.distances()[0])).tolist() == [4, 11]


@pytest.mark.parametrize(("depth", "options"), [(40, {"missing": "none"}), (3, {})])
def test_a_row_of_zeros_stays_on_request_or_where_chance_explains_it(depth, options):
    result = held(contacts(N, depth), kind="similarity", **options)
    assert result.to_pandas("measured").iloc[4, 5] == 0


@pytest.mark.slow
@pytest.mark.parametrize("space", ["auto", "euclidean"])
def test_offsets_do_not_swallow_the_geometry_of_ten_vertices(space):
    rng, truth = np.random.default_rng(1), TRUTH[:10, :10]
    delays = rng.uniform(0, 0.15, 10)
    values = truth + delays + delays[:, None] + rng.normal(0, 0.005, (10, 10))
    result = quietly(values, kind="distance", vertex_effects="additive", space=space)
    assert np.sqrt(np.mean((result.distances() - truth) ** 2)) < 0.04  # The input's is 0.17.


def test_the_order_of_a_lists_rows_does_not_choose_the_held_out_pairs(monkeypatch):
    drawn, split = [], Sample._split

    def noting(sample, fold):
        train, pairs, counts = split(sample, fold)
        drawn[-1][fold] = sorted(pairs.values)
        return train, pairs, counts

    monkeypatch.setattr(Sample, "_split", noting)
    for rows in day(0), day(0).sample(frac=1, random_state=0):
        drawn.append({})
        assert quietly(rows, kind="distance").labels[0] == rows["source"].iloc[0]
    assert drawn[0] == drawn[1] and len(drawn[0][0]) > 10
