"""The formats of phylogenetics, routing, Hi-C and network programs."""

import gzip
import json
import random
import struct
from contextlib import suppress

import h5py
import networkx as nx
import numpy as np
import pytest
import scipy.io
from format_samples import GRAPH, NAMES, SAMPLES, STREETS, VALUES, N
from reading_helpers import seen, seen_text
from scipy import sparse
from scipy.spatial.distance import squareform

from daskdenoise import InputError
from daskdenoise.readers import limits
from daskdenoise.readers.formats import FORMATS


def text_of(sample):
    return SAMPLES[sample][0]


@pytest.mark.parametrize("sample", SAMPLES)
def test_each_dialect_gives_the_same_graph(sample):
    result = seen_text(text_of(sample))
    result.check(VALUES, SAMPLES[sample][1])
    assert (result.summary["format"], result.warnings) == (sample.split()[0], [])


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").rstrip().encode(),
    "utf-16": lambda text: text.replace("\n", " \r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: f"\n{text}\n\n".encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
ONE_OF_EACH = {sample.split()[0]: sample for sample in reversed(SAMPLES)}
ONE_OF_EACH |= {"GML": "GML from igraph", "GraphML": "GraphML with text values"}
ONE_OF_EACH |= {"JSON": "JSON beside names"}


@pytest.mark.parametrize("sample", ONE_OF_EACH.values())
@pytest.mark.parametrize("form", SAVED)
def test_a_text_format_survives_other_encodings_and_line_ends(form, sample):
    result = seen_text(SAVED[form](text_of(sample)))
    result.check(VALUES, SAMPLES[sample][1])
    guessed = form == "windows-1252" and not text_of(sample).isascii()
    assert ["--encoding" in warning for warning in result.warnings] == [True] * guessed


def test_every_text_format_has_a_sample():
    others = {"npy", "npz", "xlsx", "Zarr", "Parquet", "cooler", "Matrix Market", "MATLAB"}
    assert {each.name for each in FORMATS} - others == set(ONE_OF_EACH)


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = text_of("GraphML with text values").replace("UTF-8", "KOI8-R").replace("Zürich", "Омск")
    result = seen_text(text.encode("koi8-r"))
    assert (result.names[0], result.warnings) == ("Омск", [])


@pytest.mark.parametrize(
    "text",
    [
        "#mega,b,1\nb,c,2\nc,d,3\nd,b,4\n",
        "3\nann bo 1\nann cy 2\nbo cy 3\n",
        "5\n0 1 5\n0 2 4\n1 2 3\n3 4 1\n2 3 9\n4 0 2\n1 3 1\n1 4 6\n2 4 7\n0 3 8\n",
        "[0-5),[5-9),1\n[0-5),[9-12),2\n[5-9),[9-12),3\n",
        "graph tree 1\ngraph path 2\ntree path 3\n",
        "".join(" ".join(str(abs(u - v)) for v in range(7)) + "\n" for u in range(7)),
    ],
)
def test_an_ordinary_table_is_not_taken_for_another_format(text):
    assert seen_text(text).summary["format"] == "text"


FIRST = f"{VALUES[0, 1]:.2f}"


@pytest.mark.parametrize(
    ("sample", "old", "new"),
    [
        ("PHYLIP from Mash", FIRST, "NA"),
        ("MEGA lower", FIRST, "n/c"),
        ("NEXUS by default", FIRST, "?"),
        ("GML from igraph", FIRST, "NaN"),
        ("JSON from OSRM", FIRST, "null"),
    ],
)
def test_a_gap_is_missing(sample, old, new):
    expected = np.where(VALUES[0, 1] == VALUES, np.nan, VALUES)
    seen_text(text_of(sample).replace(old, new)).check(expected, SAMPLES[sample][1])


def test_nexus_may_choose_its_own_mark_for_missing():
    text = text_of("NEXUS by default").replace("missing=?", "missing=X").replace(FIRST, "X")
    assert np.isnan(seen_text(text).values[0, 1])


@pytest.mark.parametrize(
    ("sample", "old", "new", "message"),
    [
        ("PHYLIP from Mash", "\ng\t", "\ng\t1.5\t", "line 8: .* a new name and 6 values"),
        ("PHYLIP from Mash", f"\t{N}\n", "\t8\n", "count of 8 vertices, but holds 7"),
        ("PHYLIP from Mash", f"\t{N}\n", "\t6\n", "line 8: .* one matrix at a time"),
        ("MEGA lower", "=Distance", "=Nucleotide", "holds sequences"),
        ("MEGA lower", FIRST, "", "promises 21 entries and holds 20"),
        ("MEGA lower", FIRST, "far", "line 19: 'far' is not a number"),
        ("MEGA lower", "LowerLeft", "UpperRight", "rows form the other triangle"),
        ("MEGA lower", "#g", "#f", "duplicate names"),
        ("NEXUS by default", "Begin Distances", "Begin Data", "no DISTANCES block"),
        ("NEXUS by default", "missing=?", "nodiagonal", "does not fit a lower triangle"),
        ("NEXUS by default", "old]", "old", "line 2: the comment .* never ends"),
        ("NEXUS by default", "\n'g' ", "\n'h' ", "not among the TAXLABELS: 'h'"),
        ("TSPLIB upper rows", "UPPER_ROW", "UPPER_DIAG_ROW", "promises 28 entries and holds 21"),
        ("TSPLIB upper rows", "UPPER_ROW", "ROUND", "EDGE_WEIGHT_FORMAT is 'ROUND'"),
        ("TSPLIB upper rows", f": {N}\n", ": 4000000000\n", "limit"),
        ("BEDPE from cooler", "count", "other", "several columns .*--columns source,target"),
        ("BEDPE from cooler", FIRST, "many", "line 2, column 7: 'many'"),
        ("Pajek from igraph", "6 7 ", "6 8 ", "line 23: '8' .* from 1 to 7"),
        ("Pajek from igraph", "*Edges", "*Triangles", "line 2: .* a section"),
        ("Pajek project", FIRST, "", "holds 47 values"),
        ("GML from igraph", "source 1", "source 9", "undefined source 9"),
        ("GraphML with text values", "</graph>", '</graph><graph><node id="x"/></graph>', "flat"),
        ("JSON rows", "]]", "]", "line 1, column .* not JSON"),
        ("JSON rows", "[[", "// By hand\n[[", "line 1, column 1: .* not JSON"),
        ("JSON from D3", '"target": 6', '"target": 7', "'7', which is not among the nodes"),
        ("JSON Lines", '"to"', '"from"', "the key 'from' twice"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(sample, old, new, message):
    assert old in text_of(sample)
    with pytest.raises(InputError, match=message):
        seen_text(text_of(sample).replace(old, new))


@pytest.mark.parametrize(
    ("rule", "points", "distance"),
    [
        ("EUC_2D", ("0 0", "1.5 2.1"), 3),
        ("CEIL_2D", ("0 0", "1 1"), 2),
        ("MAN_3D", ("0 0 0", "1 -2 3"), 6),
        ("ATT", ("0 0", "30 40"), 16),
        # Half a degree of latitude is 55.66 km on TSPLIB's globe.
        ("GEO", ("10.00 20.00", "10.30 20.00"), 56),
    ],
)
def test_tsplib_coordinates_give_the_distances_of_their_rule(rule, points, distance):
    body = f"NODE_COORD_SECTION\n1 {points[0]}\n2 {points[1]}\nDEMAND_SECTION\n1 0\n2 5\n"
    result = seen_text(f"NAME: a\nDIMENSION: 2\nEDGE_WEIGHT_TYPE: {rule}\n{body}")
    result.check([[0, distance], [distance, 0]])


def test_bedpe_takes_another_value_or_is_read_as_a_plain_table():
    text = text_of("BEDPE from cooler")
    other = seen_text(text, columns="source,target,balanced")
    assert other.pair("chr1:10-20", "chr2:0-10") == pytest.approx(0.1)
    assert seen_text(text, columns="chrom1,chrom2,count").names == ["chr1", "chr2"]


def test_bedpe_without_values_counts_rows_and_drops_unmapped_ends():
    text = "chrX\t0\t5\tchrY\t0.0\t5e+00\n" * 3 + "chrX\t0\t5\t.\t-1\t-1\n"
    result = seen_text(text, similarity=True)
    result.check([[0, 3], [3, 0]], ["chrX:0-5", "chrY:0-5"])
    assert result.summary["dropped"] == {"rows that lack a name": 1}


def test_pajek_has_lists_two_kinds_of_vertex_and_several_relations():
    path = [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    for text in "*Vertices 3\n*Edgeslist\n1 2 3\n", "*Vertices 3 1\n*Matrix\n1 1\n":
        seen_text(text, similarity=True).check(path, ["1", "2", "3"])
    text = '*Vertices 3\n*Arcs :1 "likes"\n1 2\n1 3\n*Arcs :2 "avoids"\n2 3\n'
    with pytest.raises(InputError, match=r"'likes', 'avoids'.*--member"):
        seen_text(text)
    seen_text(text, similarity=True, member="likes").check(path, ["1", "2", "3"])


def test_gml_may_repeat_an_edge_and_write_a_power_without_a_point():
    nodes = 'node [ id 0 label "a" ] node [ id 1 label "a" ] node [ id 2 ]'
    edges = "edge [ source 0 target 1 weight 1e-05 ] edge [ source 1 target 0 weight 3e-05 ]"
    result = seen_text(f"graph [ {nodes} {edges} ]")
    assert (result.names, result.pair("0", "1")) == (["0", "1", "2"], pytest.approx(2e-5))


def test_graphml_gives_an_edge_its_default():
    graph = nx.Graph([("a", "b", {"weight": 5.0}), ("b", "c")], edge_default={"weight": 2.0})
    result = seen_text("\n".join(nx.generate_graphml(graph)))
    assert (result.pair("a", "b"), result.pair("b", "c"), result.warnings) == (5, 2, [])


def test_an_edge_attribute_may_hold_weights():
    graph = GRAPH.copy()
    nx.set_edge_attributes(graph, {edge: at for at, edge in enumerate(graph.edges)}, "trials")
    result = seen_text("\n".join(nx.generate_gml(graph)), weights="trials")
    assert result.summary["weighted"]
    assert np.isnan(result.values[0, 1])
    assert result.values[0, 2] == pytest.approx(VALUES[0, 2])


@pytest.mark.parametrize("entity", ['"Zürich"', 'SYSTEM "secret.txt"'])
def test_an_xml_entity_is_never_expanded(entity):
    declared = f"<!DOCTYPE graphml [<!ENTITY x {entity}>]>\n<graphml>"
    text = text_of("GraphML with text values").replace("Zürich", "&x;")
    with pytest.raises(InputError, match="line 2: the file declares an XML entity"):
        seen_text(text.replace("<graphml>", declared))


@pytest.mark.parametrize("depth", [limits.MAX_NESTING + 1, 100_000])
@pytest.mark.parametrize(
    ("start", "opening", "closing"),
    [("graph [", " a [", "]"), ("<graphml>", "<a>", "</a>"), ("", '{"a": ', "}"), ("", "[", "]")],
)
def test_nesting_is_limited(start, opening, closing, depth):
    with pytest.raises(InputError, match="nested deeper"):
        seen_text(start + opening * depth + "1" + closing * depth)


@pytest.mark.parametrize("sample", ["GML from igraph", "GraphML from NetworkX", "JSON rows"])
def test_a_format_that_is_loaded_whole_is_limited_in_size(monkeypatch, sample):
    monkeypatch.setattr(limits, "MAX_DOCUMENT", 99)
    with pytest.raises(InputError, match="loaded whole"):
        seen_text(text_of(sample))


def test_one_of_two_matrices_in_a_reply_is_not_guessed():
    text = json.dumps({"durations": VALUES.tolist(), "distances": (2 * VALUES).tolist()})
    with pytest.raises(InputError, match=r"'durations', 'distances'.*--member"):
        seen_text(text)
    seen_text(text, member="distances").check(2 * VALUES)


def test_a_square_reply_whose_two_sides_differ_is_matched_by_place():
    reply = {"durations": VALUES[:, ::-1].tolist(), "sources": STREETS}
    result = seen_text(json.dumps(reply | {"destinations": STREETS[::-1]}))
    result.check(VALUES, [f"{at},52.5" for at in range(N)])


def test_a_reply_from_some_places_to_others_is_read_as_their_union():
    reply = {"durations": VALUES[:3, 3:].tolist(), "sources": STREETS[:3]}
    result = seen_text(json.dumps(reply | {"destinations": STREETS[3:]}))
    first = np.arange(N) < 3
    expected = np.where(first[:, None] != first, VALUES, np.nan)
    result.check(expected, [f"{at},52.5" for at in range(N)])


def test_json_may_list_each_vertex_with_its_neighbours():
    result = seen_text('{"a": ["b"], "b": ["c"], "c": ["b"], "d": ["a"]}', similarity=True)
    assert (result.names, result.pair("a", "d"), result.pair("a", "c")) == (list("abcd"), 1, 0)


CELLS = np.array(NAMES, object)
VARIABLES = {
    "matrix": ({"D": VALUES, "n": N, "xy": np.ones((N, 2))}, None),
    "cell array of names": ({"D": VALUES, "names": CELLS, "title": "x"}, NAMES),
    "padded names": ({"D": VALUES, "cities": np.array(NAMES)}, NAMES),
    "pdist": ({"d": squareform(VALUES), "labels": CELLS}, NAMES),
    "SuiteSparse": ({"Problem": {"A": sparse.csc_array(VALUES), "ids": CELLS}}, NAMES),
    "replicates": ({"D": np.dstack([VALUES - 1, VALUES + 1])}, None),
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("case", VARIABLES)
def test_a_matlab_file_gives_its_matrix_and_names(tmp_path, case, compressed):
    scipy.io.savemat(tmp_path / "a.mat", VARIABLES[case][0], do_compression=compressed)
    result = seen(tmp_path / "a.mat")
    result.check(VALUES, VARIABLES[case][1])
    assert result.warnings == []


def test_a_matlab_file_of_version_4_is_known_without_a_signature(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"D": VALUES}, format="4")
    seen(tmp_path / "a.mat").check(VALUES)


def test_a_matlab_file_of_version_7_3_is_read_as_hdf5(tmp_path):
    def text(name):
        dataset = file.create_dataset(
            f"#refs#/{len(file['#refs#'])}", data=[[ord(x)] for x in name]
        )
        dataset.attrs["MATLAB_class"] = np.bytes_("char")
        return dataset.ref

    matrix = sparse.csc_array(2 * VALUES)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["D"], _ = VALUES, file.create_group("#refs#")
        file["names"] = np.array([list(map(text, NAMES))], h5py.ref_dtype)
        file["names"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["s/A/data"], file["s/A/ir"], file["s/A/jc"] = (
            matrix.data,
            matrix.indices,
            matrix.indptr,
        )
        file["s/A"].attrs["MATLAB_sparse"] = N
    with open(tmp_path / "a.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match=r"'D', 's\.A'.*--member"):
        seen(tmp_path / "a.mat")
    seen(tmp_path / "a.mat", member="D").check(VALUES, NAMES)
    seen(tmp_path / "a.mat", member="s.A").check(2 * VALUES, NAMES)


def test_a_matlab_file_is_limited_in_nesting_and_size(tmp_path, monkeypatch):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data

    scipy.io.savemat(tmp_path / "a.mat", {"D": np.zeros((99, 99))}, do_compression=True)
    cell = element(6, struct.pack("<II", 1, 0)) + element(5, struct.pack("<II", 1, 1))
    nested = element(14, b"")
    for _ in range(limits.MAX_NESTING):
        nested = element(14, cell + element(1, b"") + nested)
    with pytest.raises(InputError, match="nested deeper"):
        seen_text((tmp_path / "a.mat").read_bytes()[:128] + nested)
    monkeypatch.setattr(limits, "FREE_UNPACKED", 999)
    monkeypatch.setattr(limits, "MAX_UNPACK_RATIO", 10)
    with pytest.raises(InputError, match="unpack to more than"):
        seen(tmp_path / "a.mat")


PIECES = [bytes([byte]) for byte in b"\n\r\t ,;:=\"'#%*!.-0179e[]{}<>&\0\xff"]
PIECES += [
    b"null",
    b"1e999",
    b"9" * 30,
    b"[]",
    b"{}",
    b"\xc2\xb2",
    b"\xd9\xa3",
    b"*Matrix\n",
    b"EOF",
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        size = rng.choice([0, 1, 1, 3, 10, 60, len(content)])
        moved, byte = content[other : other + size], rng.randbytes(1)
        new = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), moved, byte])
        content = content[:at] + new + content[at + rng.choice([size, len(new)]) :]
    return content


def fuzz_seeds(folder):
    seeds = [text.encode() for text, _ in SAMPLES.values()]
    seeds.append(
        b"NAME: a\nDIMENSION: 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 0 0\n2 1 1\n"
    )
    for form in np.asarray, sparse.coo_array:
        scipy.io.mmwrite(folder / "a.mtx", form(VALUES))
        seeds.append((folder / "a.mtx").read_bytes())
    for variables, _ in VARIABLES.values():
        scipy.io.savemat(folder / "a.mat", variables)
        seeds.append(b"MATLAB".ljust(116) + (folder / "a.mat").read_bytes()[116:])
    return seeds


@pytest.mark.parametrize("rounds", [3, pytest.param(25, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_graph_or_an_input_error(tmp_path, monkeypatch, rounds):
    monkeypatch.setattr(limits, "MAX_VERTICES", 999)
    rng, seeds, graphs = random.Random(rounds), fuzz_seeds(tmp_path) * rounds, 0
    for seed in seeds:
        with suppress(InputError):
            result = seen_text(damaged(seed, rng), similarity=rng.random() < 0.5)
            assert len(set(result.names)) == len(result.values)
            assert not np.isinf(result.values).any()
            graphs += 1
    assert 0 < graphs < len(seeds)
