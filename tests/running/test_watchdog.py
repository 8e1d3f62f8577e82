"""What the caller learns of its workers. tests/deployment freezes real ones."""

import os
import time

import dask
import pytest

from daskdenoise.runtime import pulse, watchdog
from daskdenoise.runtime.progress import Observer
from daskdenoise.runtime.session import open_session
from daskdenoise.runtime.worker_memory import resident


@pytest.fixture
def gate(tmp_path):
    """A pipe: the path from which a task waits to read, and a function that lets it."""
    os.mkfifo(tmp_path / "gate")
    held = os.open(tmp_path / "gate", os.O_RDWR)
    yield str(tmp_path / "gate"), lambda: os.write(held, b"x")
    os.close(held)


def run_task(client, function, *args, progress=None):
    with open_session(None, client=client, identity={}, progress=progress) as session:
        runner = session.runner
        with resident(client):
            return runner.step("one", lambda: runner.task("one", function, *args)).load()


def test_a_worker_that_holds_the_gil_is_examined_and_kept(client, gate, monkeypatch, caplog):
    path, release = gate
    ask, verdicts = watchdog._Watchdog._ask_nanny, []

    async def recorded(self, worker, function):
        verdicts.append(await ask(self, worker, function))
        if os.path.exists(f"{path}-{worker.pid}"):
            release()
        return verdicts[-1]

    def read_without_releasing_the_gil():
        import ctypes

        source = os.open(path, os.O_RDONLY)
        open(f"{path}-{os.getpid()}", "x").close()
        return ctypes.PyDLL(None).read(source, ctypes.create_string_buffer(1), 1)

    monkeypatch.setattr(watchdog._Watchdog, "_ask_nanny", recorded)
    monkeypatch.setattr(pulse, "_LEAST_SILENCE", 1.0)
    before = set(client.nthreads())
    with dask.config.set({"daskdenoise.wait": 1}):
        assert run_task(client, read_without_releasing_the_gil) == 1
    assert set(verdicts) == {True}
    assert set(client.nthreads()) == before
    assert "answering" not in caplog.text


def test_the_caller_hears_that_a_worker_is_compiling(client, tmp_path):
    class Listener(Observer):
        def compiling(self):
            (tmp_path / "heard").touch()

    def compile_until_heard():
        from daskdenoise.config.jit import announce_compiling

        announce_compiling()
        deadline = time.monotonic() + 60
        while not (tmp_path / "heard").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return (tmp_path / "heard").exists()

    assert run_task(client, compile_until_heard, progress=Listener())
