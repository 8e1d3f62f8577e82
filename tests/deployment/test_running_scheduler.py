import json
import socket
import subprocess

import pytest
from real_processes import DEPLOY, beyond_loopback, tasks_run, tripwire

pytestmark = pytest.mark.slow
BY_FILE = ("--scheduler-file", "scheduler.json")


def certificates(folder):
    subprocess.run([DEPLOY / "make-certificates", folder], check=True)
    names = {"--tls-ca-file": "ca.pem", "--tls-cert": "cert.pem", "--tls-key": "key.pem"}
    return [f"{flag}={folder / name}" for flag, name in names.items()]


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
