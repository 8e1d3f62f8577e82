import numpy as np
import pandas as pd
import pytest
from scoring import quietly

import daskdenoise as dd

N = 40
MADE = dd.Simulation("square", N + 5, noise=0.02)
NAMES = [f"host{at}" for at in range(N)]
KNOWN, NEW = range(N), range(N, N + 5)


@pytest.fixture(scope="module")
def result():
    return quietly(pd.DataFrame(MADE(KNOWN, KNOWN), NAMES, NAMES), kind="distance")


@pytest.mark.parametrize("collect", [list, tuple, np.array, pd.Index, pd.Series, iter])
def test_names_are_taken_wherever_positions_are(result, collect):
    for ask in result.distances, result.stderr, result.expected, result.certified:
        found = ask(collect(["host7", "host2"]), "host3")
        np.testing.assert_array_equal(found, ask([7, 2], 3))
    np.testing.assert_array_equal(result.neighbours(3, collect(["host7"])), result.neighbours(3, 7))
    np.testing.assert_array_equal(result.cluster("host7"), result.cluster(7))


def test_a_labelled_mask_selects_by_name(result):
    mask = pd.Series(np.arange(N) == 0, NAMES[::-1])
    np.testing.assert_array_equal(result.distances(mask), result.distances(N - 1))


def test_a_misspelt_name_gets_a_suggestion(result):
    with pytest.raises(dd.InputError, match=r"no vertex is named 'Host12'.*'host12'"):
        result.distances("Host12")


def test_text_is_a_name_and_a_number_a_position():
    ids = list(range(N))[::-1]
    result = quietly(pd.DataFrame(MADE(KNOWN, KNOWN), ids, ids), kind="distance")
    np.testing.assert_array_equal(result.distances("0"), result.distances(N - 1))
    with pytest.raises(dd.InputError, match="positions or the vertices' names"):
        result.place(pd.DataFrame(MADE(NEW, KNOWN)))


def test_new_measurements_are_matched_by_name(result):
    table = pd.DataFrame(MADE(NEW, KNOWN), columns=NAMES)
    some = table.sample(frac=0.7, axis=1, random_state=0)
    wanted = result.place(some.reindex(columns=NAMES).to_numpy())
    assert np.abs(wanted - MADE.distances(NEW, KNOWN)).mean() < 0.02
    np.testing.assert_array_equal(result.place(some), wanted)
    for row in some.iloc[0], some.iloc[0].to_dict():
        np.testing.assert_allclose(result.place(row), wanted[0], atol=1e-6)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"host1": 1, "hots2": 1}, "no vertex is named 'hots2'"),
        (pd.Series([1, 2], ["host1", "host1"]), "'host1' twice"),
        ({"host1": "far"}, "one number per name"),
    ],
)
def test_new_measurements_with_bad_names_are_refused(result, values, words):
    with pytest.raises(dd.InputError, match=words):
        result.place(values)


def test_frames_carry_the_names(result):
    for what in "distances", "stderr", "expected":
        wanted = getattr(result, what)(3, 9).item()
        assert result.to_pandas(what).loc["host3", "host9"] == pytest.approx(wanted)
    nearest = result.to_pandas("neighbours", k=2).set_index(["source", "rank"]).target
    assert nearest["host3", 2] == NAMES[result.neighbours(2, 3)[0][0, 1]]
    assert result.to_pandas("clusters").cluster["host3"] == result.assignment[3]
    points = result.to_pandas("coordinates", dimensions=3)
    np.testing.assert_array_equal(points.loc[NAMES, ["x1", "x2", "x3"]], result.coordinates(3))


def test_a_saved_result_opens_and_replaces_nothing_unasked(result, tmp_path):
    result.save(tmp_path / "a.zarr")
    opened = dd.open(tmp_path / "a.zarr")
    np.testing.assert_array_equal(opened.distances(), result.distances())
    assert (opened.labels, opened.report) == (result.labels, result.report)
    with pytest.raises(dd.InputError, match="overwrite=True"):
        result.save(tmp_path / "a.zarr")
    opened.save(tmp_path / "a.zarr", overwrite=True)
    assert dd.open(tmp_path / "a.zarr").labels == NAMES
    with pytest.raises(dd.InputError, match="not a daskdenoise store"):
        result.save(tmp_path, overwrite=True)
