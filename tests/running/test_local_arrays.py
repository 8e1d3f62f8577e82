"""Arrays that go straight to and from their files are Zarr's, and their damage is seen."""

import numpy as np
import pytest
import zarr

from daskdenoise.config.errors import StoreError
from daskdenoise.store import local_arrays
from daskdenoise.store.arrays import create_array, load_array, load_with_attributes, save_array
from daskdenoise.store.dense import create_dense

RNG = np.random.default_rng(0)
ARRAYS = {
    "noise": RNG.random(1001),
    "repeats": np.arange(1001, dtype=np.int32) // 100,
    "table": RNG.random((101, 7), np.float32).T,
    "marks": RNG.random((50, 3, 4)) < 0.1,
    "no rows": np.zeros((0, 3)),
    "no columns": np.zeros((3, 0), np.uint8),
}


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ARRAYS)
def test_zarr_reads_what_is_written(tmp_path, name, compress):
    url, values = str(tmp_path / "a"), ARRAYS[name]
    save_array(url, np.ones(5000), 1000)  # It is replaced.
    save_array(url, values, 1000, compress, attributes={"unit": "ms"})
    theirs, (ours, attributes) = zarr.open_array(url, mode="r"), local_arrays.read(url)
    assert attributes == dict(theirs.attrs) == {"unit": "ms"}
    np.testing.assert_array_equal(ours, values, strict=True)
    np.testing.assert_array_equal(theirs[...], values, strict=True)


def test_only_what_shrinks_is_compressed(tmp_path):
    for name, codecs in ("noise", 1), ("repeats", 2):
        save_array(str(tmp_path / name), ARRAYS[name], compress=True)
        assert len(zarr.open_array(tmp_path / name, mode="r").compressors) == codecs


@pytest.mark.parametrize(("dtype", "chunks"), [("f4", (4, 2)), ("f4", (4, 5)), ("T", (4, 5))])
def test_what_zarr_wrote_is_read(tmp_path, dtype, chunks):
    values = np.arange(35).reshape(7, 5).astype(dtype)
    create_array(str(tmp_path), values.shape, chunks, values.dtype, compress=True)[...] = values
    assert load_with_attributes(str(tmp_path))[0].tolist() == values.tolist()


DAMAGE = {
    "lost": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "grown": lambda path: path.write_bytes(path.read_bytes() + b"\0"),
    "altered": lambda path: path.write_bytes(b"\xff" + path.read_bytes()[1:]),
}


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_an_error(tmp_path, damage, compress):
    save_array(str(tmp_path / "a"), ARRAYS["repeats"], 1000, compress)
    DAMAGE[damage](tmp_path / "a/c/2")
    with pytest.raises(StoreError, match="damaged"):
        load_array(str(tmp_path / "a"))

    graph, every = create_dense(str(tmp_path / "b"), 512, as_bytes=compress), range(512)
    graph.write(every, every, np.ones((512, 512), np.float32))
    assert (graph.read(every, every) == 1).all()
    DAMAGE[damage](tmp_path / "b/c/0/0")
    with pytest.raises(StoreError, match="damaged"):
        graph.read(every, every)
