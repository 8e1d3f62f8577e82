import asyncio
import io
import subprocess
import sys
import time
from concurrent.futures import CancelledError
from pathlib import Path

import dask
import numpy as np
import pytest
from dask.system import CPU_COUNT
from dask.utils import key_split
from rich.console import Console

from daskdenoise import InputError
from daskdenoise.runtime.bars import Bars
from daskdenoise.runtime.jobs import Job
from daskdenoise.runtime.progress import Observer
from daskdenoise.runtime.runner import Runner


@pytest.fixture(params=["threads", "workers"])
def where(request):
    if request.param == "workers":
        yield request.getfixturevalue("client")
    else:
        with dask.config.set(num_workers=2):
            yield None


def appearing():
    """Return a function that waits for a file. Nested, so that workers get it by value."""

    def wait_for(path):
        deadline = time.monotonic() + 60
        while not Path(path).exists():
            assert time.monotonic() < deadline, f"{path} never appeared"
            time.sleep(0.005)

    return wait_for


def total(runner, count=5):
    return runner.task("total", sum, [runner.task("size", abs, -i) for i in range(count)])


def never():
    raise AssertionError("a finished step was built again")


def test_a_later_run_reuses_finished_steps(tmp_path, where):
    first = Runner(str(tmp_path), where)
    assert first.step("sum", lambda: total(first)).load() == 10
    assert first.local_step("name", lambda: "x").load() == "x"
    assert set(first.seconds) == {"sum", "name"}
    second = Runner(str(tmp_path), where)
    assert second.step("sum", never).load() == 10
    assert second.local_step("name", never).load() == "x"


@pytest.mark.parametrize("damage", ["lost", "altered"])
def test_a_damaged_step_is_done_again(tmp_path, damage):
    Runner(str(tmp_path)).local_step("ones", lambda: np.ones(100))
    chunk = tmp_path / "ones/bytes/c/0"
    if damage == "lost":
        chunk.unlink()
    else:
        chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    again = Runner(str(tmp_path))
    assert again.local_step("ones", lambda: np.ones(100)).load().tolist() == [1] * 100
    assert "ones" in again.seconds


def test_the_dashboard_sees_whole_names_and_keys_are_never_reused(tmp_path):
    keys = [Runner(str(tmp_path)).task("refine_v2", abs, 1).key for _ in range(2)]
    assert [key_split(key) for key in keys] == ["refine_v2"] * 2
    assert keys[0] != keys[1]


def test_an_input_error_arrives_as_itself_after_its_siblings_end(tmp_path, where):
    wait_for = appearing()

    def slow_writer():
        (tmp_path / "writing").touch()
        wait_for(tmp_path / "refused")
        time.sleep(0.3)  # An undrained run would return well within this.
        (tmp_path / "written").touch()

    def refuse():
        wait_for(tmp_path / "writing")
        (tmp_path / "refused").touch()
        raise InputError("row 7 is bad")

    runner = Runner(str(tmp_path), where)
    tasks = [runner.task("writer", slow_writer), runner.task("refuser", refuse)]
    with pytest.raises(InputError, match=r"^row 7 is bad$"):
        runner.step("both", lambda: runner.task("both", list, tasks))
    assert (tmp_path / "written").exists()
    assert runner.step("sum", lambda: total(runner)).load() == 10


def test_progress_counts_tasks_while_the_step_runs(tmp_path, where):
    wait_for = appearing()

    class Watcher(Observer):
        def advanced(self, step, done, total):
            if (step, done, total) == ("sum", 6, 8):
                (tmp_path / "seen").touch()

    runner = Runner(str(tmp_path), where, Watcher())
    held = runner.task("held", lambda x: wait_for(tmp_path / "seen") or x, total(runner))
    assert runner.step("sum", lambda: held).load() == 10


def test_capacity_is_that_of_the_place_of_work(tmp_path, where):
    processes, threads, memory = Runner(str(tmp_path), where).capacity()
    assert (processes, threads) == ((2, 1) if where else (1, CPU_COUNT))
    assert memory > 2**26


def test_a_job_can_be_polled_and_awaited(tmp_path, where):
    wait_for = appearing()

    def work():
        runner = Runner(str(tmp_path), where)
        gate = runner.task("gate", lambda: (tmp_path / "in").touch() or wait_for(tmp_path / "go"))
        runner.step("gate", lambda: gate)
        return 7

    async def awaited():
        return await job

    job = Job(work)
    wait_for(tmp_path / "in")
    assert (job.status, job.step, job.done()) == ("running", "gate", False)
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    (tmp_path / "go").touch()
    assert asyncio.run(awaited()) == job.result() == 7
    assert not job.cancel()
    assert job.status == "finished"


def test_a_cancelled_job_starts_no_more_tasks(tmp_path, where):
    def nap(i):
        (tmp_path / f"nap-{i}").touch()
        (tmp_path / "in").touch()
        time.sleep(0.2)

    def work():
        runner = Runner(str(tmp_path), where)
        naps = [runner.task("nap", nap, i) for i in range(200)]
        runner.step("naps", lambda: runner.task("all", list, naps))

    job = Job(work)
    appearing()(tmp_path / "in")
    assert job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    assert job.status == "cancelled"
    assert len(list(tmp_path.glob("nap-*"))) < 200
    assert not (tmp_path / "naps").exists()


def test_a_failed_job_raises_its_error():
    job = Job(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        job.result()
    assert job.status == "failed"


def test_threads_start_no_process_and_leave_distributed_unloaded():
    script = (
        "import sys, psutil\n"
        "from daskdenoise.runtime.session import open_session\n"
        "with open_session(None, identity={}) as session:\n"
        "    session.runner.step('one', lambda: session.runner.task('one', abs, 1))\n"
        "    assert not psutil.Process().children()\n"
        "assert 'distributed' not in sys.modules\n"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_terminal_keeps_finished_bars_and_always_shows_the_running_one():
    console = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, height=5)
    bars = Bars(console)
    for i in range(10):
        bars.reused(f"step_{i}")
    bars.started("[red]last")
    bars.advanced("[red]last", 3, 7)
    bars.close()
    shown = console.file.getvalue()
    assert all(f"step_{i}" in shown for i in range(10))
    assert "[red]last" in shown
    assert "3/7 tasks" in shown
