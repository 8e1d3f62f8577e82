"""Turn a table of ranges or of titres into coordinates and a map.

FILE holds measured distances, such as ranges between radios. With --titres it is a CSV table with
a row for each virus and a column for each serum, and one unit on the map halves the titre.
"""

import csv
import math
from pathlib import Path

import click
from common import recipe, run

_NOT_MEASURED = ("", "*", ".", "NA", "ND")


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


@recipe(__doc__)
@click.option("--titres", is_flag=True, help="FILE holds titres, such as 640 or <10.")
@click.option("--dimensions", type=click.IntRange(min=1), default=2, show_default=True)
def main(file: str, folder: Path, options: list[str], titres: bool, dimensions: int) -> None:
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
    result = run(data, folder, "--kind", "distance", *flat, *options)
    result.export(folder / "coordinates.csv", "coordinates", dimensions=dimensions, overwrite=True)
    result.plot("map").savefig(folder / "map.png", dpi=150)
    click.echo("Wrote coordinates.csv and map.png.")


if __name__ == "__main__":
    main()
