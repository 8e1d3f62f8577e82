import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import daskdenoise as dd
from daskdenoise.cli.export import export as export_command
from daskdenoise.readers import ReadOptions, read
from daskdenoise.writers import content, export
from daskdenoise.writers.delimited import as_cell

N = 40
NAMES = ["=SUM(A1)", "007", "NA", 'say "é", twice', "nan", "-5", *(f"v{at}" for at in range(6, N))]
IN_CSV = ["'=SUM(A1)", *NAMES[1:]]
UNMEASURED = 7


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    rng = np.random.default_rng(0)
    points = rng.random(N)
    noise = rng.normal(0, 0.02, (N, N))
    values = abs(points[:, None] - points) + noise + noise.T
    values[UNMEASURED] = values[:, UNMEASURED] = np.nan
    path = tmp_path_factory.mktemp("result") / "out.zarr"
    with pytest.warns(dd.DataWarning):
        dd.denoise(pd.DataFrame(values, NAMES, NAMES), kind="distance", out=path)
    return path


@pytest.fixture
def result(stored, monkeypatch):
    monkeypatch.setattr(content, "BLOCK_VALUES", 3 * N)
    monkeypatch.setattr("daskdenoise.store.dense.TILE_EDGE", 16)
    return dd.open(stored)


def as_text(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, **options)


@pytest.mark.parametrize("what", ["distances", "stderr", "expected"])
def test_matrices_hold_the_results_values(result, tmp_path, what):
    wanted = getattr(result, what)()
    for name in "a.npy", "a.zarr":
        export(result, tmp_path / name, what)
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), wanted, atol=1e-6)
    array = xr.open_zarr(tmp_path / "a.zarr", consolidated=False)[what]
    np.testing.assert_allclose(array, wanted, atol=1e-6)
    assert array.source.values.tolist() == array.target.values.tolist() == NAMES


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.CSV.gz", "a.zarr", "a.parquet"])
def test_an_export_reads_back_in(result, tmp_path, name):
    export(result, tmp_path / name)
    reading = read(tmp_path / name, str(tmp_path / "graph"), ReadOptions(), similarity=False)
    assert reading.names() == (NAMES if name in ("a.zarr", "a.parquet") else IN_CSV)
    graph = reading.graph
    found = np.hstack([np.vstack([t.to_array() for t in graph.tiles(s)]) for s in graph.stripes()])
    np.testing.assert_allclose(found, np.where(np.eye(N), np.nan, result.distances()), atol=1e-6)


def test_parquet_lists_each_pair_once(result, tmp_path):
    export(result, tmp_path / "a.parquet")
    table, (rows, cols) = pd.read_parquet(tmp_path / "a.parquet"), np.triu_indices(N, 1)
    assert list(table) == ["source", "target", "distance"]
    assert table.source.tolist() == [NAMES[at] for at in rows]
    assert table.target.tolist() == [NAMES[at] for at in cols]


@pytest.mark.parametrize(
    ("name", "load", "names"), [("a.csv", as_text, IN_CSV), ("a.parquet", pd.read_parquet, NAMES)]
)
def test_tables_list_neighbours_and_clusters_by_name(result, tmp_path, name, load, names):
    export(result, tmp_path / name, "neighbours", k=3)
    table, (positions, distances) = load(tmp_path / name), result.neighbours(3)
    placed = np.arange(N) != UNMEASURED
    assert table.source.tolist() == np.repeat(np.array(names)[placed], 3).tolist()
    assert table.target.tolist() == [names[at] for at in positions[placed].ravel()]
    assert table["rank"].astype(int).tolist() == [1, 2, 3] * (N - 1)
    np.testing.assert_allclose(table.distance.astype(float), distances[placed].ravel(), atol=1e-6)

    export(result, tmp_path / name, "clusters", overwrite=True)
    table = load(tmp_path / name)
    assert table.vertex.tolist() == names
    clusters = pd.to_numeric(table.cluster).to_numpy(float)
    np.testing.assert_array_equal(clusters, np.where(placed, result.assignment, np.nan))


def test_no_name_becomes_a_formula_or_another_name():
    risky = ["=1+1", "+A1", "-A1", "@x", "\t=1", " =1", "-1+2", "'=1+1"]
    safe = ["-5", "a=b", "'tis", "a;=1"]
    cells = next(csv.reader([",".join(map(as_cell, risky + safe))]))
    assert cells == [f"'{name}" for name in risky] + safe


@pytest.mark.parametrize("name", ["a.csv", "a.zarr"])
def test_an_export_is_replaced_only_on_request_and_only_when_complete(result, tmp_path, name):
    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    class Failing:
        n, labels = result.n, result.labels

        def distances(self, rows, cols):
            if rows[0]:
                raise KeyboardInterrupt
            return result.distances(rows, cols)

    export(result, tmp_path / name, "expected")
    before = snapshot()
    with pytest.raises(dd.InputError, match="--overwrite"):
        export(result, tmp_path / name)
    with pytest.raises(KeyboardInterrupt):
        export(Failing(), tmp_path / name, overwrite=True)
    assert snapshot() == before
    export(result, tmp_path / name, overwrite=True)
    assert snapshot() != before


def test_an_export_never_replaces_another_folder(result, stored):
    with pytest.raises(dd.InputError, match="folder that no export made"):
        export(result, stored, overwrite=True)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("a.xlsx", {}, "names no format"),
        ("a.npy", {"what": "clusters"}, "names no format for clusters"),
        ("a.csv", {"what": "pairs"}, "what is 'pairs'"),
        ("a.csv", {"what": "tree"}, "nwk"),
        ("a.csv", {"dimensions": 3}, "dimensions counts coordinates"),
        ("a.csv", {"k": 3}, "k counts neighbours"),
        ("a.csv", {"what": "neighbours", "k": N}, "smaller k"),
        ("nowhere/a.csv", {}, "does not exist"),
    ],
)
def test_a_faulty_request_is_refused_and_leaves_nothing(result, tmp_path, name, keywords, message):
    with pytest.raises(dd.InputError, match=message):
        export(result, tmp_path / name, **keywords)
    assert not any(tmp_path.iterdir())


def test_a_matrix_too_large_for_the_disk_is_refused_at_once(tmp_path):
    class Huge:
        n = 10**9

    with pytest.raises(dd.InputError, match="--what neighbours"):
        export(Huge(), tmp_path / "a.npy")


def test_the_command_passes_its_options_on(stored, tmp_path):
    arguments = [str(stored), str(tmp_path / "a.csv"), "--what", "neighbours", "-k", "2"]
    assert CliRunner().invoke(export_command, arguments).exit_code == 0
    assert len(as_text(tmp_path / "a.csv")) == 2 * (N - 1)
    arguments = [str(stored), str(tmp_path / "b.csv"), "--what", "coordinates", "--dimensions", "1"]
    assert "Distortion" in CliRunner().invoke(export_command, arguments).output
    points = pd.read_csv(tmp_path / "b.csv", index_col=0)
    np.testing.assert_allclose(points, dd.open(stored).coordinates(1), atol=1e-6)
