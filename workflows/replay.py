"""Estimate a run's time on many workers, by replaying the tasks of a real run on one.

The recording holds each task's time, dependencies and size of result, what it loaded into its
worker, and the time that the caller spent between steps. In the replay, a free worker takes the
ready task that started first in the recording. It pays for loading what it has not loaded yet, and
for fetching results from other workers. Storage is taken to serve every worker at full speed.

Further real runs, on one and two workers, check the replay. Use an idle machine.
"""

import heapq
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import click
import numpy as np
from dask.sizeof import sizeof
from distributed import Client, LocalCluster, get_task_stream
from scipy.optimize import nnls

import daskdenoise as dd
from daskdenoise.runtime.workers import Workers

COUNTS = (1, 2, 4, 8, 16, 32, 64, 100)


@dataclass
class Task:
    seconds: float
    needs: set[Hashable] = field(default_factory=set)
    size: int = 0
    loads: set[Hashable] = field(default_factory=set)


@dataclass
class Recording:
    """All in seconds. A step maps keys to tasks, in the order in which they started."""

    steps: list[dict[Hashable, Task]]
    loading: dict[Hashable, float] = field(default_factory=dict)
    caller: float = 0.0
    per_step: float = 0.0
    per_task: float = 0.0


def replay(recording: Recording, count: int, bandwidth: float = np.inf) -> float:
    """Return the seconds that the run would take on `count` workers of one thread."""
    loaded: list[set[Hashable]] = [set() for _ in range(count)]
    steps = (_replay_step(step, recording, loaded, bandwidth) for step in recording.steps)
    return recording.caller + sum(recording.per_step + seconds for seconds in steps)


def _replay_step(
    step: dict[Hashable, Task], recording: Recording, loaded: list[set[Hashable]], bandwidth: float
) -> float:
    keys, dependents = list(step), defaultdict(list)
    for rank, task in enumerate(step.values()):
        for need in task.needs:
            dependents[need].append(rank)
    waiting = [len(task.needs) for task in step.values()]
    ready = [rank for rank, count in enumerate(waiting) if not count]
    idle, running = set(range(len(loaded))), []
    held: list[set[Hashable]] = [set() for _ in loaded]
    now = dispatched = 0.0

    def preparing(task: Task, worker: int) -> float:
        fetched = sum(step[need].size for need in task.needs - held[worker])
        return fetched / bandwidth + sum(map(recording.loading.get, task.loads - loaded[worker]))

    while ready or running:
        while ready and idle:
            key = keys[heapq.heappop(ready)]
            task = step[key]
            delay, worker = min((preparing(task, worker), worker) for worker in idle)
            idle.remove(worker)
            held[worker] |= task.needs | {key}
            loaded[worker] |= task.loads
            dispatched = max(dispatched, now) + recording.per_task  # There is one scheduler.
            heapq.heappush(running, (dispatched + delay + task.seconds, worker, key))
        now, worker, key = heapq.heappop(running)
        idle.add(worker)
        for rank in dependents[key]:
            waiting[rank] -= 1
            if not waiting[rank]:
                heapq.heappush(ready, rank)
    return now


def record(client: Client, run: Callable[[], float]) -> Recording:
    """Record `run`, which returns its own seconds, on a client with one worker."""
    graphs, walls, compute = [], [], Workers.compute

    def timed(self: Workers, graph: Any, *arguments: Any) -> None:
        started = time.perf_counter()
        compute(self, graph, *arguments)
        walls.append(time.perf_counter() - started)
        graphs.append(graph)

    client.run(_watch_loads)
    with patch.object(Workers, "compute", timed), get_task_stream(client) as stream:
        seconds = run()
    (loads,) = client.run(lambda dask_worker: dask_worker.loads).values()

    spans, tasks = {}, {}
    for event in stream.data:
        (span,) = (span for span in event["startstops"] if span["action"] == "compute")
        spans[event["key"]] = span["start"]
        tasks[event["key"]] = Task(span["stop"] - span["start"], size=event["nbytes"])
    steps, idle = [], []
    for graph, wall in zip(graphs, walls, strict=True):
        needs = {key: set(task.dependencies) for key, task in graph.dask.items()}
        step = {key: tasks[key] for key in sorted(needs.keys() & tasks.keys(), key=spans.get)}
        for key, task in step.items():
            task.needs = needs[key] & step.keys()
        steps.append(step)
        idle.append(wall - sum(task.seconds for task in step.values()))
    loading: dict[Hashable, float] = defaultdict(float)
    for key, name, spent in loads:
        tasks[key].seconds -= spent
        tasks[key].loads.add(name)
        loading[name] += spent
    overheads, _ = nnls(np.array([(1.0, len(step)) for step in steps]), np.array(idle))
    return Recording(steps, dict(loading), seconds - sum(walls), *overheads)


def _watch_loads(dask_worker: Any) -> None:
    """List, in a worker, the seconds that each task spends loading what later ones reuse."""
    from daskdenoise.config.records import RECORDS
    from daskdenoise.runtime import memo

    for kind in RECORDS.values():  # Dask would take a whole model for a few bytes.
        sizeof.register(kind, lambda value: sum(map(sizeof, vars(value).values())))
    dask_worker.loads, original, nested = [], memo.remembered, [0.0]

    def remembered(slot: str, checkpoint: Any, *arguments: Any) -> Any:
        nested.append(0.0)
        started = time.perf_counter()
        value = original(slot, checkpoint, *arguments)
        spent = time.perf_counter() - started
        own = spent - nested.pop()
        nested[-1] += spent
        dask_worker.loads.append((dask_worker.get_current_task(), (slot, checkpoint.url), own))
        return value

    for name, module in list(sys.modules.items()):
        if name.startswith("daskdenoise") and vars(module).get("remembered") is original:
            module.remembered = remembered


@contextmanager
def workers(count: int) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, memory_limit=None, **loopback) as made,
        Client(made) as client,
    ):
        dd.denoise(dd.Simulation("torus", 600), kind="distance", probes=300)  # Loads the kernels.
        yield client


@click.command(help=__doc__)
@click.argument("path", required=False)
@click.option("--vertices", default=1_000_000, help="Without PATH, simulate so many on a torus.")
@click.option(
    "--probes",
    type=int,
    help="As many as the vertices gives all pairs. [default: 1000 for a simulation, none for PATH]",
)
@click.option("--kind", default="distance", help="What the values in PATH are.")
@click.option("--bandwidth", default=1e9, help="Bytes a second between workers. [default: 1e9]")
def main(path: str | None, vertices: int, probes: int | None, kind: str, bandwidth: float) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    data, probes = (path, probes) if path else (dd.Simulation("torus", vertices), probes or 1000)

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            dd.denoise(data, kind=kind, probes=probes, out=f"{folder}/out.zarr")
            return time.perf_counter() - started

    with workers(1) as client:
        real = {1: run()}
        recording = record(client, run)
    with workers(2):
        real[2] = run()
    tasks = sum(map(len, recording.steps))
    print(f"{tasks:,} tasks in {len(recording.steps)} steps\n")
    print("| Workers | Replayed, s | Speed-up | Real, s | Replayed / real |\n|--:|--:|--:|--:|--:|")
    alone = replay(recording, 1)
    for count in COUNTS:
        seconds = replay(recording, count, bandwidth)
        check = f"{real[count]:.1f} | {seconds / real[count]:.2f}" if count in real else "|"
        print(f"| {count} | {seconds:.1f} | {alone / seconds:.1f} | {check} |")
    least = replay(recording, max(map(len, recording.steps)), bandwidth)
    print(f"\nWith unlimited workers: {least:.1f} s, {least / alone:.1%} of one worker's time.")
    print(f"The caller alone takes {recording.caller:.1f} s of that.")


if __name__ == "__main__":
    main()
