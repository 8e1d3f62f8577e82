"""Turn raw Hi-C contact counts into distances between bins, free of each bin's coverage.

FILE is a cooler file, a matrix, or a list of bin, bin and count. Give raw, unbalanced counts:
coverage is fitted along with the distances. The scale of the distances is arbitrary.
"""

from pathlib import Path

import click

import daskdenoise as dd


@click.command(help=__doc__)
@click.argument("file")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(file: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        result = dd.denoise(
            file, kind="similarity", vertex_effects="multiplicative", out=folder / "result.zarr"
        )
    except dd.InputError as error:
        raise click.UsageError(str(error)) from error
    result.export(folder / "distances.zarr")
    result.export(folder / "contacts.zarr", what="expected")
    result.plot("link").savefig(folder / "contact_decay.png")
    (folder / "report.html").write_text(result.to_html(), encoding="utf-8")
    click.echo(f"Denoised {result.n:,} bins. Wrote {folder}.")


if __name__ == "__main__":
    main()
