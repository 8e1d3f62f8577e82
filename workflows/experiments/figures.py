"""What the experiments share: small figures in docs/img, and quiet runs."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import daskdenoise as dd

FOLDER = Path(__file__).parents[2] / "docs" / "img"


def panels(count: int) -> tuple[Figure, list]:
    # The experiments cross the limits of recovery on purpose.
    warnings.simplefilter("ignore", dd.DataWarning)
    np.set_printoptions(suppress=True)
    figure = Figure(figsize=(4.2 * count, 3.2), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(alpha=0.25)
    return figure, axes


def log_ticks(axis, ticks) -> None:
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def save(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.legend(frameon=False, fontsize=8)
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"paper_{name}.png", dpi=90)
    print(f"Saved docs/img/paper_{name}.png")
