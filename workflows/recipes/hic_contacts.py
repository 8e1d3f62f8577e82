"""Turn raw Hi-C contact counts into distances between bins, free of each bin's coverage.

FILE is a cooler file, a matrix, or a list of bin, bin and count. Give raw, unbalanced counts:
coverage is fitted along with the distances. The scale of the distances is arbitrary.
"""

from pathlib import Path

import click
from common import recipe, run


@recipe(__doc__)
def main(file: str, folder: Path, options: list[str]) -> None:
    result = run(file, folder, "--kind=similarity", "--vertex-effects=multiplicative", *options)
    result.export(folder / "distances.zarr", overwrite=True)
    result.export(folder / "contacts.zarr", "expected", overwrite=True)
    result.plot("link").savefig(folder / "contact_decay.png")
    click.echo("Wrote distances.zarr, contacts.zarr and contact_decay.png.")


if __name__ == "__main__":
    main()
