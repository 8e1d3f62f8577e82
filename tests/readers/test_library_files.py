"""Files whose meaning lies in a convention of the library that wrote them."""

import json
import shutil

import dask.dataframe
import h5py
import numcodecs
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import xlsxwriter
import zarr
from reading_helpers import seen, symmetric
from scipy import sparse

from daskdenoise import InputError
from daskdenoise.readers import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

VALUES = symmetric(6)
WHOLE = VALUES.round()
ROWS, COLS = np.triu_indices(6, 1)
LONG = pd.DataFrame({"probe": ROWS, "anchor": COLS, "ms": WHOLE[ROWS, COLS]})
COUNTS = LONG.astype(int)


def with_dask(frame, path):
    dask.dataframe.from_pandas(frame, npartitions=3).to_parquet(path)


@pytest.mark.parametrize(
    "write",
    [
        COUNTS.groupby(["probe", "anchor"]).sum().to_parquet,
        pd.DataFrame(WHOLE).stack().to_frame("ms").to_parquet,
        LONG.set_index("probe").to_parquet,
        LONG.set_index("probe").rename_axis(None).to_parquet,
        COUNTS.set_axis(["from", "to", "n"], axis=1).set_index("from").to_parquet,
        COUNTS.set_axis(pd.Index(COUNTS.index**2, name="trial")).to_parquet,
        lambda path: with_dask(COUNTS, path),
        lambda path: with_dask(LONG.set_index("probe"), path),
    ],
)
def test_a_parquet_index_holds_vertices_or_row_numbers_but_never_values(tmp_path, write):
    write(tmp_path / "a")
    seen(tmp_path / "a").check(WHOLE)


def test_row_numbers_beside_two_parquet_columns_are_no_vertices(tmp_path):
    with_dask(COUNTS[["probe", "anchor"]], tmp_path / "a")
    seen(tmp_path / "a", similarity=True).check(np.ones((6, 6)))


def test_a_parquet_index_that_could_be_either_is_not_guessed(tmp_path):
    COUNTS.set_index("probe").to_parquet(tmp_path / "a")
    with pytest.raises(InputError, match="--columns"):
        seen(tmp_path / "a")
    seen(tmp_path / "a", columns="probe,anchor,ms").check(WHOLE)


def test_a_delta_folder_is_refused(tmp_path):
    LONG.to_parquet(tmp_path / "part-00000.parquet")
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta Lake"):
        seen(tmp_path)


def test_a_formula_that_was_never_calculated_is_not_read_as_zero(tmp_path):
    def write(*saved):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate([("from", "to", "ms"), ("a", "b", 0), ("a", "c")]):
                sheet.write_row(at, 0, row)
            sheet.write_formula("C3", "=1+1", None, *saved)
        return tmp_path / "a.xlsx"

    with pytest.raises(InputError, match=r"cell C3: .*recalculate"):
        seen(write())
    assert [seen(write(2)).pair("a", other) for other in "bc"] == [0, 2]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("i1", {"_Unsigned": "true"}),
        ("i1", {"_Unsigned": "true", "missing_value": -1, "scale_factor": 0.5}),
        ("u1", {"_Unsigned": "false"}),
        ("i2", {"missing_value": [255, 200]}),
        ("f4", {"missing_value": [255.0, 200.0], "add_offset": 0.1}),
    ],
)
@pytest.mark.filterwarnings("ignore:variable 'rtt' has multiple fill values")
def test_zarr_values_are_decoded_as_xarray_decodes_them(tmp_path, version, dtype, attributes):
    stored = np.array([[0, 200, 7], [200, 0, 255], [7, 255, 0]]).astype(dtype)
    axes = {"_ARRAY_DIMENSIONS": ["a", "b"]} if version == 2 else {}
    options = {"fill_value": None} if version == 2 else {"dimension_names": ["a", "b"]}
    group = zarr.create_group(tmp_path / "a", zarr_format=version)
    group.create_array("rtt", data=stored, attributes=attributes | axes, **options)
    expected = xr.open_zarr(tmp_path / "a", consolidated=False).rtt.values.astype(float)
    if attributes.get("missing_value") == -1:
        expected[stored == -1] = np.nan
    assert not np.array_equal(expected, stored)
    seen(tmp_path / "a").check(expected)


@pytest.mark.parametrize("version", [2, 3])
def test_a_duration_that_is_not_a_time_is_missing(tmp_path, version):
    values = np.where(WHOLE > 80, np.nan, WHOLE)
    xr.Dataset({"rtt": (("a", "b"), values.astype("m8[s]"))}).to_zarr(
        tmp_path, mode="w", zarr_format=version, encoding={"rtt": {"units": "seconds"}}
    )
    assert np.isnan(values).any()
    seen(tmp_path).check(values)


@pytest.mark.parametrize("version", [2, 3])
def test_stale_consolidated_metadata_loses_no_vertex(tmp_path, version):
    array = zarr.create_group(tmp_path, zarr_format=version).create_array("d", data=VALUES[:4, :4])
    zarr.consolidate_metadata(tmp_path)
    array.resize((6, 6))
    array[:] = VALUES
    stale = zarr.open_group(tmp_path, mode="r")
    assert stale["d"].shape == (4, 4)
    for data in tmp_path, stale, stale["d"]:
        seen(data).check(VALUES)


@pytest.mark.parametrize("member", ["rtt", "a"])
def test_a_zarr_array_of_pickles_is_refused_unread(tmp_path, monkeypatch, member):
    xr.Dataset({"rtt": (("a", "b"), VALUES)}, {"a": np.arange(6)}).to_zarr(
        tmp_path, mode="w", zarr_format=2, consolidated=False
    )
    metadata = json.loads((path := tmp_path / member / ".zarray").read_text())
    # Zarr judges an array's type by its first object codec, and runs any that follow.
    pickled = {"dtype": "|O", "filters": [{"id": "vlen-utf8"}], "compressor": {"id": "pickle"}}
    path.write_text(json.dumps(metadata | pickled | {"fill_value": None}))
    decoded = []
    monkeypatch.setattr(numcodecs.Pickle, "decode", lambda *given: decoded.append(given))
    with pytest.raises(InputError, match="could run code"):
        seen(tmp_path)
    assert not decoded


def test_a_zarr_array_behind_an_archive_or_a_cache_is_copied(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=VALUES, chunks=(4, 4))
    flat = shutil.make_archive(tmp_path / "flat", "zip", tmp_path / "a.zarr")
    nested = shutil.make_archive(tmp_path / "nested", "zip", tmp_path, "a.zarr")
    urls = f"zip://::{flat}", f"zip://a.zarr::{nested}", f"simplecache::file://{tmp_path}/a.zarr"
    for data in flat, nested, *urls, *(zarr.open_array(url, mode="r") for url in urls):
        fingerprint(data)
        result = seen(data)
        result.check(VALUES)
        assert (result.graph.ours, result.warnings) == (True, [])


def write_map(group, counts, mode):
    group["chroms/name"], group["bins/chrom"] = np.array([b"I"]), np.zeros(len(counts), int)
    group["bins/start"], group["bins/end"] = np.arange(len(counts)), np.arange(len(counts)) + 1
    group["pixels/bin1_id"], group["pixels/bin2_id"] = np.nonzero(counts)
    group["pixels/count"], group.attrs["storage-mode"] = counts[counts != 0], mode


def test_a_direction_that_a_square_cooler_leaves_out_is_zero(tmp_path):
    counts = np.array([[9, 4, 0], [2, 9, 0], [6, 1, 9]])
    with h5py.File(tmp_path / "a.cool", "w") as file:
        write_map(file, counts, "square")
    result = seen(tmp_path / "a.cool", similarity=True)
    result.check((counts + counts.T) / 2, result.names)
    assert result.summary["repeated"] == 0


@pytest.mark.parametrize("group", ["/resolutions/10", "resolutions/10", "10"])
def test_a_cooler_is_found_by_its_uri(tmp_path, group):
    with h5py.File(path := tmp_path / "x.mcool", "w") as file:
        write_map(file.create_group("resolutions/5"), np.ones((3, 3)), "symmetric-upper")
        write_map(file.create_group("resolutions/10"), np.triu(WHOLE), "symmetric-upper")
    result = seen(f"{path}::{group}", similarity=True)
    result.check(WHOLE, result.names)
    assert result.warnings == []
    assert fingerprint(f"{path}::{group}") != fingerprint(f"{path}::/resolutions/5")
    with pytest.raises(InputError, match="'5', '10'"):
        seen(f"{path}::/resolutions/7")


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_matrix_market_holds_unsigned_integers(tmp_path, form):
    scipy.io.mmwrite(tmp_path / "a.mtx", form(WHOLE.astype(np.uint32)))
    assert "unsigned-integer" in (tmp_path / "a.mtx").read_text()
    seen(tmp_path / "a.mtx").check(WHOLE)
