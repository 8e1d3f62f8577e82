import os
import sys
import time
from contextlib import contextmanager

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import daskdenoise
from daskdenoise import InputError
from daskdenoise.runtime.session import open_session
from daskdenoise.store.arrays import save_array

# One path that means a different folder in each process, as on machines that share no disk.
OWN_FOLDER = "/proc/self/cwd"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


def begin(out, client, **options):
    with open_session(out, client=client, identity={}, **options) as session:
        return session.runner.client


@contextmanager
def outdated(client, workers=None):
    def pretend(version):
        __import__("daskdenoise").__version__ = version

    client.run(pretend, "0.0.1", workers=workers)
    try:
        yield
    finally:
        client.run(pretend, daskdenoise.__version__, workers=workers)


def test_a_worker_that_the_first_check_missed_is_refused_at_its_first_task(client):
    with open_session(None, client=client, identity={}) as session, outdated(client):
        runner = session.runner
        with pytest.raises(InputError, match=r"tcp://\S+: daskdenoise 0\.0\.1"):
            runner.step("one", lambda: runner.task("one", abs, 1))


def test_a_worker_with_another_version_is_named(client, tmp_path):
    odd, even = client.nthreads()

    with (
        outdated(client, [odd]),
        pytest.raises(InputError, match=rf"{odd}: daskdenoise 0\.0\.1") as refusal,
    ):
        begin(tmp_path / "out.zarr", client)
    assert even not in str(refusal.value)
    assert not (tmp_path / "out.zarr").exists()


@linux_only
def test_a_worker_that_cannot_see_the_output_or_a_zarr_input_is_named(
    client, tmp_path, monkeypatch
):
    near, far = client.nthreads()
    home = client.run(os.getcwd)[near]
    save_array(str(tmp_path / "graph.zarr"), np.ones((9, 9)))
    (tmp_path / "edges.csv").touch()
    monkeypatch.chdir(tmp_path)
    client.run(os.chdir, str(tmp_path), workers=[near])
    try:
        with pytest.raises(InputError, match=f"{far}: cannot read the working folder") as refusal:
            begin(f"{OWN_FOLDER}/out.zarr", client)
        assert near not in str(refusal.value)
        with pytest.raises(InputError, match=f"{far}: cannot read the input"):
            begin(tmp_path / "out.zarr", client, input_url=f"{OWN_FOLDER}/graph.zarr")
        # Only the caller reads a table.
        begin(tmp_path / "out.zarr", client, input_url=f"{OWN_FOLDER}/edges.csv")
    finally:
        client.run(os.chdir, home, workers=[near])


def test_a_scheduler_without_workers_gives_a_message(tmp_path):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as empty,
        dask.config.set({"daskdenoise.wait": 0.1}),
        pytest.raises(InputError, match=r"no workers for 0\.1 s"),
    ):
        begin(tmp_path / "out.zarr", empty)
    with pytest.raises(InputError, match="client is closed"):
        begin(tmp_path / "out.zarr", empty)


def test_the_active_client_is_used_and_otherwise_threads(client):
    assert begin(None, None) is None
    with client.as_current():
        assert begin(None, None) is client


def test_an_address_is_not_a_client():
    with pytest.raises(InputError, match=r"Give a distributed\.Client"):
        begin(None, "tcp://127.0.0.1:8786")


def test_workers_that_stay_paused_do_not_hang_a_run(client):
    def pause_above(share, dask_worker):
        manager = dask_worker.memory_manager
        manager.memory_pause_fraction, before = share, manager.memory_pause_fraction
        return before

    with open_session(None, client=client, identity={}) as session:
        runner = session.runner
        before, _ = client.run(pause_above, 1e-9).values()
        try:
            await_running(client, 0)
            with (
                dask.config.set({"daskdenoise.wait": 0.1}),
                pytest.raises(InputError, match="paused for lack of memory"),
            ):
                runner.step("one", lambda: runner.task("one", abs, 1))
        finally:
            client.run(pause_above, before)
            await_running(client, 2)


def await_running(client, count):
    deadline = time.monotonic() + 60
    while len(client.cluster.scheduler.running) != count:
        assert time.monotonic() < deadline
        time.sleep(0.01)
