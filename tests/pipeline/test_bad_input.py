import numpy as np
import pytest
import zarr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scoring import quietly, symmetric

import daskdenoise as dd
from daskdenoise.store.dense import DenseGraph

GOOD = dd.Simulation("circle", 20)()
DISTANCE = {"kind": "distance"}


def with_value(value):
    spoilt = GOOD.astype(float)
    spoilt[3, 5] = value
    return spoilt


@pytest.mark.parametrize(
    ("data", "keywords", "words"),
    [
        (GOOD[:, :12], DISTANCE, "square"),
        (np.full((20, 20), "x"), DISTANCE, "numb"),
        (with_value(np.inf), DISTANCE, "infinite"),
        (with_value(-9.97e36), DISTANCE, r"\(3, 5\) is infinite, or beyond 1e\+16"),
        (csr_array(with_value(1e20)), DISTANCE, r"\(5, 3\) is infinite, or beyond"),
        (GOOD * 1e25, DISTANCE | {"polish": False}, "larger unit"),
        (GOOD * 1e25, DISTANCE | {"probes": 10}, "larger unit"),
        (GOOD[:5, :5], DISTANCE, "5 vertices"),
        (np.full((20, 20), np.nan), DISTANCE, "(?i)nothing|no pair"),
        ("no/such/file.csv", DISTANCE, "no/such/file.csv"),
        (GOOD, {}, "neither a kind nor a link"),
        (GOOD, {"kind": "distances"}, "'distance', 'similarity'"),
        (GOOD, {"link": np.exp}, r"Link\(p, diameter"),
        (GOOD, {"kind": "similarity", "link": dd.Link(np.exp, 1)}, "link rises"),
        (GOOD, DISTANCE | {"seed": -1}, "seed is -1"),
        (GOOD, DISTANCE | {"sparsity": 2}, "at most 1"),
        (GOOD, DISTANCE | {"probes": "auto"}, "Give r"),
        (GOOD, DISTANCE | {"probes": 10, "polish": False}, "part of the polish"),
        (GOOD, DISTANCE | {"colums": "a,b"}, "Did you mean 'columns'"),
        (GOOD, DISTANCE | {"n": 20}, "only for data given as a function"),
        (-abs(GOOD), {"kind": "similarity", "vertex_effects": True}, "need positive values"),
        (lambda rows, cols: GOOD, DISTANCE, "Give n"),
        (lambda rows, cols: GOOD[0], DISTANCE | {"n": 20}, r"returned shape \(20,\)"),
        (lambda rows, cols: with_value(1e300), DISTANCE | {"n": 20}, r"\(3, 5\) is infinite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, keywords, words):
    with pytest.raises(dd.InputError, match=words):
        dd.denoise(data, **keywords)


@pytest.mark.parametrize("unit", [1e-16, 1e15])
def test_the_unit_changes_nothing_within_the_limits(unit):
    values = dd.Simulation("square", 100, noise=0.05)()
    found = quietly(values * unit, **DISTANCE).distances() / unit
    np.testing.assert_allclose(found, quietly(values, **DISTANCE).distances(), atol=2e-3)


def test_an_infinite_value_in_a_zarr_array_is_found_with_its_place(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=with_value(-np.inf), chunks=(8, 8))
    with pytest.raises(dd.InputError, match=r"pair \(3, 5\) is infinite"):
        dd.denoise(tmp_path / "in.zarr", kind="distance")


def test_a_cut_off_chunk_of_a_users_array_is_an_error(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=GOOD, chunks=(8, 8), compressors=None)
    (tmp_path / "in.zarr/c/1/1").write_bytes(b"short")
    with pytest.raises(dd.InputError, match="damaged"):
        dd.denoise(tmp_path / "in.zarr", kind="distance")


@pytest.mark.slow
@settings(max_examples=20, phases=[Phase.generate])  # Shrinking whole runs takes minutes.
@given(
    seed=st.integers(0, 2**16),
    n=st.integers(8, 30),
    measured=st.sampled_from([0.02, 0.2, 1.0]),
    values=st.sampled_from(["zero", "constant", "binary", "counts", "wild"]),
    keywords=st.sampled_from(
        [
            DISTANCE,
            DISTANCE | {"vertex_effects": "additive"},
            DISTANCE | {"polish": False},
            {"kind": "similarity"},
            {"kind": "similarity", "polish": False},
            {"link": dd.Link(lambda d: 1 - d, window=0.5)},
        ]
    ),
)
def test_degenerate_data_give_a_sound_result_with_a_warning(seed, n, measured, values, keywords):
    rng = np.random.default_rng(seed)
    table = {
        "zero": np.zeros((n, n)),
        "constant": np.full((n, n), 3.0),
        "binary": rng.random((n, n)) < 0.2,
        "counts": rng.poisson(2, (n, n)),
        "wild": rng.lognormal(0, 5, (n, n)),
    }[values]
    seen = symmetric(rng.random((n, n)) < measured)
    seen[0, 1] = seen[1, 0] = True
    result = quietly(np.where(seen, symmetric(table), np.nan), **keywords)
    found, placed = result.distances(), seen.any(1)
    np.testing.assert_allclose(found, found.T, rtol=1e-6, atol=1e-12)
    assert (found[np.ix_(placed, placed)] >= 0).all()
    assert (np.diag(found) == 0).all()
    assert result.report["warnings"] or result.report["choices"]["model"] == "measurements"


@pytest.mark.parametrize("version", [2, 3])
def test_large_compressed_chunks_read_as_zarr_reads_them(tmp_path, version):
    values, path = np.random.default_rng(0).random((700, 700), "f4"), tmp_path / "in.zarr"
    values[600:, 600:] = 0  # A chunk of the fill value is not written.
    zarr.create_array(path, data=values, chunks=(600, 600), zarr_format=version)
    graph = DenseGraph(str(path), 700, (600, 600), ours=False)
    np.testing.assert_array_equal(graph.read(range(5, 700), range(700)), values[5:])
    chunk = path / ("0.1" if version == 2 else "c/0/1")
    for content in (chunk.read_bytes()[:-9], b""):
        chunk.write_bytes(content)
        with pytest.raises(dd.InputError, match="damaged"):
            graph.read(range(700), range(700))
