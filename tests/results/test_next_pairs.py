"""Advice on which pairs to measure next."""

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
from daskdenoise.queries.advice import ranking
from daskdenoise.queries.advice.posterior import Options, Posterior
from daskdenoise.queries.advice.sides import sides_of

N = 60
RNG = np.random.default_rng(0)
TRUTH = cdist(*[RNG.random((N, 2))] * 2)
NAMES = ["=cmd()", *(f"v{at}" for at in range(1, N))]
EACH = np.arange(N)
LOTS = RNG.random((N, N))
THIN = 0
QUICKLY = {"kind": "distance", "polish": False}


def symmetric(values):
    return np.triu(values, 1) + np.triu(values, 1).T


NOISY = symmetric(RNG.normal(TRUTH, 0.02))


def fit(values, measured=True, **keywords):
    values = np.where(symmetric(measured & (EACH[:, None] != EACH)), values, np.nan)
    flat = {"kind": "distance", "space": "euclidean", "dimensions": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        return dd.denoise(pd.DataFrame(values, NAMES, NAMES), **(keywords or flat))


def as_set(rows, cols):
    return set(map(frozenset, zip(rows.tolist(), cols.tolist(), strict=True)))


@pytest.fixture(scope="module")
def result():
    """One vertex has five pairs."""
    measured = LOTS < 0.4
    measured[THIN] = EACH < 6
    return fit(NOISY, measured)


def old_result(name, folder):
    shutil.unpack_archive(Path(__file__).parent / f"format_{name}.tar.xz", folder, filter="data")
    return dd.open(folder / "result.zarr")


@pytest.fixture(scope="module")
def store(result, tmp_path_factory):
    result.save(path := tmp_path_factory.mktemp("advice") / "result.zarr")
    return str(path)


@pytest.mark.parametrize("aim", ["all", "near"])
def test_a_short_list_starts_the_list_of_all_pairs_also_from_a_store(result, store, aim):
    rows, cols = result.next_pairs(N * (N - 1) // 2, aim)
    assert as_set(rows, cols) == as_set(*np.triu_indices(N, 1))
    np.testing.assert_array_equal(dd.open(store).next_pairs(40, aim), (rows[:40], cols[:40]))


def test_candidates_are_drawn_again_until_every_pair_is_listed(result, monkeypatch):
    monkeypatch.setattr(ranking, "CANDIDATES", 0)
    rows, cols = result.next_pairs(N * (N - 1) // 2)
    assert as_set(rows, cols) == as_set(*np.triu_indices(N, 1))
    assert rows[0] == THIN


def test_a_vertex_with_few_pairs_comes_first_and_then_gives_way(result):
    table = result.to_pandas("next_pairs", count=100)
    thin = table["source"] == NAMES[THIN]
    assert thin[:2].all() and thin.sum() < 25
    assert set(table["reason"][thin]) == {"vertex with few pairs"}
    assert len({*table["source"], *table["target"]}) > 45
    assert table["measured"].isna().mean() > 0.9


def test_the_worst_suspects_are_measured_again_but_leave_room_for_other_pairs(tmp_path):
    result = old_result("3/repeats", tmp_path)
    table, worst = result.to_pandas("next_pairs", count=100), result.suspects()[:5]
    assert table[:5][["source", "target"]].to_numpy().tolist() == [[*x][:2] for x in worst.tolist()]
    assert 5 < np.sum(table["reason"] == "suspect value") < 40


def test_the_aim_near_lists_near_pairs(result):
    near, usual = (np.median(TRUTH[result.next_pairs(60, aim)]) for aim in ("near", "all"))
    assert near < min(usual, np.median(TRUTH) / 2)


class Cross:
    """Vertex 0 has the partners 1 and 2 due east, and 3 due north."""

    def gradients(self, u, partners):
        return np.array([[0.0, 1.0] if 3 in (u, v) else [1.0, 0.0] for v in partners])


def test_a_pair_loses_its_gain_once_its_direction_is_measured():
    covariance, ones = np.zeros((4, 2, 2)), np.ones(3)
    covariance[0] = np.diag([2.0, 1.0])
    pairs = np.zeros(3, int), np.arange(1, 4)
    options = Options(*pairs, ones / 10, np.array([2, 2, 1]), 0 * ones, ones, ones, ones, ones)
    posterior = Posterior(Cross(), covariance, np.array([np.eye(2)] * 4), options, np.ones(4))
    assert list(posterior.best_first()) == [0, 2, 1]
    np.testing.assert_allclose(np.diag(covariance[0]), [1 / (1 / 2 + 20), 1 / (1 + 10)])


@pytest.mark.parametrize(
    ("count", "aim", "message"),
    [
        (0, "all", "count is 0"),
        (2.5, "all", "count is 2.5"),
        (None, "all", "count is None"),
        (5, "far", "aim is 'far'"),
        (1771, "all", "only 1,770 pairs"),
    ],
)
def test_a_bad_request_is_refused(result, count, aim, message):
    with pytest.raises(dd.InputError, match=message):
        result.next_pairs(count, aim)


def test_the_keywords_of_the_advice_are_refused_for_other_tables(result):
    with pytest.raises(dd.InputError, match="aim is for next_pairs"):
        result.to_pandas("neighbours", aim="near")


def test_the_command_prints_and_writes_the_same_pairs(result, store, tmp_path):
    def command(*words):
        return CliRunner().invoke(main, [*words, "-n", "12", "--aim", "near"])

    wanted = result.to_pandas("next_pairs", count=12, aim="near")
    header, *lines = (line.split("\t") for line in command("suggest", store).stdout.splitlines())
    assert (
        header == list(wanted) == ["source", "target", "reason", "distance", "stderr", "measured"]
    )
    assert [line[:3] for line in lines] == wanted.iloc[:, :3].to_numpy().tolist()
    command("export", store, str(tmp_path / "a.parquet"), "--what", "next_pairs")
    assert pd.read_parquet(tmp_path / "a.parquet").astype(str).equals(wanted.astype(str))
    statuses = [command("suggest", store, "-o", str(tmp_path / "a.csv")).exit_code for _ in "12"]
    assert statuses == [0, 2]
    written = pd.read_csv(tmp_path / "a.csv")
    assert written["reason"].tolist() == wanted["reason"].tolist()
    assert "'=cmd()" in set(written["source"])


SERVERS = EACH < 10
ACROSS = SERVERS[:, None] != SERVERS
STRAY = (EACH[:, None] == 20) & (EACH == 30)
HALVES = (EACH[:, None] < 30) != (EACH < 30)


@pytest.mark.parametrize(
    ("measured", "clients", "servers_pair"),
    [
        (ACROSS & (LOTS < 0.6), 50, False),
        (HALVES & (LOTS < 0.3), 30, False),
        (SERVERS[:, None] & (LOTS < 0.6), 50, True),
        (SERVERS[:, None] | STRAY, 50, True),
        (LOTS < 0.05, 0, True),
        (LOTS < 0.5, 0, True),
        (TRUTH < 0.25, 0, True),
        (SERVERS[:, None] | (EACH[:, None] % 5 == EACH % 5), 0, True),
        (EACH[:, None] + 1 == EACH, 0, True),
    ],
    ids=["sides", "halves", "landmarks", "stray", "thin", "dense", "local", "batches", "chain"],
)
def test_two_sides_are_found_only_where_chance_cannot_explain_them(measured, clients, servers_pair):
    found, pair = sides_of(csr_array(symmetric(1.0 * measured)))
    assert (found.sum(), pair) == (clients, servers_pair)
    assert clients != 50 or not found[SERVERS].any()


def test_clients_are_paired_only_with_servers_even_one_without_a_measurement():
    result = fit(NOISY, ACROSS & (LOTS < 0.7) & (EACH != N - 1), **QUICKLY)
    rows, cols = result.next_pairs(500)
    assert not SERVERS[rows].any() and SERVERS[cols].all() and len(as_set(rows, cols)) == 500
    assert rows[:5].tolist() == [N - 1] * 5
    with pytest.raises(dd.InputError, match=r"only 500 pairs .* against the other 10"):
        result.next_pairs(501)


def test_a_few_bridges_come_first():
    result = fit(NOISY, ~HALVES & (LOTS < 0.8), **QUICKLY)
    rows, cols = result.next_pairs(40)
    across = HALVES[rows, cols]
    assert across[:5].all() and across.sum() < 20
    assert len({*rows[:5], *cols[:5]}) == 10


@pytest.mark.slow
def test_pairs_that_would_be_censored_are_avoided():
    chosen = fit(np.minimum(NOISY, 0.6), LOTS < 0.5).next_pairs(100)
    assert np.mean(TRUTH > 0.65) > 0.25 and np.mean(TRUTH[chosen] > 0.65) < 0.05


@pytest.mark.slow
def test_exact_data_have_their_gaps_filled_and_are_told_that_repeats_gain_nothing():
    result = fit(TRUTH, ~STRAY)
    with pytest.warns(dd.DataWarning, match="4 of the 5 pairs are repeats that gain nothing"):
        rows, cols = result.next_pairs(5, "near")
    assert (rows[0], cols[0]) == (20, 30)


@pytest.mark.parametrize("name", ["1/effects", "2/profiles"])
def test_stores_of_earlier_formats_give_advice_and_errors(tmp_path, name):
    result = old_result(name, tmp_path)
    for aim in "all", "near":
        assert [len(pair) for pair in as_set(*result.next_pairs(30, aim))] == [2] * 30
    assert np.isfinite(result.place(result.expected(0), stderr=True)).all()


@pytest.mark.slow
def test_probes_are_no_servers_and_a_doubted_vertex_gets_a_few_rechecks():
    values = NOISY.copy()
    values[7] = values[:, 7] = LOTS[7] * 1.3
    table = fit(values, kind="distance", probes=25).to_pandas("next_pairs", count=60)
    doubted = (table["source"] == "v7") | (table["target"] == "v7")
    assert table["reason"][doubted].tolist() == ["doubted vertex"] * 3
    assert table["measured"][~doubted].isna().mean() > 0.8
