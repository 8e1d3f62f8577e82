import os
import re
import shutil
import signal
import subprocess
import urllib.request
from collections import Counter

import numpy as np
import pytest
import zarr
from real_processes import DASKDENOISE, beyond_loopback, tasks_run, tripwire, wait_until

import daskdenoise as dd

pytestmark = pytest.mark.slow
WORKERS = ("--workers", 2)


def frozen_at_polish(processes, graph, *options):
    wire = tripwire(processes.folder / "first", "polish", "freeze the run")
    run = processes.run(graph, "out.zarr", *WORKERS, *options, **wire)
    run.await_freeze()
    return run


@pytest.mark.parametrize("step", ["search", "refine", "polish"])
def test_a_killed_worker_changes_nothing(processes, tmp_path, graph, same_as_undisturbed, step):
    wire = tripwire(tmp_path / "wire", step, "kill one worker")
    run = processes.run(graph, "out.zarr", *WORKERS, **wire)
    run.expect(0)
    assert (tmp_path / "wire/tripped").exists()
    same_as_undisturbed(tmp_path / "out.zarr")


def test_a_task_that_kills_every_worker_gives_a_message(processes, tmp_path, graph):
    wire = tripwire(tmp_path / "wire", "search", "kill every worker")
    run = processes.run(
        graph, "out.zarr", *WORKERS, **wire, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=0
    )
    assert "Give each worker more memory" in run.expect(2)


def test_bad_input_that_a_worker_finds_gives_no_traceback(processes, tmp_path):
    values = np.random.default_rng(0).random((50, 50))
    values[3, 7] = np.inf
    zarr.save_array(tmp_path / "bad.zarr", values)
    assert "infinite" in processes.run("bad.zarr", "out.zarr", "--workers", 1).expect(2)
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_no_process_and_resumes_without_redoing_work(
    processes, tmp_path, graph, same_as_undisturbed, how
):
    first = frozen_at_polish(processes, graph)
    assert len(first.family()) >= 3
    # A terminal sends Ctrl-C to the workers too.
    (os.killpg if how == signal.SIGINT else os.kill)(first.pid, how)
    first.send_signal(signal.SIGCONT)
    if how == signal.SIGKILL:
        first.wait()
    else:
        assert "The same command resumes" in first.expect(128 + how)
    wait_until(lambda: not first.family(), "the workers to end")
    with pytest.raises(dd.InputError, match="unfinished"):
        dd.open(tmp_path / "out.zarr")

    second = processes.run(graph, "out.zarr", *WORKERS, **tripwire(tmp_path / "second"))
    assert "done earlier" in second.expect(0)
    before, after = (Counter(tasks_run(tmp_path / name)) for name in ("first", "second"))
    for step in ("survey", "search", "net", "refine_v2", "refine_v3", "oracle"):
        assert before[step] > 0 == after[step], (step, before, after)
    assert after["distances"] > 0 == before["distances"]
    same_as_undisturbed(tmp_path / "out.zarr")
    wait_until(lambda: not second.family(), "the workers to end")


def test_a_live_run_blocks_its_output_and_a_dead_one_only_other_runs(
    processes, tmp_path, graph, same_as_undisturbed
):
    first = frozen_at_polish(processes, graph)
    assert "in use by another run" in processes.run(graph, "out.zarr", "--overwrite").expect(2)
    first.kill()
    first.wait()
    assert "seed was 0, now 1" in processes.run(graph, "out.zarr", "--seed", 1).expect(2)
    dd.Simulation("circle", 600, seed=1).write(tmp_path / "other.zarr")
    assert "input changed" in processes.run("other.zarr", "out.zarr").expect(2)
    assert "done earlier" in processes.run(graph, "out.zarr").expect(0)
    same_as_undisturbed(tmp_path / "out.zarr")


def test_a_killed_overwrite_leaves_the_earlier_result(
    processes, tmp_path, graph, same_as_undisturbed
):
    dd.denoise(graph, kind="distance", out=tmp_path / "out.zarr")
    first = frozen_at_polish(processes, graph, "--overwrite", "--seed", 1)
    first.kill()
    first.wait()
    same_as_undisturbed(tmp_path / "out.zarr")
    assert "done earlier" in processes.run(graph, "out.zarr", "--overwrite", "--seed", 1).expect(0)
    assert dd.open(tmp_path / "out.zarr").report["settings"]["seed"] == 1


@pytest.mark.parametrize("when", ["reading", "polishing"])
def test_a_full_disk_leaves_the_earlier_result(
    processes, tmp_path, graph, same_as_undisturbed, when
):
    private = ("unshare", "--map-root-user", "--mount")
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    dd.denoise(graph, kind="distance", out=tmp_path / "earlier.zarr")
    script = """
        mkdir disk && mount -t tmpfs -o size=32m none disk && cp -r earlier.zarr disk/out.zarr
        "$@"; status=$?
        cp -r disk/out.zarr out.zarr; exit $status
    """
    if when == "reading":
        np.save(tmp_path / "large.npy", np.random.default_rng(0).random((3500, 3500), np.float32))
        job = ("large.npy", "--workers", 0)
    else:
        job = (graph, "--workers", 1, "--seed", 1)
    command = (*DASKDENOISE, "run", *job, "--kind=distance", "--out=disk/out.zarr", "--overwrite")
    wire = tripwire(tmp_path / "wire", "polish", "fill the disk")
    run = processes.start(*private, "sh", "-c", script, "sh", *command, **wire)
    assert "no room left" in run.expect(2)
    same_as_undisturbed(tmp_path / "out.zarr")


@pytest.mark.parametrize("damage", ["lost", "altered"])
def test_no_damaged_chunk_of_a_result_gives_numbers(tmp_path, graph, damage):
    out = tmp_path / "out.zarr"
    dd.denoise(graph, kind="distance", out=out)
    chunks = [path for path in out.rglob("*") if path.is_file() and path.name != "zarr.json"]
    assert chunks
    for chunk in chunks:
        whole = chunk.read_bytes()
        if damage == "lost":
            chunk.unlink()
        else:
            chunk.write_bytes(bytes([whole[0] ^ 1]) + whole[1:])
        with pytest.raises(dd.InputError, match="damaged"):
            result = dd.open(out)
            result.distances(), result.expected(), result.stderr(), result.labels, result.cluster(0)
        chunk.write_bytes(whole)


def test_a_local_run_serves_its_dashboard_on_loopback_only(processes, tmp_path, graph):
    run = frozen_at_polish(processes, graph, "--performance-report", "report.html")
    sockets = run.listening()
    assert len(sockets) >= 4  # The scheduler, its dashboard and two workers.
    assert not beyond_loopback(sockets)
    link = re.search(r"Dashboard: (http://127\.0\.0\.1:\d+/status)", run.output)[1]
    run.send_signal(signal.SIGCONT)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"Dask" in direct.open(link).read()
    run.expect(0)
    report = (tmp_path / "report.html").read_text()
    for step in ("search", "net", "refine_v2", "refine_v3", "oracle", "polish"):
        assert f'"{step}"' in report or f"&quot;{step}&quot;" in report
