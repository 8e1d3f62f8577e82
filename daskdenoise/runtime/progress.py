"""What a run tells whoever watches it."""

from typing import Any


class Observer:
    """Ignores everything. A display overrides what it needs."""

    def started(self, step: str) -> None:
        """The step began."""

    def advanced(self, step: str, done: int, total: int) -> None:
        """So many of the step's tasks are done."""

    def finished(self, step: str) -> None:
        """The step's value is saved."""

    def reused(self, step: str) -> None:
        """An earlier run had finished the step."""

    def compiling(self) -> None:
        """A kernel is being compiled. This may be called from any thread, and many times."""

    def note(self, name: str, value: Any) -> None:
        """A fact worth showing before the run ends, such as what was read."""

    def close(self) -> None:
        """The run ended, well or not."""
