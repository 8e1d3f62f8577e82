"""A result holds its measurements, whatever their layout, up to a stated number."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scoring import noisy, quietly, symmetric, thinned, true_distances

import daskdenoise as dd
from daskdenoise.config import budget
from daskdenoise.fit.steps.sources import choose_probes
from daskdenoise.report.map import searchable_map
from daskdenoise.report.words import number

N = 170  # More than the report's pictures show.
TRUTH = true_distances("circle", N)
VALUES = noisy(TRUTH, 0.05)
COUNTS = symmetric(np.random.default_rng(0).poisson(3 * np.exp(-30 * TRUTH)))
PROBED = np.isin(np.arange(N), choose_probes(N, 40, 0))
INPUTS = {
    "gaps": (thinned(VALUES, 0.5), {"kind": "distance"}, thinned(VALUES, 0.5)),
    "absent zeros": (csr_array(COUNTS), {"kind": "similarity"}, COUNTS),
    "probes": (
        VALUES,
        {"kind": "distance", "probes": 40},
        np.where(PROBED | PROBED[:, None], VALUES, np.nan),
    ),
    "no polish": (VALUES, {"kind": "distance", "polish": False}, VALUES),
}


def as_stored(values):
    return np.where(np.eye(N, dtype=bool), np.nan, values).astype("f4")


@pytest.mark.parametrize("name", INPUTS)
def test_every_measurement_is_stored_and_no_other(tmp_path, monkeypatch, name):
    monkeypatch.setattr("daskdenoise.store.dense.TILE_EDGE", 64)
    if name == "absent zeros":  # So that it is worked on as a sparse matrix.
        monkeypatch.setattr(budget, "is_thin", lambda n, share: True)
    data, keywords, wanted = INPUTS[name]
    quietly(data, out=tmp_path / "out.zarr", **keywords)
    result = dd.open(tmp_path / "out.zarr")
    assert result.report["input"]["held"]
    np.testing.assert_array_equal(result.measured(), as_stored(wanted))
    np.testing.assert_array_equal(result.measured([5, 5, 2], 9), as_stored(wanted)[[5, 5, 2], 9:10])


def test_weights_and_limits_are_stored_beside_the_values(tmp_path):
    weights, far = 1 + symmetric(np.arange(400.0).reshape(20, 20)), VALUES[:20, :20] > 0.8
    quietly(VALUES[:20, :20], kind="distance", weights=weights, censored=far, out=tmp_path / "o")
    table, everyone = dd.open(tmp_path / "o")._contents.measurements.pairs, np.arange(20)
    cells, found = table.find(everyone, everyone, "weights", "bounds")
    assert len(cells[0]) == 20 * 19
    np.testing.assert_array_equal(found, [weights[cells], far[cells]])


def test_beyond_the_limit_it_holds_the_suspects_and_says_that_it_is_incomplete(monkeypatch):
    assert budget.KEPT_PAIRS >= 20_000_000
    monkeypatch.setattr(budget, "KEPT_PAIRS", N * (N - 1) // 2 - 1)
    result = quietly(VALUES, kind="distance")
    found, suspects = result.measured(), result.suspects()
    assert not result.report["input"]["held"]
    assert 0.8 < np.isfinite(found).mean() < 0.95
    assert np.isfinite(found[suspects["source"].astype(int), suspects["target"].astype(int)]).all()
    np.testing.assert_array_equal(found[found == found], as_stored(VALUES)[found == found])


def test_the_map_lists_each_neighbour_s_measurement_beside_its_distance():
    result = quietly(VALUES[:30, :30], kind="distance")
    listed = searchable_map(result).partition('data-near="')[2].partition(";")[0].split()
    assert listed[3] == number(VALUES[0, int(listed[0])], 4)
