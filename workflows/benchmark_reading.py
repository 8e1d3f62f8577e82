"""Time the readers and measure their peak memory, at one size and at ten times that size.

    python workflows/benchmark_reading.py [--edges 20000000] [--forms csv parquet scipy matrix]

Each reading runs in a fresh process, so that its peak memory is its own. The peak includes the
interpreter and, for SciPy, the matrix that the caller holds. Needs the parquet extra.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse

FORMS = ("csv", "parquet", "scipy", "matrix")
EDGES_PER_VERTEX = 100


def write_input(form: str, rows: int, path: Path) -> None:
    """Write `rows` random edges, or a text matrix with about as many cells."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    rng = np.random.default_rng(0)
    if form == "matrix":
        np.savetxt(path, rng.random((round(rows**0.5),) * 2), "%.4f", ",")
        return
    n = rows // EDGES_PER_VERTEX
    ends, values = rng.integers(n, size=(2, rows), dtype=np.int32), rng.random(rows).round(4)
    if form == "scipy":
        with path.open("wb") as file:
            sparse.save_npz(file, sparse.csr_array((values, ends), (n, n)), compressed=False)
        return
    names = pa.array([f"host{vertex}" for vertex in range(n)])
    table = pa.table({"source": names.take(ends[0]), "target": names.take(ends[1]), "rtt": values})
    if form == "csv":
        csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    else:
        parquet.write_table(table, path)


def measure(form: str, path: Path) -> tuple[int, float, float]:
    """Return the vertices read, the seconds taken and the process's peak memory in MB."""
    from daskdenoise.readers import ReadOptions, read

    data = sparse.load_npz(path) if form == "scipy" else path
    start = time.perf_counter()
    reading = read(data, str(path.with_name("graph")), ReadOptions(), similarity=False)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return reading.graph.n, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--edges", type=int, default=20_000_000, help="rows at the larger size")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    arguments = parser.parse_args()
    print("| Input | Rows or cells | Vertices | Seconds | Peak MB |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for form in arguments.forms:
            for rows in arguments.edges // 10, arguments.edges:
                with TemporaryDirectory() as folder:
                    path = Path(folder, "input")
                    pool.submit(write_input, form, rows, path).result()
                    n, seconds, peak = pool.submit(measure, form, path).result()
                print(f"| {form} | {rows:,} | {n:,} | {seconds:.1f} | {peak:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
