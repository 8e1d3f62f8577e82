"""What the recipes share: their arguments, and a run that can be repeated into one folder."""

import subprocess
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

import daskdenoise as dd

_EPILOG = (
    "After FILE and FOLDER, any option of `daskdenoise run` may follow. FOLDER also gets "
    "result.zarr and report.html. Running again replaces the recipe's files there."
)


def recipe(description: str) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of ``main(file, folder, options)``, where `options` are for `run`."""

    def decorate(main: Callable[..., None]) -> click.Command:
        settings = {"ignore_unknown_options": True}

        @click.command(help=description, epilog=_EPILOG, context_settings=settings)
        @click.argument("file")
        @click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
        @click.argument("options", nargs=-1, type=click.UNPROCESSED, metavar="[RUN OPTIONS]")
        @click.option("--columns", help="An edge list's columns, such as source,target,value.")
        @wraps(main)
        def command(file: str, folder: Path, options: Any, columns: str | None, **own: Any) -> None:
            if file.startswith("-") or str(folder).startswith("-"):
                raise click.UsageError("Give FILE and FOLDER first, and then the options.")
            folder.mkdir(parents=True, exist_ok=True)
            try:
                main(file, folder, [*options, *(["--columns", columns] if columns else [])], **own)
            except dd.InputError as error:
                raise click.UsageError(str(error)) from error

        return command

    return decorate


def launch(main: click.Command) -> None:
    """Run a recipe that takes no options of `run`. Refused input gets a message, and status 2."""
    try:
        main()
    except dd.InputError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from None


def run(file: str | Path, folder: Path, *options: str, vertices: str | None = None) -> dd.Result:
    """Run `daskdenoise run`, so that every flag that its messages advise works here too."""
    out = folder / "result.zarr"
    command = [sys.executable, "-m", "daskdenoise", "run", file, *options, "-o", out, "--overwrite"]
    if status := subprocess.run(command).returncode:
        sys.exit(status)
    result = dd.open(out)
    (folder / "report.html").write_text(result.to_html(vertices), encoding="utf-8")
    return result
