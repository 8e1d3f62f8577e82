"""Print the figures of docs/speed.md. Name some parts to run only those.

Run it on an idle machine with 15 GB of free disk. Times are wall seconds on running workers whose
kernels are compiled. Memory is the peak resident size of this process and its workers together.
"""

import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click
import dask.array as da
import numpy as np
import psutil
import scipy.sparse
import zarr
from accuracy_peers import stress_mds
from distributed import Client, LocalCluster
from sklearn.utils.extmath import randomized_svd

import daskdenoise as dd

SOME = np.arange(600)
UPPER = np.triu_indices(len(SOME), 1)


@contextmanager
def workers(count: int, memory: str | None = None) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=count, threads_per_worker=1, memory_limit=memory, **loopback
        ) as made,
        Client(made) as client,
    ):
        dd.denoise(dd.Simulation("torus", 600), kind="distance", probes=300)
        yield client


def measured(job: Callable[[], Any], repeats: int = 1) -> tuple[float, float, Any]:
    """Return the median seconds, the peak gigabytes, and the job's value."""
    peak, stop, me = 0, threading.Event(), psutil.Process()
    family = [me, *me.children(recursive=True)]

    def watch() -> None:
        nonlocal peak
        while not stop.wait(0.05):
            with suppress(psutil.Error):
                peak = max(peak, sum(process.memory_info().rss for process in family))

    threading.Thread(target=watch, daemon=True).start()
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = job()
        seconds.append(time.perf_counter() - started)
    stop.set()
    return float(np.median(seconds)), peak / 1e9, value


def error(made: dd.Simulation, *fits: np.ndarray) -> float:
    truth = made.distances(SOME, SOME)[UPPER]
    return min(float(np.sqrt(np.mean((fit[UPPER] - truth) ** 2))) for fit in fits)


def ranks(left: np.ndarray, values: np.ndarray, right: np.ndarray) -> list[np.ndarray]:
    return [(left[SOME, :k] * values[:k]) @ right[:k, SOME] for k in range(3, len(values) + 1)]


def ours(data: Any, **keywords: Any) -> Callable[[], list[np.ndarray]]:
    def job() -> list[np.ndarray]:
        with tempfile.TemporaryDirectory() as folder:
            return [dd.denoise(data, out=f"{folder}/out.zarr", **keywords).distances(SOME, SOME)]

    return job


def row(name: str, made: dd.Simulation, job: Callable[[], list], repeats: int = 1) -> float:
    seconds, peak, fits = measured(job, repeats)
    score = f"{error(made, *fits):.4f}" if fits else ""
    print(f"| {name} | {seconds:.1f} | {peak:.1f} | {score} |", flush=True)
    return seconds


def small(_: str) -> None:
    for space in ("circle", "square", "torus"):
        made = dd.Simulation(space, 3000)
        observed = made()
        dd.denoise(observed, kind="distance")
        job = lambda z=observed: [dd.denoise(z, kind="distance").distances(SOME, SOME)]  # noqa: E731
        row(f"3,000 on a {space}, threads", made, job, 5)
    filled = np.nan_to_num(observed)
    row("scikit-learn's SVD, torus", made, lambda: ranks(*randomized_svd(filled, 40)), 3)
    start = np.maximum(np.linalg.multi_dot([(u := randomized_svd(filled, 9)[0]), u.T, filled]), 0)
    row("Stress MDS, torus", made, lambda: list(stress_mds(observed, start)))
    command = [sys.executable, "-m", "daskdenoise", "--help"]
    seconds = measured(lambda: subprocess.run(command, capture_output=True, check=True), 5)[0]
    print(f"| `daskdenoise --help` | {seconds:.2f} | | |")


def dense(folder: str) -> None:
    made, path = dd.Simulation("torus", 20_000), f"{folder}/dense.zarr"
    array = zarr.create_array(
        path, shape=(made.n,) * 2, chunks=(2000, 2000), dtype="f4", compressors=None
    )
    for i, j in np.ndindex(array.cdata_shape):
        array.blocks[i, j] = np.nan_to_num(made(*(np.arange(2000) + 2000 * k for k in (i, j))))

    def dask_svd() -> list[np.ndarray]:
        factors = da.linalg.svd_compressed(da.from_zarr(path), k=40, n_power_iter=2, seed=0)
        return ranks(*da.compute(*factors))

    for count in (1, 2):
        with workers(count):
            where = f"20,000, {count} worker{'s' * (count > 1)}"
            row(f"{where}: one read", made, lambda: [da.from_zarr(path).sum().compute()][:0], 3)
            row(f"{where}: Dask's SVD", made, dask_svd, 3)
            row(f"{where}: daskdenoise", made, ours(path, kind="distance"), 3)
    row("20,000, in memory: scikit-learn's SVD", made, lambda: ranks(*randomized_svd(array[:], 40)))


def out_of_core(folder: str) -> None:
    for observation, name in (("bernoulli", "bytes"), ("gaussian", "floats")):
        made, path = dd.Simulation("circle", 50_000, observation=observation), f"{folder}/big.zarr"
        with workers(2, "1GB") as client:
            made.write(path, overwrite=True)
            before = client.run(lambda: psutil.Process().pid)
            row(f"50,000 as {name}, 2 workers of 1 GB", made, ours(path, link=made.link))
            if client.run(lambda: psutil.Process().pid) != before:
                print("| A worker ran out of memory and was restarted | | | |")


def near_linear(_: str) -> None:
    sizes, seconds = (10_000, 30_000, 100_000, 300_000, 1_000_000), []
    with workers(2):
        for n in sizes:
            made = dd.Simulation("torus", n)
            job = ours(made, kind="distance", probes=1000)
            seconds.append(row(f"{n:,} with 1,000 probes, 2 workers", made, job))
    with workers(1):
        made = dd.Simulation("torus", sizes[2])
        row(
            f"{made.n:,} with 1,000 probes, 1 worker",
            made,
            ours(made, kind="distance", probes=1000),
        )
    slope, last = (
        np.polyfit(np.log(sizes), np.log(seconds), 1)[0],
        np.log10(seconds[-1] / seconds[2]),
    )
    print(f"| Log-log slope {slope:.2f}; over the last decade {last:.2f} | | | |")


def sparse(folder: str) -> None:
    made, rng = dd.Simulation("circle", 200_000), np.random.default_rng(0)
    turn, edges = made.points()[:, 0] / np.ptp(made.points()), 20_000_000
    for absent in ("missing", "zero"):
        u, v = rng.integers(made.n, size=(2, edges), dtype=np.int32)
        if absent == "zero":  # Unweighted edges, exponentially rarer with distance.
            order, rank = np.argsort(turn), np.argsort(np.argsort(turn))
            v = order[(rank[u] + rng.laplace(0, made.n / 12, edges).astype(int)) % made.n]
        gap = np.abs(turn[u] - turn[v])
        values = 2 * np.minimum(gap, 1 - gap) + rng.normal(0, 0.3, edges)
        values = values.astype("f4") if absent == "missing" else np.ones(edges, "u1")
        graph = scipy.sparse.coo_array((values, (u, v)), shape=(made.n, made.n))
        scipy.sparse.save_npz(path := f"{folder}/edges.npz", graph, compressed=False)
        del u, v, gap, values, graph
        run, truth = (
            ours(path, kind="distance" if absent == "missing" else "similarity"),
            made.distances(SOME, SOME),
        )

        def job(run: Callable = run, absent: str = absent, truth: np.ndarray = truth) -> list:
            (fit,) = run()
            return [fit if absent == "missing" else fit * (fit * truth).sum() / (fit**2).sum()]

        with workers(2):
            row(f"200,000 with 20 million edges, absent {absent}, 2 workers", made, job)


PARTS = {part.__name__: part for part in (small, dense, out_of_core, near_linear, sparse)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    if len(parts) == 1:
        print(f"\n{parts[0]}\n\n| Run | Seconds | Peak GB | RMSE |\n|---|--:|--:|--:|")
        with tempfile.TemporaryDirectory() as folder:
            return PARTS[parts[0]](folder)
    for part in parts or PARTS:  # A process each, so that one part's memory is not the next one's.
        subprocess.run([sys.executable, __file__, part], check=True)


if __name__ == "__main__":
    main()
