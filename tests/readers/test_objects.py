from decimal import Decimal

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from reading_helpers import seen, symmetric
from scipy import sparse
from scipy.spatial.distance import squareform

from daskdenoise import InputError
from daskdenoise.readers import ReadOptions, fingerprint

NAMES = ["007", "7", "NA", "z", "é", "b"]
FULL = symmetric(6)
VALUES = FULL.copy()
VALUES[[1, 4], [4, 1]] = np.nan
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
LONG = FRAME.rename_axis(index="source", columns="target").stack().rename("weight").reset_index()
LABELLED = xr.DataArray(VALUES, {"a": NAMES, "b": NAMES})


@pytest.fixture(autouse=True)
def small_tiles_and_batches(monkeypatch):
    monkeypatch.setattr("daskdenoise.store.dense.TILE_EDGE", 2)
    monkeypatch.setattr("daskdenoise.readers.arrays.LAZY_TILES", 2)
    for module in "frames", "sparse", "networks":
        monkeypatch.setattr(f"daskdenoise.readers.{module}.BATCH_ENTRIES", 7)


UNNAMED = {
    "array": VALUES,
    "fortran": np.asfortranarray(VALUES),
    "big-endian": VALUES.astype(">f4"),
    "matrix": VALUES.view(np.matrix),
    "masked": np.ma.masked_equal(np.nan_to_num(VALUES, nan=-1), -1),
    "lists": [[None if np.isnan(x) else Decimal(x) for x in row] for row in VALUES],
    "condensed": squareform(VALUES, checks=False),
    "dask": da.from_array(VALUES, chunks=(2, 5)),
    "masked dask": da.ma.masked_invalid(da.from_array(np.nan_to_num(VALUES, nan=np.inf), 2)),
    "dask of unknown size": da.from_array(VALUES)[da.ones(6, dtype=bool)],
    "condensed dask": da.from_array(squareform(VALUES, checks=False), 4),
    "zarr in memory": zarr.array(VALUES),
    "frame": pd.DataFrame(VALUES),
    "xarray": xr.DataArray(VALUES),
    "infinite diagonal": np.where(np.eye(6), np.inf, VALUES),
    "huge diagonal": np.where(np.eye(6), 1e300, VALUES),
}
for form in "csr", "csc", "coo", "lil", "dok", "dia", "bsr":
    UNNAMED[form] = sparse.coo_array(np.triu(np.nan_to_num(VALUES))).asformat(form)
NAMED = {
    "frame": FRAME,
    "reordered frame": FRAME[NAMES[::-1]],
    "nullable frame": FRAME.astype("Float64"),
    "frame of objects": FRAME.astype("Float64").astype(object),
    "frame with a label column": FRAME.reset_index(),
    "frame without row labels": FRAME.reset_index(drop=True),
    "long": LONG,
    "long categories": LONG.astype({"source": "category", "target": "category"}),
    "long with the value first": LONG[["weight", "source", "target"]],
    "series of pairs": FRAME.stack(),
    "xarray": LABELLED,
    "reordered lazy xarray": LABELLED.sel(b=NAMES[::-1]).chunk(2),
    "dataset": LABELLED.to_dataset(name="rtt"),
    "graph": nx.from_pandas_adjacency(FRAME.fillna(0)),
    "directed graph": nx.from_pandas_adjacency(FRAME.fillna(0), nx.DiGraph),
}


@pytest.mark.parametrize("form", UNNAMED)
def test_arrays_of_every_kind_agree(form):
    seen(UNNAMED[form]).check(VALUES)


@pytest.mark.parametrize("form", NAMED)
def test_labelled_objects_keep_their_names(form):
    result = seen(NAMED[form])
    result.check(VALUES, NAMES)
    assert result.warnings == []


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float32])
def test_any_numeric_type_is_read_and_the_input_is_left_alone(dtype):
    given = (FULL > 50).astype(dtype)
    result = seen(given)
    result.check(FULL > 50)
    np.testing.assert_array_equal(given, FULL > 50)


def test_the_byte_that_marks_missing_is_still_a_value():
    seen(np.full((6, 6), 255, np.uint8)).check(np.full((6, 6), 255))


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_gaps_in_a_matrix_become_zero_only_on_request(filler):
    for given in VALUES, np.where(np.tri(6), filler, VALUES):
        seen(given, similarity=True).check(VALUES)
        seen(given, absent="zero").check(np.nan_to_num(VALUES))


def test_an_array_is_an_edge_list_on_request():
    expected = [[0, 1.5, np.nan], [1.5, 0, 2], [np.nan, 2, 0]]
    seen(np.array([[5, 9, 1.5], [9, 2, 2]]), layout="edges").check(expected, ["5", "9", "2"])
    seen([("a", "b", 1.5), ("b", "c", 2)], columns="1,2,3").check(expected, ["a", "b", "c"])


def test_ids_that_a_gap_turned_into_floats_still_match():
    result = seen(pd.DataFrame({"u": [1, 2, None], "v": [2, 3, 1], "d": [1.0, 2.0, 3.0]}))
    assert result.names == ["1", "2", "3"]
    assert result.summary["dropped"] == {"rows that lack a name": 1}


def test_a_graph_keeps_lone_nodes_and_counts_parallel_edges():
    graph = nx.MultiGraph()
    graph.add_nodes_from(["lone", (1, 2), 3])
    graph.add_edges_from([((1, 2), 3), (3, (1, 2))])
    seen(graph, similarity=True).check([[0, 0, 0], [0, 0, 2], [0, 2, 0]], ["lone", "(1, 2)", "3"])


def test_a_graph_with_several_attributes_needs_one_named():
    graph = nx.Graph([("a", "b", {"km": 5, "hours": 2})])
    with pytest.raises(InputError, match="'km', 'hours'"):
        seen(graph)
    assert seen(graph, columns=("source", "target", "hours")).pair("a", "b") == 2


def with_entry(value):
    values = VALUES.copy()
    values[5, 2] = value
    return values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((4, 5)), "not square"),
        (np.ones((2, 2, 3)), "not square"),
        (np.ones(7), "pdist"),
        (np.float64(3), "not square"),
        ([[1, 2], [3]], "not square"),
        (sparse.csr_array((3, 4)), "not square"),
        (np.ones((0, 0)), "empty"),
        (VALUES.astype(str), "not numeric"),
        ([["0", "1"], ["1", "0"]], "not numeric"),
        (VALUES.astype(complex), "complex"),
        (sparse.csr_array(FULL.astype(complex)), "complex"),
        (np.zeros((3, 3), "M8[s]"), "dates"),
        (np.zeros((3, 3), "m8[s]"), "durations"),
        (with_entry(np.inf), "row 5, column 2: inf"),
        (with_entry(-1e300), r"row 5, column 2: -1e\+300 .* beyond"),
        (sparse.csr_array(with_entry(np.inf)), "pair 5, 2: inf"),
        (pd.DataFrame(with_entry(np.inf), NAMES, NAMES), "row 'b', column 'NA'"),
        (VALUES * 1e-60, "too small"),
        (sparse.csr_array(FULL * 1e-60), "too small"),
        (sparse.coo_array((4_000_000_000, 4_000_000_000)), "limit"),
        (FRAME.rename(index={"z": "7"}), "duplicate names .*'7'"),
        (FRAME.rename(columns={"z": "y"}), "Only in rows: 'z'"),
        (LONG.assign(other=1.0), "--columns"),
        (LONG.assign(weight="far"), "'weight'.*not numeric"),
        (pd.DataFrame(FULL[:, :3]), "not a square matrix"),
        (nx.Graph([(7, "7")]), "duplicate names"),
        ({"a": 1}, "a dict cannot be read"),
        (None, "cannot be read"),
    ],
)
def test_a_faulty_object_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        seen(data)


@pytest.mark.parametrize(
    "option",
    [
        {"absent": "nan"},
        {"columns": "a"},
        {"columns": 1j},
        {"separator": "ab"},
        {"encoding": "zip"},
    ],
)
def test_a_faulty_option_is_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} is"):
        ReadOptions(**option)


def test_an_option_without_effect_is_pointed_out():
    assert "repeats, separator" in seen(VALUES, separator=";", repeats="sum").warnings[0]


@pytest.mark.parametrize("wrap", [np.array, sparse.csr_array, pd.DataFrame, np.ma.masked_invalid])
def test_the_fingerprint_follows_the_content(wrap):
    assert fingerprint(wrap(VALUES)) == fingerprint(wrap(VALUES.copy()))
    assert fingerprint(wrap(VALUES)) != fingerprint(wrap(with_entry(1)))
