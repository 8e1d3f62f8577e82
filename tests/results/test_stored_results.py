import shutil
from pathlib import Path

import numpy as np
import pytest
from scoring import hamming_distances, noisy, quietly

import daskdenoise as dd

FIXTURES = Path(__file__).parent / "format_1"
CORNERS = noisy(hamming_distances(60, bits=8), 0.02)
RUNS = {
    "mixture": (dd.Simulation("circle", 60, noise=0.1), {"kind": "distance"}),
    "points": (dd.Simulation("square", 60, noise=0.02), {"kind": "distance"}),
    "measured": (dd.Simulation("tree", 20, noise=0), {"kind": "distance"}),
    "learnt": (dd.Simulation("circle", 80, observation="poisson"), {"kind": "similarity"}),
    "chain": (made := dd.Simulation("circle", 80, noise=0.02, window=0.4), {"link": made.link}),
    "factors": (lambda rows=slice(None): CORNERS[rows], {"kind": "distance"}),
    "paper": (dd.Simulation("circle", 60, noise=0.1), {"kind": "distance", "polish": False}),
}


def answers(result):
    queries = (result.distances, result.expected, result.stderr, result.certified)
    return np.stack([query() for query in queries])


@pytest.mark.parametrize("name", RUNS)
def test_an_opened_result_answers_as_the_run_did(tmp_path, name):
    made, keywords = RUNS[name]
    ran = quietly(made(), out=tmp_path / "out.zarr", **keywords)
    opened = dd.open(tmp_path / "out.zarr")
    np.testing.assert_array_equal(answers(opened), answers(ran))
    np.testing.assert_array_equal(opened.place(made([0, 1])), ran.place(made([0, 1])))
    np.testing.assert_array_equal(opened.cluster(3), ran.cluster(3))
    assert (opened.labels, opened.report) == (ran.labels, ran.report)


@pytest.mark.parametrize("name", ["chain", "points", "measured", "effects", "factors"])
def test_stores_of_format_1_open_whole(tmp_path, name):
    shutil.unpack_archive(FIXTURES / f"{name}.tar.xz", tmp_path, filter="data")
    result = dd.open(tmp_path / "result.zarr")
    np.testing.assert_allclose(answers(result)[:, :6], np.load(tmp_path / "answers.npy"), atol=1e-9)
    assert result.labels[:2] == ["0", "1"]
    assert 0 in result.cluster(0)
    assert np.isfinite(result.place(result.expected(0))).all()
    assert "<img" in result.to_html()


def test_any_lost_or_altered_file_is_an_error_or_changes_nothing(tmp_path):
    made, keywords = RUNS["chain"]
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


def test_the_store_grows_with_n_and_not_with_its_square(tmp_path):
    quietly(dd.Simulation("circle", 2000), kind="distance", out=tmp_path / "out.zarr")
    size = sum(file.stat().st_size for file in (tmp_path / "out.zarr").rglob("*") if file.is_file())
    assert size < 0.05 * 4 * 2000**2
