"""The `daskdenoise` command, and how its failures reach the user."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FrameType
from typing import Any

import click

from daskdenoise._version import __version__
from daskdenoise.cli.text import printable
from daskdenoise.config.errors import InputError

_COMMANDS = ("demo", "run", "query", "check", "suggest", "export", "report", "plan", "simulate")
# Python's own 700 makes a fifth of a small run's time go to collections.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class _Refusal(click.ClickException):
    exit_code = 2


class _Stop(KeyboardInterrupt):
    """Ctrl-C, or a batch system's request to end."""


@contextmanager
def _stopping_tidily() -> Iterator[None]:
    """Unwind on the first signal, so that holds and workers are released. A second one kills."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()

    def stop(number: int, frame: FrameType | None) -> None:
        for each in numbers:
            signal.signal(each, signal.SIG_DFL)
        raise _Stop(number)

    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Spare a short command Python's searches for garbage among the libraries' many objects."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(_skip_last_collection)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _skip_last_collection() -> None:
    # Not after a cluster: dask-jobqueue deletes its TLS key only when that is collected.
    if "distributed" not in sys.modules:
        gc.freeze()


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"daskdenoise.cli.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _stopping_tidily(), _collecting_seldom():
                return super().invoke(ctx)
        except InputError as error:
            raise _Refusal(printable(str(error), keep="\n")) from None
        except _Stop as stop:
            resumable = ctx.invoked_subcommand == "run"
            click.echo("\nStopped." + " The same command resumes the run." * resumable, err=True)
            ctx.exit(128 + stop.args[0])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="daskdenoise")
def main() -> None:
    """Recover hidden distances from noisy, incomplete pairwise measurements.

    Start with `daskdenoise demo`. Bad input exits with status 2.
    """
