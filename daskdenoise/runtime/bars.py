"""One progress bar per step: live in a terminal or a notebook, a line per step in a log."""

import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskID, TextColumn
from rich.text import Text

from daskdenoise.config.step_words import in_words
from daskdenoise.runtime.progress import Observer

# A notebook keeps every message it is sent until the browser has drawn it.
_NOTEBOOK_REFRESH_SECONDS = 0.2
_COMPILING = "Compiling for this machine. Later runs reuse the code, and start sooner."


class _Status(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(_status(task), style="progress.elapsed")


def _status(task: Task) -> str:
    if task.fields.get("reused"):
        return "done earlier"
    tasks = f"{task.completed:.0f}/{task.total:.0f} tasks" if task.fields.get("counted") else ""
    return f"{task.elapsed or 0:6.1f} s  {tasks}".rstrip()


class Bars(Observer):
    def __init__(self, console: Console | None = None) -> None:
        self.console = console or Console(stderr=True)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=10),
            _Status(),
            console=self.console,
            transient=True,
            redirect_stdout=False,
        )
        self._ids: dict[str, TaskID] = {}
        self._live = self.console.is_interactive and not self.console.is_jupyter
        self._cell: Any = None
        self._drawn = 0.0
        self._told_of_compiling = False

    def started(self, step: str) -> None:
        if self._live:
            self._bars.start()
            self.console.show_cursor()  # A run that is killed could not restore it.
        self._ids[step] = self._bars.add_task(f"{step:<15} {in_words(step):<30}", total=None)
        self._draw_in_notebook()

    def advanced(self, step: str, done: int, total: int) -> None:
        self._bars.update(self._ids[step], completed=done, total=total, counted=True)
        if time.monotonic() - self._drawn > _NOTEBOOK_REFRESH_SECONDS:
            self._draw_in_notebook()

    def finished(self, step: str) -> None:
        task = next(task for task in self._bars.tasks if task.id == self._ids[step])
        self._bars.update(task.id, completed=task.total or 1, total=task.total or 1)
        self._bars.stop_task(task.id)
        if self.console.is_jupyter:
            self._draw_in_notebook()
        elif self._live:
            # Only the running step stays live, or a short window would cut it off.
            self._bars.remove_task(task.id)
            self._bars.refresh()
            self.console.print(self._bars.make_tasks_table([task]))
        else:
            self.console.print(Text(f"{task.description} {_status(task)}"))

    def reused(self, step: str) -> None:
        self.started(step)
        self._bars.update(self._ids[step], reused=True)
        self.finished(step)

    def compiling(self) -> None:
        if not self._told_of_compiling:
            self._told_of_compiling = True
            self.console.print(Text(_COMPILING))

    def close(self) -> None:
        if self._live and self._ids:
            self._bars.stop()

    def _draw_in_notebook(self) -> None:
        if not self.console.is_jupyter:
            return
        # Rich's own live display needs widgets, and loses its cell when a job runs in a thread.
        from IPython.display import display

        table = self._bars.make_tasks_table(self._bars.tasks)
        if self._cell is None:
            self._cell = display(table, display_id=True)
        else:
            self._cell.update(table)
        self._drawn = time.monotonic()
