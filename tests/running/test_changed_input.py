"""A run resumes only on the input that it began with."""

import os
import shutil
import subprocess
import sys
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import zarr

import daskdenoise as dd
from daskdenoise.config.settings import Settings
from daskdenoise.readers import fingerprint
from daskdenoise.runtime.function_identity import function_identity
from daskdenoise.runtime.identity import describe
from daskdenoise.runtime.progress import Observer

N = 100_000
SOURCE = """
import numpy as np
SCALE, BROKEN_HOST, PLACES = 1.0, 7, np.arange(100_000.0)

def gaps(rows, cols):
    return abs(PLACES[rows, None] - PLACES[cols]) + (rows[:, None] == 11) * 0

def measure(rows, cols):
    return SCALE * gaps(rows, cols) * (rows[:, None] != BROKEN_HOST)

class Meter:
    def __call__(self, rows, cols):
        return measure(rows, cols)
"""


@pytest.fixture
def imported(monkeypatch):
    """Return a function that makes source text the importable module `survey`."""

    def load(source):
        module = ModuleType("survey")
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, "survey", module)
        return module

    return load


def identity(function):
    return function_identity(SimpleNamespace(function=function, n=N))


class Interrupter(Observer):
    def finished(self, step):
        raise KeyboardInterrupt


def test_a_run_does_not_resume_on_the_values_of_an_edited_function(imported, tmp_path):
    source = "def measure(rows, cols): return abs(rows[:, None] - cols) * {}"
    options = {"n": 30, "kind": "distance", "out": tmp_path / "out.zarr"}
    with pytest.raises(KeyboardInterrupt):
        dd.denoise(imported(source.format(1)).measure, progress=Interrupter(), **options)
    edited = imported(source.format(1000)).measure
    with pytest.raises(dd.InputError, match="input changed"):
        dd.denoise(edited, **options)
    result = dd.denoise(edited, overwrite=True, **options)
    assert result.distances([0], [20]).item() == pytest.approx(20_000, rel=0.05)


@pytest.mark.parametrize(
    "pick",
    [lambda m: m.measure, lambda m: m.Meter(), lambda m: partial(m.Meter().__call__)],
    ids=["function", "object", "partial method"],
)
@pytest.mark.parametrize(
    "edit",
    [("1.0, 7", "1.0, 8"), ("11) * 0", "11) * 5"), ("\ndef gaps", "PLACES[3] = 0\ndef gaps")],
    ids=["constant", "helper", "array"],
)
def test_an_edit_that_touches_one_vertex_is_seen(imported, pick, edit):
    before = identity(pick(imported(SOURCE)))
    assert identity(pick(imported("# A comment.\n" + SOURCE))) == before
    assert identity(pick(imported(SOURCE.replace(*edit)))) != before


def test_a_change_in_a_file_that_the_function_reads_is_seen(imported, tmp_path):
    scale = tmp_path / "scale"
    measure = imported(
        "from pathlib import Path\n"
        f"def measure(r, c): return (r[:, None] + c) * float(Path({str(scale)!r}).read_text())"
    ).measure
    assert identity(measure) != identity(measure)  # It cannot be called, so nothing is known.
    scale.write_text("1")
    before = identity(measure)
    assert identity(measure) == before
    scale.write_text("2")
    assert identity(measure) != before


def test_an_edited_oracle_is_seen(imported):
    def described(radius):
        oracle = imported(f"def near(r, c): return abs(r[:, None] - c) < {radius}").near
        return describe(Settings(kind="distance"), {"oracle": oracle})

    assert described(3) == described(3) != described(4)


def test_an_unchanged_function_is_known_again_in_another_process():
    script = (
        "import types, daskdenoise as dd\n"
        "from daskdenoise.runtime.function_identity import function_identity\n"
        "made = dd.Simulation('circle', 500)\n"
        "print(function_identity(types.SimpleNamespace(function=made, n=500)))"
    )
    made = dd.Simulation("circle", 500)
    made(np.arange(9), np.arange(9))
    there = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    assert there == function_identity(SimpleNamespace(function=made, n=500))


@pytest.fixture
def array(tmp_path):
    made = zarr.create_array(
        tmp_path / "in.zarr", shape=(8, 8), chunks=(4, 4), dtype="f4", compressors=None
    )
    made[:] = 1
    return tmp_path / "in.zarr"


@pytest.mark.parametrize("linked", ["c", "c/1", "c/1/0"])
def test_a_change_behind_an_inner_link_is_seen(array, tmp_path, linked):
    shutil.move(array / linked, tmp_path / "elsewhere")
    (array / linked).symlink_to(tmp_path / "elsewhere")
    (array / "loop").symlink_to(array)
    (array / "dangling").symlink_to(tmp_path / "nothing")
    before = fingerprint(array)
    assert fingerprint(array) == before
    (array / "c/1/0").write_bytes(np.full(16, 2, "f4").tobytes())
    assert fingerprint(array) != before


def test_new_rights_or_a_new_hard_link_are_no_change(array, tmp_path):
    before = fingerprint(array), fingerprint(array / "zarr.json")
    for path in (array / "c/0/0", array / "zarr.json"):
        path.chmod(0o444)
        os.link(path, tmp_path / path.name)
    assert (fingerprint(array), fingerprint(array / "zarr.json")) == before


def test_a_change_that_keeps_size_and_age_is_seen(array):
    chunk, before = array / "c/0/1", fingerprint(array)
    status = chunk.stat()
    chunk.write_bytes(np.full(16, 2, "f4").tobytes())
    os.utime(chunk, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert fingerprint(array) != before
