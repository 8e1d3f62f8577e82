import json
import os
import re
import signal
import socket

import pytest
from real_processes import DEPLOY, beyond_loopback, certificates, tasks_run, tripwire, wait_until

pytestmark = pytest.mark.slow
BY_FILE = ("--scheduler-file", "scheduler.json")


def test_the_start_script_gives_a_tls_cluster_that_admits_only_its_own_keys(
    processes, tmp_path, graph, same_as_undisturbed
):
    tls, start = certificates(tmp_path / "tls"), DEPLOY / "scheduler/start"
    scheduler = processes.start(start, "scheduler", "tls", "--port", 0)
    workers = [
        processes.start(start, "worker", "tls", **tripwire(tmp_path / f"worker{i}"))
        for i in range(2)
    ]
    for worker in workers:
        worker.await_output("Registered to")
    for member in (scheduler, *workers):
        assert member.listening()
        assert not beyond_loopback(member.listening())
    address = json.loads((tmp_path / "tls/scheduler.json").read_text())["address"]
    assert address.startswith("tls://127.0.0.1:")

    processes.run(graph, "a.zarr", "--scheduler", address, *tls).expect(0)
    processes.run(graph, "b.zarr", "--scheduler-file", "tls/scheduler.json", *tls).expect(0)
    same_as_undisturbed(tmp_path / "a.zarr")
    same_as_undisturbed(tmp_path / "b.zarr")
    assert all(tasks_run(tmp_path / f"worker{i}") for i in range(2))

    refused = ("c.zarr", "--scheduler", address, "--wait", 2)
    assert "Give --tls-ca-file" in processes.run(graph, *refused).expect(2)
    strangers = certificates(tmp_path / "other")
    assert "cannot reach a scheduler" in processes.run(graph, *refused, *strangers).expect(2)


def test_a_worker_without_the_package_is_named_before_any_work(processes, tmp_path, graph):
    processes.dask("scheduler")
    processes.dask("worker", "--preload", "import sys; sys.modules['daskdenoise'] = None")
    output = processes.run(graph, "out.zarr", *BY_FILE).expect(2)
    assert "tcp://127.0.0.1:" in output
    assert "daskdenoise is not installed" in output
    assert not (tmp_path / "out.zarr").exists()


def test_an_unreachable_scheduler_gives_a_message(processes, graph):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        output = processes.run(graph, "out.zarr", "--scheduler", address, "--wait", 1).expect(2)
    assert f"cannot reach a scheduler at {address}" in output
    output = processes.run(graph, "out.zarr", *BY_FILE, "--wait", 0.1).expect(2)
    assert "named no scheduler within 0.1 s" in output


def test_a_run_gives_up_without_workers_and_resumes_when_one_comes(
    processes, tmp_path, graph, same_as_undisturbed
):
    processes.dask("scheduler")
    command = (graph, "out.zarr", *BY_FILE, "--wait", 4)
    assert "no workers for 4 s" in processes.run(*command).expect(2)
    processes.dask("worker", "--no-nanny", **tripwire(tmp_path / "wire", "polish", "kill"))
    assert "no workers for 4 s" in processes.run(*command).expect(2)
    processes.dask("worker")
    assert "done earlier" in processes.run(*command).expect(0)
    same_as_undisturbed(tmp_path / "out.zarr")


def test_losing_the_scheduler_gives_a_message_and_keeps_the_work(
    processes, tmp_path, graph, same_as_undisturbed
):
    scheduler = processes.dask("scheduler")
    worker = processes.dask("worker", "--no-nanny", **tripwire(tmp_path / "wire", "polish", "kill"))
    run = processes.run(graph, "out.zarr", *BY_FILE, "--wait", 10)
    worker.wait(240)
    scheduler.kill()
    output = run.expect(2)
    assert "connection to the scheduler was lost" in output
    assert "distributed.client" not in output
    assert "done earlier" in processes.run(graph, "out.zarr").expect(0)
    same_as_undisturbed(tmp_path / "out.zarr")


@pytest.mark.parametrize("nanny", ["--nanny", "--no-nanny"])
def test_a_frozen_worker_is_named_and_the_run_goes_on(
    processes, tmp_path, graph, same_as_undisturbed, nanny
):
    # Without Dask's own limit on silence, only the run itself can end the stall.
    scheduler = processes.dask("scheduler", DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="1h")
    wire = tripwire(tmp_path / "wire", "survey", "freeze the worker")
    workers = [processes.dask("worker", nanny, **wire) for _ in range(2)]
    output = processes.run(graph, "out.zarr", *BY_FILE, "--wait", 5).expect(0)
    frozen = (tmp_path / "wire/tripped").read_text()
    assert re.findall(r"worker at (\S+) stopped answering", output) == [frozen]
    same_as_undisturbed(tmp_path / "out.zarr")
    assert scheduler.output.count("out-of-band") < 5
    if nanny == "--nanny":
        wait_until(lambda: sum(w.output.count("Registered to") for w in workers) == 3, "a new one")


def test_a_worker_that_froze_with_its_nanny_before_the_run_is_left_out(processes, graph):
    processes.dask("scheduler", DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="1h")
    frozen, _ = (processes.dask("worker") for _ in range(2))
    os.killpg(frozen.pid, signal.SIGSTOP)
    address = re.search(r"Start worker at: +(\S+)", frozen.output)[1]
    output = processes.run(graph, "out.zarr", *BY_FILE, "--wait", 5).expect(0)
    assert f"worker at {address} stopped answering" in output


def test_a_frozen_scheduler_gives_a_message(processes, tmp_path, graph):
    scheduler = processes.dask("scheduler")
    wire = tripwire(tmp_path / "wire", "survey", "freeze the worker")
    processes.dask("worker", **wire)
    run = processes.run(graph, "out.zarr", *BY_FILE, "--wait", 10)
    wait_until((tmp_path / "wire/tripped").exists, "the run to be under way")
    scheduler.send_signal(signal.SIGSTOP)
    assert "the scheduler has not answered for 10 s" in run.expect(2)


def test_the_start_script_replaces_each_lost_worker_until_it_is_stopped(processes, tmp_path):
    certificates(tmp_path / "tls")
    start = DEPLOY / "scheduler/start"
    processes.start(start, "scheduler", "tls", "--port", 0).await_output("Scheduler at")
    assert "--nthreads" in processes.start(start, "worker", "tls", "--nthreads=x").expect(2)
    workers = processes.start(start, "worker", "tls", "--nworkers", 2, "--name=w", "--no-nanny")
    wait_until(lambda: workers.output.count("Registered to") == 2, "two workers")
    next(member for member in workers.family() if "w-1" in member.cmdline()).kill()
    wait_until(lambda: workers.output.count("Registered to") == 3, "its replacement")
    workers.terminate()
    wait_until(lambda: not workers.family(), "the workers to end")
