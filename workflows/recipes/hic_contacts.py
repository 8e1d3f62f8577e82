"""Denoise raw Hi-C contact counts, and find distances between bins, free of each bin's coverage.

FILE is a cooler file, BEDPE, a matrix, or a list of bin, bin and count. Give raw, unbalanced
counts: coverage is fitted along with the distances. The scale of the distances is arbitrary.
"""

from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from common import recipe, run
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

import daskdenoise as dd
from daskdenoise.config.loci import Loci, loci_of

MAX_PIXELS = 1000  # Along each side of a picture. More bins than this are averaged in groups.
MAX_CHROMOSOMES_NAMED = 30


def pooled(query: Callable[..., np.ndarray], order: np.ndarray, step: int) -> np.ndarray:
    """Return the means of squares of `step` bins, less the diagonal, one stripe at a time."""
    starts, means = np.arange(0, len(order), step), []
    for rows in np.split(order, starts[1:]):
        values = query(rows, order)
        known = np.isfinite(values) & (rows[:, None] != order)
        sums, counts = (
            np.add.reduceat(x.sum(0), starts) for x in (np.where(known, values, 0), known)
        )
        means.append(sums / np.where(counts, counts, np.nan))
    return np.array(means)


def draw(result: dd.Result) -> Figure:
    order, step = np.arange(result.n), -(-result.n // MAX_PIXELS)
    if loci := loci_of(result.labels):
        order = loci.order
    elif all(map(str.isdecimal, result.labels)):
        order = np.argsort(list(map(int, result.labels)))
    raw, denoised = (pooled(query, order, step) for query in (result.measured, result.expected))
    low, high = np.quantile(denoised[denoised > 0], [0.05, 0.999])
    scale = SymLogNorm(max(low, high / 1e4), linscale=0.3, vmin=0, vmax=high)
    colours = colormaps["YlOrRd"].with_extremes(bad="#ccc")
    figure = Figure(figsize=(12, 6.2), layout="compressed")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    titles = "Raw" if result.report["input"]["held"] else "Raw: the few that are held", "Denoised"
    for axes, title, matrix in zip(panels, titles, (raw, denoised), strict=True):
        edge = len(matrix) * step
        image = axes.imshow(matrix, colours, scale, extent=(0, edge, edge, 0), interpolation="none")
        axes.set(title=title, xlabel="Bins, in genome order")
        if loci and 1 < len(loci.names) <= MAX_CHROMOSOMES_NAMED:
            sizes = np.bincount(loci.chromosome)
            middles = sizes.cumsum() - sizes / 2
            axes.set_xticks(middles, loci.names, rotation=90, size=8, parse_math=False)
            axes.set_yticks(middles, loci.names, size=8, parse_math=False)
    figure.colorbar(
        image, ax=panels, shrink=0.7, label="Contacts per pair of bins (grey: no value)"
    )
    return figure


def draw_chromosomes(points: np.ndarray, loci: Loci) -> Figure:
    figure = Figure(figsize=(7.5, 6), layout="constrained")
    axes, colours = figure.add_subplot(projection="3d"), colormaps["tab20"].colors
    for at, name in enumerate(loci.names):
        chain = points[loci.order[loci.chromosome[loci.order] == at]]
        colour = (colours[::2] + colours[1::2])[at % len(colours)]
        axes.plot(*chain.T, color=colour, linewidth=1.2, label=name.replace("$", r"\$"))
    axes.set(title=f"Chromosomes in 3-D; distances change by {points.distortion:.0%}")
    axes.set(aspect="equal", xticklabels=[], yticklabels=[], zticklabels=[])
    if len(loci.names) <= MAX_CHROMOSOMES_NAMED:
        figure.legend(loc="outside right center", frameon=False, fontsize=8)
    return figure


@recipe(__doc__)
def main(file: str, folder: Path, options: list[str]) -> None:
    result = run(file, folder, "--kind=similarity", "--vertex-effects=multiplicative", *options)
    result.export(folder / "distances.zarr", overwrite=True)
    result.export(folder / "contacts.zarr", "expected", overwrite=True)
    result.plot("link").savefig(folder / "contact_decay.png")
    draw(result).savefig(folder / "contacts.png", dpi=200)
    click.echo("Wrote distances.zarr, contacts.zarr, contact_decay.png and contacts.png.")
    if loci := loci_of(result.labels):
        draw_chromosomes(result.coordinates(3), loci).savefig(folder / "chromosomes.png", dpi=150)
        click.echo("Wrote chromosomes.png.")
    try:
        result.export(folder / "denoised.cool", overwrite=True)
        click.echo("Wrote denoised.cool.")
    except dd.InputError as error:  # Numbered bins, for one, have no place in a genome.
        click.echo(f"Wrote no denoised.cool: {error}")


if __name__ == "__main__":
    main()
