"""The largest distance error, and the root mean square error, as n grows."""

from tempfile import TemporaryDirectory

import numpy as np
from figures import log_ticks, panels, save

import daskdenoise as dd

SIZES = [500, 1000, 2000, 4000, 8000, 16000]


def trial(space: str, n: int) -> list[tuple[float, float]]:
    """Return the errors without the polish and with it."""
    simulation = dd.Simulation(space, n)
    with TemporaryDirectory() as folder:
        simulation.write(path := f"{folder}/graph.zarr")
        results = [dd.denoise(path, kind="distance", polish=polish) for polish in (False, True)]
    return [errors(result, simulation) for result in results]


def errors(result: dd.Result, simulation: dd.Simulation) -> tuple[float, float]:
    """Score every pair, a few rows at a time."""
    n, largest, squares = simulation.n, 0.0, 0.0
    for rows in np.array_split(np.arange(n), n // 250):
        gaps = np.abs(result.distances(rows) - simulation.distances(rows))
        largest, squares = max(largest, gaps.max()), squares + np.square(gaps).sum()
    return largest, np.sqrt(squares / (n * (n - 1)))


def main() -> None:
    figure, axes = panels(2)
    for colour, space in (("C0", "circle"), ("C1", "sphere")):
        both = np.array([trial(space, n) for n in SIZES]).swapaxes(0, 1)
        for rows, style, name in zip(both, ("o-", "s--"), ("the paper's", "polished"), strict=True):
            print(space, name, "largest, RMS", rows.T.round(3), sep="\n", flush=True)
            for one, values in zip(axes, rows.T, strict=True):
                one.loglog(SIZES, values, style, c=colour, label=f"{space}, {name}")
    for one, name in zip(axes, ("largest error", "root mean square error"), strict=True):
        one.set(xlabel="vertices n", ylabel=f"{name}, in diameters")
        log_ticks(one.xaxis, SIZES)
    log_ticks(axes[0].yaxis, [0.025, 0.05, 0.1, 0.2, 0.4, 0.8])
    log_ticks(axes[1].yaxis, [0.0025, 0.005, 0.01, 0.02, 0.05, 0.1])
    save(figure, "error")


if __name__ == "__main__":
    main()
