"""Turn a table of ranges or of titres into coordinates and a map.

FILE holds measured distances, such as ranges between radios. With --titres it is a CSV table with
a row for each virus and a column for each serum, and one unit on the map halves the titre.
With --align, the map is in the frame and the units of the known positions.
"""

import csv
import math
from pathlib import Path

import click
import numpy as np
from common import recipe, run
from matplotlib.figure import Figure

_NOT_MEASURED = ("", "*", ".", "NA", "ND")
MAX_NAMED = 100


def write_titres_as_distances(file: str, path: Path) -> None:
    """A distance is the number of halvings from a serum's highest titre. <10 bounds it below."""
    with open(file, newline="", encoding="utf-8-sig") as table:
        (_, *sera), *rows = filter(None, csv.reader(table))
    pairs = [("virus", "serum", "halvings")]
    for at, serum in enumerate(sera, 1):
        cells = [(row[0], row[at].strip()) for row in rows if row[at].strip() not in _NOT_MEASURED]
        # A titre above the last dilution is taken as the next one.
        logs = [math.log2(float(cell.lstrip("<>"))) + (cell[0] == ">") for _, cell in cells]
        for (virus, cell), log in zip(cells, logs, strict=True):
            pairs.append((virus, f"serum {serum}", ">" * (cell[0] == "<") + f"{max(logs) - log:g}"))
    with path.open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows(pairs)


def draw(points: np.ndarray, labels: list[str], title: str) -> Figure:
    """Show the first two coordinates, as coordinates.csv has them."""
    figure, flat = Figure(figsize=(7, 5), layout="constrained"), np.pad(points, ((0, 0), (0, 1)))
    axes = figure.subplots()
    axes.scatter(flat[:, 0], flat[:, 1], 15)
    axes.set(title=title, xlabel="x1", ylabel="x2", aspect="equal", adjustable="datalim")
    for name, point in zip(labels, flat[:, :2], strict=True) if len(labels) <= MAX_NAMED else ():
        axes.annotate(name, point, (3, 3), textcoords="offset points", size=6, parse_math=False)
    return figure


@recipe(__doc__)
@click.option("--titres", is_flag=True, help="FILE holds titres, such as 640 or <10.")
@click.option("--dimensions", type=click.IntRange(min=1), default=2, show_default=True)
@click.option("--align", metavar="FILE", help="Names and known positions, or an earlier result.")
@click.option("--vertices", metavar="TABLE", help="Names and attributes for the report's map.")
def main(
    file: str,
    folder: Path,
    options: list[str],
    titres: bool,
    dimensions: int,
    align: str | None,
    vertices: str | None,
) -> None:
    if align and Path(align).resolve() == (folder / "result.zarr").resolve():
        raise click.UsageError(f"This run replaces {align}. Align to its coordinates.csv instead.")
    data: str | Path = file
    if titres:
        try:
            write_titres_as_distances(file, data := folder / "titres_as_distances.csv")
        except (OSError, ValueError, IndexError) as error:
            raise click.UsageError(
                f"{file} is not a table of titres ({error}). Give a CSV file with sera named in "
                "the first row, viruses in the first column, and cells such as 640, <10 or *."
            ) from error
    flat = "--space", "euclidean", "--dimensions", str(dimensions)
    result = run(data, folder, "--kind", "distance", *flat, *options, vertices=vertices)
    if align:
        points = result.coordinates(dimensions, align)
        click.echo(title := f"Off the known positions by {points.misfit:.1%} of their spread")
        figure = draw(points, result.labels, title)
    else:
        figure = result.plot("map")
    path = folder / "coordinates.csv"
    result.export(path, "coordinates", dimensions=dimensions, overwrite=True, align=align)
    figure.savefig(folder / "map.png", dpi=150)
    click.echo("Wrote coordinates.csv and map.png.")


if __name__ == "__main__":
    main()
