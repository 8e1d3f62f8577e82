"""Fill in and denoise round-trip times between hosts, and list each host's nearest others.

FILE is a matrix, or an edge list of source, destination and time.
"""

from pathlib import Path

import click
from common import recipe, run


@recipe(__doc__)
@click.option("--access-delay", is_flag=True, help="Leave each host's own delay out of distances.")
@click.option("--among", metavar="A,B,...", help="List only these hosts as nearest, say servers.")
def main(
    file: str, folder: Path, options: list[str], access_delay: bool, among: str | None
) -> None:
    effects = "additive" if access_delay else "none"
    result = run(file, folder, "--kind", "distance", "--vertex-effects", effects, *options)
    result.export(folder / "round_trips.csv", "expected", overwrite=True)
    servers = [name.strip() for name in among.split(",")] if among else None
    result.export(folder / "nearest.csv", "neighbours", k=5, overwrite=True, among=servers)
    click.echo("Wrote round_trips.csv and nearest.csv.")


if __name__ == "__main__":
    main()
