"""Everything round a run: its output, its cluster, its display, and tidying up after a failure."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from daskdenoise._version import __version__
from daskdenoise.config.errors import InputError, StoreError
from daskdenoise.config.jit import compile_watchers
from daskdenoise.runtime.preflight import check_cluster
from daskdenoise.runtime.progress import Observer
from daskdenoise.runtime.pulse import ClusterError
from daskdenoise.runtime.runner import Runner
from daskdenoise.runtime.tidying import remove_large_files
from daskdenoise.runtime.workers import choose_client
from daskdenoise.store import files
from daskdenoise.store.answers import holds_answers
from daskdenoise.store.locations import locate
from daskdenoise.store.memory_checkpoints import shelved
from daskdenoise.store.output import ANSWERS, Output, locate_output


@dataclass(frozen=True)
class Session:
    runner: Runner
    output: Output

    def publish(self, write: Callable[[str], None], keep_answers: bool = False) -> None:
        """Have `write(url)` fill a fresh folder, which then becomes the current result."""
        self.output.publish(write, keep_answers)


@contextmanager
def open_session(
    out: str | os.PathLike[str] | None,
    *,
    client: Any = None,
    identity: dict[str, Any],
    input_url: str | None = None,
    overwrite: bool = False,
    progress: bool | Observer | None = None,
) -> Iterator[Session]:
    """Hold `out`, or a temporary folder, for one run.

    The run resumes an unfinished one of the same `identity`. Its saved steps are deleted when it
    succeeds or its input is refused, and kept after any other failure. Answers that were paid for
    outlive every failure, even in a temporary folder.
    """
    client = choose_client(client)
    input_url = None if input_url is None else locate(input_url)
    with ExitStack() as stack:
        observer = stack.enter_context(closing(_choose_observer(progress)))
        url = _temporary_folder(stack) if out is None else locate_output(out)
        # A temporary folder is new, so it cannot hold the input.
        output = stack.enter_context(closing(Output(url, input_url if out else None, overwrite)))
        runner = Runner(output.begin(identity | {"version": __version__}), client, observer)
        if client is None:
            stack.enter_context(shelved(runner.workspace, resumable=out is not None))
        compile_watchers.append(observer.compiling)
        stack.callback(compile_watchers.remove, observer.compiling)
        try:
            if client is not None:
                runner.admit = check_cluster(client, runner.workspace, input_url)
            yield Session(runner, output)
        except BaseException as error:
            explained = _explain(error, output, kept=out is not None)
            if _leaves_nothing_to_resume(explained, bool(output.resumed or runner.seconds)):
                output.discard_work()
            _mention_answers(explained, output)
            if explained is error:
                raise
            raise explained from error
        output.discard_work(partial(remove_large_files, runner))


def _choose_observer(progress: bool | Observer | None) -> Observer:
    if isinstance(progress, Observer):
        return progress
    if progress not in (True, False, None):
        raise InputError(f"progress is {progress!r}. Give True or False.")
    if not progress:
        return Observer()
    from daskdenoise.runtime.bars import Bars

    return Bars()


def _temporary_folder(stack: ExitStack) -> str:
    with files.writing("a temporary folder"):
        folder = tempfile.mkdtemp(prefix="daskdenoise-")

    def remove(failure: type[BaseException] | None, *_: Any) -> None:
        if not (failure and holds_answers(f"{folder}/{ANSWERS}")):
            shutil.rmtree(folder, ignore_errors=True)

    stack.push(remove)
    return folder


def _mention_answers(error: BaseException, output: Output) -> None:
    """Have the error say where the answers of a run with a budget are kept."""
    with suppress(StoreError):
        if holds_answers(output.answers):
            text = f"The answers so far are kept: repeat the run with out={output.url!r} to go on."
            if isinstance(error, InputError):
                error.args = (f"{error} {text}",)
            else:
                error.add_note(text)


def _explain(error: BaseException, output: Output, kept: bool) -> BaseException:
    """Return `error`, or one that tells the user what to do about it."""
    if files.is_write_failure(error) or (
        isinstance(error, PermissionError) and str(error.filename).startswith(output.url)
    ):
        return files.write_failure(output.url, error)
    if kept and isinstance(error, StoreError) and output.work in str(error):
        return StoreError(f"{error} To make it again, delete {output.work} and repeat the run.")
    return error


def _leaves_nothing_to_resume(error: BaseException, has_steps: bool) -> bool:
    """Refused input must be corrected, and the old work would then block the new run."""
    if isinstance(error, StoreError | ClusterError):
        return not has_steps
    return isinstance(error, InputError)
