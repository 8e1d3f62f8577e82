import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scoring import hamming_distances, noisy, quietly

import daskdenoise as dd
from daskdenoise.config import budget
from daskdenoise.config.records import STORED
from daskdenoise.store.arrays import load_array, save_array

HERE = Path(__file__).parent
CORNERS = noisy(hamming_distances(60, bits=8), 0.02)
CUBE = np.random.default_rng(0).random((20, 3))
# For each run: its data, its keywords, and a test that it took the named route.
RUNS = {
    "mixture": (dd.Simulation("torus", 120, noise=0.2), {}, lambda c: c["model"] == "mixture"),
    "points": (dd.Simulation("square", 60, noise=0.02), {}, lambda c: c["model"] == "euclidean"),
    "measured": (
        lambda rows=slice(None): cdist(CUBE, CUBE, "cityblock")[rows],
        {},
        lambda c: c["model"] == "measurements",
    ),
    "learnt": (
        dd.Simulation("circle", 80, observation="poisson"),
        {"kind": "similarity"},
        lambda c: c["link"] == "learnt",
    ),
    "chain": (
        made := dd.Simulation("circle", 80, noise=0.02, window=0.4),
        {"kind": None, "link": made.link},
        lambda c: c["chained_beyond"],
    ),
    "factors": (lambda rows=slice(None): CORNERS[rows], {}, lambda c: c["factors"]),
    "paper": (
        dd.Simulation("circle", 60, noise=0.1),
        {"polish": False},
        lambda c: c["model"] == "pair averages",
    ),
}
# What the report of each stored fixture says was chosen.
FORMAT_1 = {
    "chain": lambda c: c["chained_beyond"],
    "points": lambda c: c["model"] == "euclidean",
    "measured": lambda c: c["model"] == "measurements",
    "effects": lambda c: c["vertex_effects"] != "none",
    "factors": lambda c: c["factors"],
}
FORMAT_2 = {
    "mixture": lambda c: c["model"] == "mixture" and c["chained_beyond"],
    "sphere": lambda c: c["model"] == "sphere" and c["outliers_rejected"],
    "tree": lambda c: c["model"] == "tree",
    "factors": lambda c: c["factors"],
    "patches": lambda c: c["patches"],
    "groups": lambda c: c["model"] == "groups",
    "profiles": lambda c: c["model"] == "profiles",
    "paths": lambda c: c["model"] == "paths",
    "replicates": lambda c: c["candidates_tried"],
    "paper": lambda c: c["model"] == "pair averages",
}
FORMAT_3 = {
    "counts": lambda c: c["vertex_effects"] == "multiplicative" and c["scale"] == "log",
    "repeats": lambda c: c["outliers_rejected"] and c["model"] != "mixture",
    "patches": lambda c: c["patches"],
    "tree": lambda c: c["model"] == "tree",
    "paper": lambda c: c["model"] == "pair averages",
}
FORMATS = {1: FORMAT_1, 2: FORMAT_2, 3: FORMAT_3}


def answers(result):
    queries = (result.distances, result.expected, result.stderr, result.certified)
    return np.stack([query() for query in queries])


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_an_opened_result_answers_as_the_run_did(tmp_path, name):
    made, keywords, chosen = RUNS[name]
    ran = quietly(made(), out=tmp_path / "out.zarr", **{"kind": "distance"} | keywords)
    assert chosen(ran.report["choices"])
    opened = dd.open(tmp_path / "out.zarr")
    np.testing.assert_array_equal(answers(opened), answers(ran))
    np.testing.assert_array_equal(opened.place(made([0, 1])), ran.place(made([0, 1])))
    np.testing.assert_array_equal(opened.cluster(3), ran.cluster(3))
    assert (opened.labels, opened.report) == (ran.labels, ran.report)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in FORMATS for name in FORMATS[version]]
)
def test_stores_of_every_format_open_whole(tmp_path, version, name):
    shutil.unpack_archive(HERE / f"format_{version}/{name}.tar.xz", tmp_path, filter="data")
    result = dd.open(tmp_path / "result.zarr")
    assert FORMATS[version][name](result.report["choices"])
    result.save(tmp_path / "again.zarr")
    np.testing.assert_array_equal(answers(dd.open(tmp_path / "again.zarr")), answers(result))
    np.testing.assert_allclose(answers(result)[:, :6], np.load(tmp_path / "answers.npy"), atol=1e-9)
    np.testing.assert_array_equal(dd.open(tmp_path / "again.zarr").measured(), result.measured())
    assert result.labels[:2] == ["0", "1"]
    assert len(result.cluster(0)) < result.n
    assert np.isfinite(result.place(result.expected(0))).all()
    if name in ("chain", "patches"):
        assert "<img" in result.to_html()


@pytest.mark.slow
def test_any_lost_or_altered_file_is_an_error_or_changes_nothing(tmp_path):
    made, keywords, _ = RUNS["chain"]
    quietly(made(), out=tmp_path / "out.zarr", **keywords)
    chunks = [f for f in (tmp_path / "out.zarr").glob("result-*/*/c/**/*") if f.is_file()]
    assert len(chunks) > 20
    for chunk in chunks[::6]:
        content = chunk.read_bytes()
        for damage in (
            chunk.unlink,
            lambda c=chunk, b=content: c.write_bytes(b[:9] + b"!?" + b[11:]),
        ):
            damage()
            with pytest.raises(dd.InputError, match="damaged"):
                dd.open(tmp_path / "out.zarr")
        chunk.write_bytes(content)


@pytest.mark.slow
def test_but_for_the_measurements_a_store_grows_with_n_and_not_with_its_square(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(budget, "KEPT_PAIRS", 0)
    quietly(dd.Simulation("circle", 2000), kind="distance", out=tmp_path / "out.zarr")
    size = sum(file.stat().st_size for file in (tmp_path / "out.zarr").rglob("*") if file.is_file())
    assert size < 0.05 * 4 * 2000**2


def test_the_manual_names_every_stored_type_and_field():
    """These names are the format. To rename one in the code, map it in the class's `stored`."""
    page = (HERE.parents[1] / "docs/format.md").read_text().split("### Types")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|(.*)\|$", page, re.M)
    listed = {name: set(re.findall(r"`(\w+)`", text)) for name, text in rows}
    own = {name: kind for name, kind in STORED.items() if kind[0].__module__.startswith("daskden")}
    assert listed == {name: set(fields) for name, (_, fields) in own.items()}


@pytest.mark.parametrize(
    ("old", "new"), [('"type": "blend"', '"type": "os.system"'), ('"answer.part"', '"../../x"')]
)
def test_a_store_names_no_code_and_can_name_nothing_outside_itself(tmp_path, old, new):
    shutil.unpack_archive(HERE / "format_3/tree.tar.xz", tmp_path, filter="data")
    (notes,) = map(str, (tmp_path / "result.zarr").glob("result-*/notes"))
    text = load_array(notes).tobytes().decode()
    assert "models." not in json.dumps(json.loads(text)["answer"]).replace("blend.models.", "")
    save_array(notes, np.frombuffer(text.replace(old, new).encode(), np.uint8))
    with pytest.raises(dd.InputError, match="damaged"):
        dd.open(tmp_path / "result.zarr")
