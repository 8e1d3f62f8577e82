"""Turn a file of distances, which may be noisy and have gaps, into a Newick tree.

FILE is a matrix in any format, such as PHYLIP, or a list of pairs. The distances are denoised
first, in whatever space fits them, so the distortion tells how tree-like they are.
"""

from pathlib import Path

import click
from common import recipe, run


@recipe(__doc__)
def main(file: str, folder: Path, options: list[str]) -> None:
    result = run(file, folder, "--kind", "distance", *options)
    distortion = result.export(folder / "tree.nwk", overwrite=True)
    click.echo(f"Wrote tree.nwk. Its paths are off the denoised distances by {distortion:.1%}.")


if __name__ == "__main__":
    main()
