"""Kernels are compiled late and once, and their cache is never a reason to fail."""

import errno
import io
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from types import ModuleType

import locket
import numba
import numpy as np
import pytest
from numba.core.caching import CompileResultCacheImpl
from numba.core.codegen import JITCPUCodegen
from rich.console import Console

import daskdenoise as dd
from daskdenoise.config.jit import kernel
from daskdenoise.fit import warm_up
from daskdenoise.metric import descent, regrafting, simplex, trees
from daskdenoise.runtime.bars import Bars
from daskdenoise.runtime.session import open_session


@kernel
def double(x):
    return 2 * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return a function that gives a kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "kernels.py"

    def load(factor):
        text = f"def times(x): return {factor} * x"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        names = {"__name__": __name__}
        exec(compile(text, source, "exec"), names)
        return kernel(names["times"])

    return load


def shown_by(call):
    console = Console(file=io.StringIO())
    with open_session(None, identity={}, progress=Bars(console)):
        call()
    return console.file.getvalue()


def test_only_a_run_that_compiles_says_so_and_only_once(fresh):
    assert shown_by(lambda: (fresh(2)(1), fresh(2)(1.0))).count("Compiling") == 1
    assert shown_by(lambda: fresh(2)(1)) == ""


def test_a_full_cache_stops_nothing_and_leaves_no_stale_code(fresh, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert fresh(2)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert fresh(30)(1) == 30
    assert fresh(30)(1) == 30


def test_a_cache_file_that_was_cut_short_is_replaced(fresh, tmp_path):
    fresh(2)(1)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:40])
    assert fresh(2)(1) == 2
    assert shown_by(lambda: fresh(2)(1)) == ""


def test_code_that_was_saved_under_another_signature_is_not_used(fresh, tmp_path):
    fresh(2)(1), fresh(2)(1.0)
    swap(*tmp_path.rglob("*.nbc"))
    assert fresh(2)(0.25) == 0.5


def swap(first, second):
    for path, content in [(first, second.read_bytes()), (second, first.read_bytes())]:
        path.write_bytes(content)


def test_code_for_another_processor_has_its_own_file_and_is_never_run(fresh, tmp_path, monkeypatch):
    fresh(2)(1)
    with monkeypatch.context() as patch:
        patch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", "+avx512f"))
        assert "Compiling" in shown_by(lambda: fresh(2)(1))
    assert shown_by(lambda: fresh(2)(1)) == ""
    swap(*tmp_path.rglob("*.nbc"))
    assert "Compiling" in shown_by(lambda: fresh(2)(1))
    assert shown_by(lambda: fresh(2)(1)) == ""


def test_what_numba_cached_itself_is_ignored(fresh, tmp_path):
    numba.njit(cache=True)(fresh(2).py_func)(1)
    assert list(tmp_path.rglob("*.nbi"))
    assert "Compiling" in shown_by(lambda: fresh(2)(1))


@pytest.mark.parametrize("call", ["inner(x)", "other.inner(x)"])
def test_a_change_in_another_file_reaches_the_caller(fresh, tmp_path, call):
    def load(name, text, **names):
        module, path = ModuleType(__name__), tmp_path / f"{name}.py"
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        vars(module).update(names, kernel=kernel)
        exec(compile(text, path, "exec"), vars(module))
        return module

    def outer(sign="+", step=1, table=10):
        text = f"@kernel\ndef inner(x): return x {sign} STEP + TABLE[0]"
        other = load("other", text, STEP=step, TABLE=np.array([table]))
        text = f"@kernel\ndef outer(x): return {call}"
        return load("caller", text, other=other, inner=other.inner).outer(100)

    assert [outer(), outer("-"), outer("-", 2), outer("-", 2, 20)] == [111, 109, 108, 118]
    assert shown_by(lambda: outer("-", 2, 20)) == ""
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_kernels_work_without_a_writable_cache(fresh, monkeypatch):
    def nowhere(*arguments):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(CompileResultCacheImpl, "__init__", nowhere)
    assert fresh(2)(1) == 2


def test_a_process_waits_for_a_kernel_that_another_is_compiling(fresh, tmp_path):
    fresh(2)(1)
    (path,) = tmp_path.rglob("*.nbc")
    code, times = path.read_bytes(), fresh(2)
    path.unlink()
    with ThreadPoolExecutor(1) as thread:
        with locket.lock_file(path.with_suffix(".lock")):
            call = thread.submit(times, 1)
            assert not wait([call], 0.5).done
            path.write_bytes(code)
        assert call.result() == 2
    assert not times._compiled.stats.cache_misses


def test_a_frozen_process_is_not_waited_for_long(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr("daskdenoise.config.kernel_cache.LONGEST_WAIT_SECONDS", 0.1)
    fresh(2)(1)
    (path,) = tmp_path.rglob("*.lock")
    with locket.lock_file(path):
        assert fresh(3)(1) == 3


def test_the_second_process_compiles_just_what_a_run_needs():
    dd.denoise(dd.Simulation("tree", 30, noise=0.05), kind="distance")
    later = (
        simplex._solve_rows,
        regrafting._sweep,
        trees._join,
        descent.lbfgs,
        descent.with_momentum,
    )
    before = [list(one._compiled.signatures) for one in later]
    warm_up.call_later_kernels()
    assert [one._compiled.signatures for one in later] == before


def test_that_process_is_started_only_by_a_cold_cache_and_ends_with_the_run(fresh, monkeypatch):
    started = []

    def helper():
        started.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]))
        return started[-1]

    monkeypatch.setattr(warm_up, "_helper", helper)
    monkeypatch.setattr(warm_up, "components", lambda *_: fresh(2)(1))
    for _ in range(2):
        with warm_up.compiling_ahead():
            assert len(started) == 1
        assert started[0].returncode == -signal.SIGKILL


def test_a_kernel_travels_by_name():
    assert pickle.loads(pickle.dumps(double)) is double


def libraries_of(*arguments):
    script = (
        "import sys; from daskdenoise.cli import main\n"
        "main(sys.argv[1:], standalone_mode=False); print('modules', *sys.modules)"
    )
    command = [sys.executable, "-c", script, *map(str, arguments)]
    printed = subprocess.check_output(command, text=True)
    return set(printed.rpartition("modules ")[2].split())


def test_a_query_loads_neither_numba_nor_dask(tmp_path):
    dd.denoise(dd.Simulation("circle", 60, noise=0.1), kind="distance", out=tmp_path / "out.zarr")
    loaded = libraries_of("query", tmp_path / "out.zarr", 0)
    assert "zarr" in loaded
    assert not loaded & {"numba", "dask", "distributed", "matplotlib", "pandas"}


@pytest.mark.slow
def test_a_first_run_compiles_no_text_and_a_second_loads_no_compiler(tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", dd.Simulation("circle", 100, noise=0.1)(*[np.arange(100)] * 2))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    run = ("run", tmp_path / "in.npy", "--kind=distance", "-o", tmp_path / "o.zarr", "--overwrite")
    assert "numba.cpython.heapq" in libraries_of(*run)
    # The remedy for a kernel that is named here is at the top of config/jit.py.
    cached = (tmp_path / "cache").rglob("*.nbc")
    assert not [path.name for path in cached if b"cannot assign slice" in path.read_bytes()]
    unused = {"numba.cpython.heapq", "distributed", "matplotlib", "pandas", "scipy.spatial"}
    assert not libraries_of(*run) & unused
