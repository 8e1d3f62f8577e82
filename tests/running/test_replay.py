"""workflows/replay.py, on graphs whose times can be worked out by hand."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "workflows/replay.py"
Recording, Task, replay = map(runpy.run_path(str(SCRIPT)).get, ("Recording", "Task", "replay"))


def fork_and_join(**each):
    """One second, then eight tasks of two seconds, then one more second."""
    middle = {i: Task(2, {"first"}, **each) for i in range(8)}
    return {"first": Task(1), **middle, "last": Task(1, set(middle))}


@pytest.mark.parametrize(("count", "seconds"), [(1, 18), (2, 10), (3, 8), (8, 4), (100, 4)])
def test_only_independent_tasks_overlap(count, seconds):
    assert replay(Recording([fork_and_join()] * 2, caller=5, per_step=1), count) == 7 + 2 * seconds


def test_each_worker_pays_for_a_load_once():
    recording = Recording([fork_and_join(loads={"weights"})] * 2, {"weights": 10})
    assert [replay(recording, count) for count in (1, 8)] == [10 + 2 * 18, 10 + 2 * 4]


def test_only_results_on_other_workers_are_fetched():
    recording = Recording([fork_and_join(size=30)])
    assert [replay(recording, count, bandwidth=10) for count in (1, 8)] == [18, 4 + 7 * 3]


def test_the_scheduler_hands_out_one_task_at_a_time():
    assert replay(Recording([{i: Task(1) for i in range(50)}], per_task=0.5), 100) == 26


@pytest.mark.slow
def test_a_real_run_is_recorded_and_replayed():
    command = [sys.executable, SCRIPT, "--vertices=700", "--probes=200"]
    printed = subprocess.check_output(command, text=True)
    seconds = dict(re.findall(r"^\| (\d+) \| ([\d.]+) ", printed, re.MULTILINE))
    assert int(printed.split()[0]) > 20
    assert 0 < float(seconds["100"]) <= float(seconds["1"])
