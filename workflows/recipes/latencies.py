"""Fill in and denoise round-trip times between hosts, and list each host's nearest others.

FILE is a matrix, or an edge list of source, destination and time.
"""

from pathlib import Path

import click

import daskdenoise as dd


@click.command(help=__doc__)
@click.argument("file")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--columns", help="The edge list's columns, such as source,destination,avg.")
@click.option("--access-delay", is_flag=True, help="Leave each host's own delay out of distances.")
def main(file: str, folder: Path, columns: str | None, access_delay: bool) -> None:
    effects = "additive" if access_delay else "none"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        result = dd.denoise(
            file,
            kind="distance",
            columns=columns,
            vertex_effects=effects,
            out=folder / "result.zarr",
        )
    except dd.InputError as error:
        raise click.UsageError(str(error)) from error
    result.export(folder / "round_trips.csv", what="expected")
    result.export(folder / "nearest.csv", what="neighbours", k=5)
    (folder / "report.html").write_text(result.to_html(), encoding="utf-8")
    worst = [entry["vertex"] for entry in result.report["fit"]["worst_vertices"][:5]]
    click.echo(f"Hosts that fit worst: {worst}. Wrote {folder}.")


if __name__ == "__main__":
    main()
