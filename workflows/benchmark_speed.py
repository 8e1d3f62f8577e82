"""Print the figures of docs/speed.md, each beside a reference. Name some parts to run only those.

Run it on an idle machine with 15 GB of free disk. Times are wall seconds on running workers whose
kernels are compiled. Memory is the peak resident size of this process and its workers together.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import click
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import replay
import scipy.sparse
import zarr
from distributed import get_task_stream
from replay import workers
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import daskdenoise as dd
from daskdenoise.readers import ReadOptions, read

SOME = np.arange(600)
UPPER = np.triu_indices(len(SOME), 1)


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


def disorder(made: dd.Simulation, *fits: np.ndarray) -> float:
    truth = made.distances(SOME, SOME)[UPPER]
    return min(1 - spearmanr(np.nan_to_num(fit[UPPER]), truth)[0] for fit in fits)


def ours(data: Any, **keywords: Any) -> Callable[[], list[np.ndarray]]:
    def job() -> list[np.ndarray]:
        with tempfile.TemporaryDirectory() as folder:
            return [dd.denoise(data, out=f"{folder}/out.zarr", **keywords).distances(SOME, SOME)]

    return job


def row(name: str, job: Callable[[], Any], score: Callable | None = None, repeats: int = 1) -> None:
    seconds, peak, fits = measured(job, repeats)
    shown = f"{score(*fits):.4f}" if score else ""
    print(f"| {name} | {seconds:.1f} | {peak:.1f} | {shown} |", flush=True)


def small(folder: str) -> None:
    np.savetxt(path := f"{folder}/in.csv", np.nan_to_num(dd.Simulation("torus", 100)()), "%.4f")
    out = f"{folder}/out.zarr"
    run = ["run", path, "--kind", "distance", "-o", out, "--overwrite"]
    peer = "import numpy, sklearn.manifold as m; m.smacof(abs(numpy.loadtxt('in.csv')), n_init=4)"
    own = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
    for name, words, repeats in (
        ("The first `run`", ["-m", "daskdenoise", *run], 1),
        ("`run`", ["-m", "daskdenoise", *run], 5),
        ("`query`", ["-m", "daskdenoise", "query", out, "0", "1"], 5),
        ("A script with scikit-learn's SMACOF", ["-c", peer], 5),
    ):
        command = [sys.executable, *words]
        job = partial(subprocess.run, command, cwd=folder, env=own, capture_output=True, check=True)
        print(f"| {name}, 100 vertices | {measured(job, repeats)[0]:.1f} | | |")
    for n in (30, 100, 300):
        made = dd.Simulation("torus", n, noise=0.05)
        for kind, data in ("distance", made()), ("similarity", np.exp(-3 * made())):
            seconds = measured(partial(dd.denoise, data, kind=kind), 3)[0]
            print(f"| A call on {n} vertices, {kind} | {seconds:.1f} | | |")


def dense(folder: str) -> None:
    made, raw, packed = dd.Simulation("torus", 20_000), f"{folder}/raw", f"{folder}/packed.zarr"
    layout = {"shape": (made.n,) * 2, "chunks": (2000, 2000), "dtype": "f4"}
    arrays = zarr.create_array(raw, compressors=None, **layout), zarr.create_array(packed, **layout)
    for i, j in np.ndindex(arrays[0].cdata_shape):
        block = np.nan_to_num(made(*(np.arange(2000) + 2000 * k for k in (i, j))))
        arrays[0].blocks[i, j] = arrays[1].blocks[i, j] = block

    def svd() -> list[np.ndarray]:
        factors = da.linalg.svd_compressed(da.from_zarr(raw), k=40, n_power_iter=2, seed=0)
        left, values, right = da.compute(*factors)
        return [(left[SOME, :k] * values[:k]) @ right[:k, SOME] for k in range(3, 41)]

    with workers(2):
        row("Uncompressed: Dask's SVD", svd, partial(error, made), 3)
        for name, path in (("Uncompressed", raw), ("Compressed", packed)):
            row(f"{name}: one read", da.from_zarr(path).sum().compute, None, 3)
            row(f"{name}: daskdenoise", ours(path, kind="distance"), partial(error, made), 3)
    print(f"| The limit, with all other points known | | | {0.3 * (4 / made.n) ** 0.5:.4f} |")


def ring(n: int, edges: int) -> tuple[dd.Simulation, np.ndarray, np.ndarray]:
    """Return a circle, and the ends of edges that are exponentially rarer with distance."""
    made, rng = dd.Simulation("circle", n), np.random.default_rng(0)
    order, u = np.argsort(made.points()[:, 0]), rng.integers(n, size=edges)
    return made, u, order[(np.argsort(order)[u] + rng.laplace(0, n / 12, edges).astype(int)) % n]


def sparse(_: str) -> None:
    for n in (300_000, 1_000_000):
        made, u, v = ring(n, 10 * n)
        graph = scipy.sparse.coo_array((np.ones(len(u), "f4"), (u, v)), shape=(n, n))
        graph = ((graph + graph.T) > 0).astype("f4").tocsr()
        del u, v

        def embedding(graph: Any = graph) -> list[np.ndarray]:
            scale = scipy.sparse.diags_array((graph.sum(1) + graph.sum(1).mean()) ** -0.5)
            axes = eigsh(scale @ graph @ scale, 5, which="LA", tol=1e-3)[1][SOME]
            return [cdist(axes[:, -k:], axes[:, -k:], "cosine") for k in (3, 5)]

        row(f"{n:,}: SciPy's `eigsh`", embedding, partial(disorder, made))
        with workers(2):
            row(f"{n:,}: daskdenoise", ours(graph, kind="similarity"), partial(disorder, made))


def text(folder: str) -> None:
    (_, u, v), path = ring(20_000, 5_000_000), f"{folder}/edges.csv"
    names, values = np.array([f"host-{k}" for k in range(20_000)], object), np.round(u / 7 % 1, 4)
    pd.DataFrame({"source": names[u], "target": names[v], "ms": values}).to_csv(path, index=False)

    def numbered() -> Any:
        return pd.factorize(pd.read_csv(path)[["source", "target"]].to_numpy().ravel())

    def stored() -> Any:
        return read(path, f"{tempfile.mkdtemp(dir=folder)}/graph", ReadOptions(), similarity=False)

    row("pandas", numbered, None, 3)
    row("daskdenoise", stored, None, 3)


def probes(_: str) -> None:
    made = dd.Simulation("torus", 1_000_000)
    with workers(2) as client, get_task_stream(client) as stream:
        seconds, peak, fits = measured(ours(made, kind="distance", probes=1000))
    spans = [s for task in stream.data for s in task["startstops"] if s["action"] == "compute"]
    moments = np.array([span[end] for end in ("start", "stop") for span in spans])
    order = np.argsort(moments)
    running = np.cumsum(np.repeat([1, -1], len(spans))[order])[:-1]
    both = np.diff(moments[order])[running > 1].sum()
    name = f"A million, {(seconds - both) / (seconds + both):.1%} of the work serial"
    print(f"| {name} | {seconds:.1f} | {peak:.1f} | {error(made, *fits):.4f} |")


def budget(_: str) -> None:
    """Here the error is the share of the ten nearest that are missed."""
    n, points = 100_000, np.random.default_rng(0).random((100_000, 3))
    nearest = np.argsort(cdist(points[SOME], points, "cityblock"))[:, 1:11].copy()

    def taxicab(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        noise = np.random.default_rng([rows[0], cols[0]]).normal(1, 0.05, (len(rows), len(cols)))
        return noise * cdist(points[rows], points[cols], "cityblock")

    def job(**spending: int) -> list[np.ndarray]:
        return [dd.denoise(taxicab, n=n, kind="distance", **spending).neighbours(10, SOME)[0]]

    def missed(listed: np.ndarray) -> float:
        return 1 - float(np.mean((listed[:, :, None] == nearest[:, None]).any(2)))

    with workers(2):
        row("50 probes", partial(job, probes=50), missed)
        row("A budget of 50 values a vertex", partial(job, budget=50 * n), missed)


def many_workers(_: str) -> None:
    for vertices, probes in (1_000_000, 1000), (50_000, 50_000):
        replay.main([f"--vertices={vertices}", f"--probes={probes}"], standalone_mode=False)


PARTS = {one.__name__: one for one in (small, dense, sparse, text, probes, budget, many_workers)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    if len(parts) == 1:
        print(f"\n{parts[0]}\n\n| Run | Seconds | Peak GB | Error |\n|---|--:|--:|--:|")
        with tempfile.TemporaryDirectory() as folder:
            return PARTS[parts[0]](folder)
    for part in parts or PARTS:  # A process each, so that one part's memory is not the next one's.
        subprocess.run([sys.executable, __file__, part], check=True)


if __name__ == "__main__":
    main()
