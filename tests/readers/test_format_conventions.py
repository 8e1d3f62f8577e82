"""Files whose meaning lies in a convention of their format: order, roles of columns, objects."""

import json
import struct

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from format_samples import BINS, GRAPH, NAMES, PAIRS, SAMPLES, VALUES, N, bedpe
from reading_helpers import seen, seen_text

from daskdenoise import InputError
from daskdenoise.readers import ReadOptions, read

ONE_WAY = np.random.default_rng(0).uniform(10, 20, (N, N)).round(2)


def as_version_7_3(path, matrix, objects=()):
    with h5py.File(path, "w", userblock_size=512) as file:
        if matrix is not None:
            file["D"] = matrix.T
        for name in objects:
            file[name] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
            file[name].attrs["MATLAB_object_decode"] = 3
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def as_version_5(path, matrix, objects=()):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def variable(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    place = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    place = variable(13, element(5, struct.pack("<II", 6, 1)), element(1, b""), place)
    with open(path, "wb") as stream:
        scipy.io.savemat(stream, {"n": N} if matrix is None else {"D": matrix})
        for name in objects:
            words = (element(1, word.encode()) for word in (name, "MCOS", "table"))
            stream.write(variable(17, *words, place))


def as_matrix_market(path, matrix):
    with open(path, "wb") as stream:
        scipy.io.mmwrite(stream, matrix)


@pytest.mark.parametrize("matrix", [ONE_WAY, VALUES], ids=["general", "symmetric"])
@pytest.mark.parametrize("write", [as_matrix_market, as_version_5, as_version_7_3])
def test_a_matrix_saved_by_columns_keeps_its_rows(tmp_path, monkeypatch, write, matrix):
    monkeypatch.setattr("daskdenoise.readers.dense.tile_edge", lambda n: 4)
    write(tmp_path / "a", matrix)
    graph = read(tmp_path / "a", str(tmp_path / "graph"), ReadOptions(), False).graph
    expected = np.where(np.eye(N), np.nan, matrix)
    np.testing.assert_allclose(graph.read(range(N), range(N)), expected, rtol=1e-6)


@pytest.mark.parametrize("write", [as_matrix_market, as_version_7_3])
def test_a_weight_stays_with_its_direction(tmp_path, write):
    write(tmp_path / "a", ONE_WAY)
    weights = np.where(np.tri(N), 1.0, 3.0)
    weighted = ONE_WAY * weights
    seen(tmp_path / "a", weights=weights).check((weighted + weighted.T) / 4)


def test_a_square_edge_list_of_version_7_3_keeps_its_columns(tmp_path):
    as_version_7_3(tmp_path / "a", np.array([[0.0, 1, 5], [0, 2, 6], [1, 2, 7]]))
    seen(tmp_path / "a", columns="1,2,3").check([[0, 5, 6], [5, 0, 7], [6, 7, 0]])


@pytest.mark.parametrize("write", [as_version_5, as_version_7_3])
def test_a_matlab_object_is_never_read_as_a_matrix(tmp_path, write):
    write(tmp_path / "a", None, ["T"])
    with pytest.raises(InputError, match="table2array"):
        seen(tmp_path / "a")
    write(tmp_path / "a", VALUES, ["names"])
    result = seen(tmp_path / "a")
    result.check(VALUES)
    assert ["cellstr" in warning for warning in result.warnings] == [True]


def numbered(extra, ids):
    rows = bedpe("", extra).splitlines(keepends=True)
    return "".join(row.replace("ID", str(at)) for at, row in zip(ids, rows, strict=False))


@pytest.mark.parametrize(
    ("extra", "warnings"),
    [("ID {0} + -", 0), ("ID {0} . . 3 0.{1}", 0), ("x {0} {1} 0.5", 0), ("ID {0}", 1)],
)
def test_the_score_of_bedpe_is_its_eighth_column(extra, warnings):
    result = seen_text(numbered(extra, range(99)))
    result.check(VALUES, BINS)
    assert len(result.warnings) == warnings


@pytest.mark.parametrize("extra", ["ID", "ID .", "ID . + -"])
@pytest.mark.parametrize("ids", [range(5, 999, 7), range(len(PAIRS), 0, -1)])
def test_numbered_names_in_bedpe_are_no_measurements(extra, ids):
    result = seen_text(numbered(extra, ids), similarity=True)
    result.check(np.ones((N, N)), BINS)
    assert ["taken for names" in warning for warning in result.warnings] == [True]


def test_a_seventh_column_that_never_repeats_earns_a_warning():
    result = seen_text(numbered("ID", ids := 100 + 3 * np.random.default_rng(0).permutation(21)))
    assert result.pair(*BINS[:2]) == ids[0]
    assert any("numbered names" in warning for warning in result.warnings)


@pytest.mark.parametrize("extra", ["{1} {0}", "x 0 + - {0}"])
def test_bedpe_columns_that_could_each_be_the_value_are_not_guessed(extra):
    with pytest.raises(InputError, match="--columns"):
        seen_text(bedpe("", extra))


@pytest.mark.parametrize("end", [". -1 -1", "chr1 -1 -1", "chr1 5 -1", "chr1 -1.0 -1.0"])
def test_a_position_of_minus_one_is_unmapped_wherever_it_stands(end):
    first, last = f"{end} chr1 0 10 5\n", f"chr1 0 10 {end} 5\n"
    result = seen_text(bedpe(first, "{}") + last.replace(" ", "\t"))
    result.check(VALUES, BINS)
    assert result.summary["dropped"] == {"rows that lack a name": 2}


def test_a_matrix_with_codes_is_not_taken_for_bedpe():
    values = np.full((N, N), -1) + np.eye(N, dtype=int)
    values[-1] = values[:, -1] = [1, 2, 3, 4, 5, 6, 0]
    text = "".join(" ".join(map(str, row)) + "\n" for row in values)
    assert seen_text(text).summary["format"] == "text"


TIMED = pd.DataFrame(PAIRS, columns=["source", "target", "seconds"]).assign(hops=3)
TIMED.insert(2, "ms", pd.to_timedelta(TIMED.pop("seconds"), unit="s"))


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_parquet_durations_are_read_in_seconds(tmp_path, unit):
    frame = TIMED.assign(ms=TIMED.ms.dt.round("ms").dt.as_unit(unit).where(TIMED.index > 0))
    frame.drop(columns="hops").set_index("source").to_parquet(tmp_path / "a")
    result = seen(tmp_path / "a")
    result.check(np.where(VALUES[0, 1] == VALUES, np.nan, VALUES))
    assert result.summary["notes"] == ["The values are durations, and were read in seconds."]


def test_durations_are_not_passed_over_for_another_column(tmp_path):
    TIMED.to_parquet(tmp_path / "a")
    for data in tmp_path / "a", TIMED:
        with pytest.raises(InputError, match="--columns"):
            seen(data)
    seen(tmp_path / "a", columns="source,target,ms").check(VALUES)


PARTITION = f"% A web\n*partition types / a.dat\n*vertices {N}\n" + "1\n" * N


def test_a_pajek_project_may_hold_other_parts_anywhere():
    network, vector = SAMPLES["Pajek arcs and edges"][0], PARTITION.replace("partition", "Vector")
    between = network.replace("*Edges", f"{vector}*Edges")
    for text in f"{PARTITION}\n*network a\n{network}{vector}", vector + network, between:
        seen_text(text).check(VALUES, NAMES)
    with pytest.raises(InputError, match="holds no network"):
        seen_text(PARTITION)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("complete", [True, False])
def test_adjacency_data_is_the_graph_that_networkx_saved(kind, complete):
    graph = kind(GRAPH)
    if not complete:
        graph.remove_edges_from([*graph.edges(NAMES[2]), (NAMES[0], NAMES[1])])
    result = seen_text(json.dumps(nx.adjacency_data(graph)), repeats="total")
    result.check(seen(graph, repeats="total").values, NAMES)
    assert result.warnings == []


def test_adjacency_data_that_lacks_a_row_is_refused():
    document = nx.adjacency_data(GRAPH)
    with pytest.raises(InputError, match="does not fit 'nodes'"):
        seen_text(json.dumps(document | {"adjacency": document["adjacency"][1:]}))


@pytest.mark.parametrize("prefix", ["", "g:"])
def test_graphml_may_be_padded_and_have_a_prefix(prefix):
    graph = nx.relabel_nodes(GRAPH, {name: f"n{at}" for at, name in enumerate(NAMES)})
    nx.set_node_attributes(graph, dict(zip(graph, NAMES, strict=True)), "name")
    nx.set_node_attributes(graph, True, "seen")
    text = "".join(nx.generate_graphml(graph, prettyprint=False))
    text = text.replace("</data>", "\n </data>").replace('">', '">\n ')
    if prefix:
        text = text.replace("<", "<g:").replace("<g:/", "</g:").replace("xmlns=", "xmlns:g=")
    seen_text(text).check(VALUES, NAMES)
