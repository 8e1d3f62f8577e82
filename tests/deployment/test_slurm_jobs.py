"""A real single-node SLURM, in a network namespace of its own. Needs root and .ci/install-slurm."""

import os
import socket
import tempfile
from pathlib import Path

import pytest
from real_processes import DASKDENOISE, DEPLOY, Processes, tasks_run, tripwire, wait_until

pytestmark = pytest.mark.slurm
SLURM = ("--workers", 2, "--interface", "lo", "--memory-limit", "2GB")
# Name lookup needs a second address. The process namespace ends every job with the daemons.
DAEMONS = """
    set -e
    PATH=$PATH:/usr/sbin
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo
    munged --foreground --force --key-file munge.key --socket "$PWD/munge.socket" \
        --pid-file munge.pid --seed-file munge.seed &
    until [ -S munge.socket ]; do sleep 0.1; done
    slurmctld -D -c &
    slurmd -D &
    until sinfo --noheader --format=%t | grep -q idle; do sleep 0.2; done
    echo the node is ready
    wait
"""


@pytest.fixture(scope="module")
def enter():
    """Start SLURM, and return the words that run a command where it can be reached."""
    # Not pytest's folder, whose name can be too long for a socket.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        template = Path(__file__).with_name("slurm.conf").read_text()
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(template.format(host=host, folder=folder))
        configured = ("env", f"SLURM_CONF={folder}/slurm.conf")
        daemons = Processes(folder)
        try:
            private = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
            holder = daemons.start(*configured, *private, "bash", "-c", DAEMONS)
            holder.await_output("the node is ready")
            yield (*configured, "nsenter", f"--net=/proc/{holder.pid}/ns/net")
        finally:
            daemons.end_all()


@pytest.fixture
def submit(processes, enter, graph):
    """Run on SLURM, then check that no job is left."""

    def run(*options, **variables):
        command = ("run", graph, "--kind", "distance", "-o", "out.zarr", "--slurm", *SLURM)
        return processes.start(*enter, *DASKDENOISE, *command, *options, **variables)

    yield run
    wait_until(lambda: not processes.start(*enter, "squeue", "-h").expect(0), "an empty queue")


def test_one_command_runs_on_slurm_with_tls(submit, tmp_path, same_as_undisturbed):
    submit(**tripwire(tmp_path / "wire")).expect(0)
    same_as_undisturbed(tmp_path / "out.zarr")
    assert "search" in tasks_run(tmp_path / "wire")
    logs = [log.read_text() for log in tmp_path.glob("slurm-*.out")]
    assert any("tls://127.0.0." in log for log in logs)
    assert not any("tcp://" in log for log in logs)
    assert not list(tmp_path.glob(".dask-jobqueue*")), "a private key was left behind"


def test_the_batch_script_runs(submit, processes, enter, tmp_path, graph, same_as_undisturbed):
    script = (DEPLOY / "slurm/job.sbatch", graph, "--kind", "distance", "-o", "out.zarr", *SLURM)
    status = processes.start(*enter, "sbatch", "--wait", *script).wait(240)
    (log,) = tmp_path.glob("daskdenoise-*.out")
    assert status == 0, log.read_text()
    same_as_undisturbed(tmp_path / "out.zarr")


def test_a_failed_sbatch_shows_its_own_error(submit):
    assert "invalid partition specified: nowhere" in submit("--sbatch=-p nowhere").expect(2)


def test_jobs_that_die_at_once_point_to_their_logs(submit):
    output = submit(DASK_JOBQUEUE__SLURM__PYTHON="/no/such/python").expect(2)
    assert "ended before a worker connected" in output


def test_jobs_that_never_start_are_given_up_and_cancelled(submit):
    assert "no worker within 3 s" in submit("--sbatch=-p asleep", "--wait", 3).expect(2)
