import gzip
import os
import pickle
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from reading_helpers import edge_rows, seen, seen_text, symmetric
from scipy import sparse
from scipy.spatial.distance import squareform

from daskdenoise import InputError
from daskdenoise.readers import fingerprint, input_location

NAMES = ["007", "7", "NA", "z", "é", "b", "c", "d"]
VALUES = symmetric(8)
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
LONG = pd.DataFrame(edge_rows(VALUES, NAMES), columns=["from", "to", "ms"]).astype({"ms": float})


def write_cooler(group, counts):
    group["chroms/name"] = np.array([b"chrI", b"chrII"])
    group["bins/chrom"], group["bins/start"] = [0, 0, 1], [0, 10, 0]
    group["bins/end"] = [10, 15, 10]
    group["pixels/bin1_id"], group["pixels/bin2_id"] = [0, 0, 1], [0, 1, 2]
    group["pixels/count"] = counts


def cooler_file(path):
    with h5py.File(path, "w") as file:
        write_cooler(file, [9, 4, 2])


def labelled_zarr(path, version, order=NAMES, **encoding):
    data = xr.DataArray(VALUES, {"a": np.array(NAMES, object), "b": np.array(NAMES, object)})
    data = data.sel(b=order).to_dataset(name="rtt")
    data.to_zarr(path, zarr_format=version, consolidated=False, encoding={"rtt": encoding})


def in_parts(path):
    path.mkdir()
    for at in range(3):
        LONG[10 * at : 10 * at + 10].to_parquet(path / f"part.{at}.parquet")
    (path / "_SUCCESS").touch()


UNNAMED = {
    "a.npy": lambda path: np.save(path, VALUES),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(np.triu(VALUES))),
    "condensed.npy": lambda path: np.save(path, squareform(VALUES)),
    "a.npz": lambda path: np.savez_compressed(path, Z=VALUES, labels=np.arange(8) // 2),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(VALUES)),
    "symmetric.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(VALUES)),
    "general.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(np.triu(VALUES))),
    "array.mtx": lambda path: scipy.io.mmwrite(path, VALUES),
    "general array.mtx": lambda path: scipy.io.mmwrite(path, np.triu(VALUES)),
    "2.zarr": lambda path: zarr.save_array(path, VALUES, zarr_format=2),
    "3.zarr": lambda path: zarr.create_array(path, data=VALUES, chunks=(3, 2), shards=(6, 4)),
    "bare.xlsx": lambda path: FRAME.to_excel(path, header=False, index=False),
}
NAMED = {
    "a.npz": lambda path: np.savez(path, rtt=VALUES, names=NAMES),
    "a.parquet": LONG.to_parquet,
    "categories.parquet": LONG.astype({"from": "category"}).set_axis(LONG.index**2).to_parquet,
    "indexed.parquet": LONG.set_index(["from", "to"]).to_parquet,
    "parts.parquet": in_parts,
    "matrix.xlsx": FRAME.to_excel,
    "moved.xlsx": lambda path: FRAME.to_excel(path, startrow=3, startcol=2),
    "edges.xlsx": LONG.to_excel,
    "2.zarr": lambda path: labelled_zarr(path, 2),
    "3.zarr": lambda path: labelled_zarr(path, 3),
    "reordered.zarr": lambda path: labelled_zarr(path, 3, NAMES[::-1]),
    "packed.zarr": lambda path: labelled_zarr(
        path, 3, dtype="i4", scale_factor=0.01, _FillValue=-1
    ),
}


@pytest.mark.parametrize(
    ("name", "names"), [*((n, None) for n in UNNAMED), *((n, NAMES) for n in NAMED)]
)
def test_a_format_is_known_by_its_content_and_is_left_unchanged(tmp_path, name, names):
    (NAMED if names else UNNAMED)[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / "no ending [1]")
    before = fingerprint(path)
    result = seen(path)
    result.check(VALUES, names)
    assert (result.warnings, fingerprint(path)) == ([], before)
    if path.is_file():
        seen_text(gzip.compress(path.read_bytes())).check(VALUES, names)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "sparse.npz", "a.parquet", "matrix.xlsx", "c"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    (NAMED | UNNAMED | {"c": cooler_file})[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    for size in 9, len(content) // 2, len(content) - 9:
        with pytest.raises(InputError):
            seen_text(content[:size])


def test_a_zarr_array_is_read_in_place(tmp_path):
    group = zarr.create_group(tmp_path / "g.zarr")
    array = group.create_array("inner/rtt", data=VALUES, chunks=(3, 3))
    location = str(tmp_path / "g.zarr/inner/rtt")
    assert input_location(array) == seen(array).graph.url == seen(location).graph.url == location
    before = fingerprint(array)
    array[0, 1] = 5
    assert fingerprint(array) != before


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [{"_FillValue": -9.9}, {"_FillValue": -1, "dtype": "i2"}])
def test_gaps_that_xarray_wrote_as_a_number_are_missing(tmp_path, version, encoding):
    values = np.where(VALUES > 80, np.nan, VALUES.round())
    xr.Dataset({"rtt": (("a", "b"), values)}).to_zarr(
        tmp_path, mode="w", zarr_format=version, consolidated=False, encoding={"rtt": encoding}
    )
    seen(tmp_path).check(values)


def test_chunks_that_are_not_stored_are_reported(tmp_path):
    zarr.create_array(tmp_path, shape=(8, 8), chunks=(4, 4), dtype="f4")[:4] = 1
    assert "2 of the array's 4 chunks" in seen(tmp_path).warnings[0]
    assert seen(tmp_path, similarity=True).warnings == []


def test_one_of_several_arrays_or_sheets_is_not_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", noisy=VALUES, truth=VALUES + 1)
    zarr.save_group(tmp_path / "a.zarr", noisy=VALUES, truth=VALUES + 1)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(VALUES).to_excel(book, sheet_name="noisy")
        pd.DataFrame(VALUES + 1).to_excel(book, sheet_name="truth")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"'noisy', 'truth'.*--member"):
            seen(path)
        seen(path, member="truth").check(VALUES + 1)


def test_a_sheet_shows_ids_as_formatted_and_refuses_formulas_without_values(tmp_path):
    book = openpyxl.Workbook()
    for row in ("source", "target", "weight"), (7, 8, 1.5), (7, 8, 2.5):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert seen(tmp_path / "a.xlsx").names == ["007", "8", "7"]
    book.active["C3"] = "=1+1"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"cell C3: .* no saved value"):
        seen(tmp_path / "a.xlsx")


def test_a_cooler_file_gives_raw_counts_between_named_bins(tmp_path):
    counts, names = [[0, 4, 0], [4, 0, 2], [0, 2, 0]], ["chrI:0-10", "chrI:10-15", "chrII:0-10"]
    cooler_file(tmp_path / "a.cool")
    seen(tmp_path / "a.cool", similarity=True).check(counts, names)
    with h5py.File(tmp_path / "a.mcool", "w") as file:
        write_cooler(file.create_group("resolutions/10"), [9, 4, 2])
        write_cooler(file.create_group("resolutions/5"), [1, 1, 1])
    with pytest.raises(InputError, match="'5', '10'"):
        seen(tmp_path / "a.mcool")
    seen(tmp_path / "a.mcool", similarity=True, member=10).check(counts, names)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("coordinate real general\n3 3 2\n1 2 1\n", "promises 2 entries and holds 1"),
        ("coordinate real general\n3 3 1\n1 2 1\n1 3 1\n", "holds more"),
        ("coordinate real general\n3 3 1\n0 2 1\n", "line 3: '0 2 1' is not a row and a column"),
        ("coordinate real general\n3 3 1\n1 2 far\n", "line 3: 'far'"),
        ("coordinate real general\n3 4 0\n", "not square"),
        ("coordinate real general\n4000000000 4000000000 0\n", "limit"),
        ("coordinate complex general\n3 3 0\n", "complex"),
        ("array real general\n2 2\n1\n2\n3\n", "promises 4 entries and holds 3"),
    ],
)
def test_a_faulty_matrix_market_file_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        seen_text(f"%%MatrixMarket matrix {body}")


def test_a_bin_without_contacts_is_unmeasured_rather_than_far_from_all(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.cool", "w") as file:
        write_cooler(file, [9, 4, 0])
    result = seen(tmp_path / "a.cool", similarity=True)
    result.check([[0, 4, np.nan], [4, 0, np.nan], [np.nan] * 3], result.names)
    monkeypatch.setattr("daskdenoise.readers.gathering.MIXED_VERTICES", 2)
    assert "'chrII:0-10'" in seen(tmp_path / "a.cool", similarity=True).warnings[0]


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", VALUES.astype(object))
    np.savez(tmp_path / "a.npz", VALUES.astype(object))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(VALUES))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="could run code"):
            seen(path)


def test_a_wrong_path_is_refused_and_nothing_is_created(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        seen(tmp_path / "typo.zarr")
    with pytest.raises(InputError, match="folder is neither"):
        seen(tmp_path)
    assert not any(tmp_path.iterdir())
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe or a device"):
        seen(tmp_path / "pipe")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("edges.xlsx", "openpyxl", "excel"),
        ("c", "h5py", "hic"),
    ],
)
def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch, name, module, extra):
    (NAMED | {"c": cooler_file})[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'daskdenoise\[{extra}\]'"):
        seen(tmp_path / name)
