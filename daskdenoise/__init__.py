"""Recover hidden distances from noisy, incomplete pairwise measurements.

The names in ``__all__`` are the public interface, with `daskdenoise.sklearn`; every other submodule
is private. They load on first use, so that the command line starts without NumPy or Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from daskdenoise._version import __version__

__all__ = [
    "Bounds",
    "DataWarning",
    "InputError",
    "Link",
    "Result",
    "Simulation",
    "__version__",
    "denoise",
    "extract",
    "open",
    "submit",
]
_HOMES = {
    "denoise": "api",
    "open": "result",
    "extract": "api",
    "submit": "api",
    "Simulation": "simulate",
    "Bounds": "config.scales",
    "Result": "result",
    "Link": "config.link",
    "InputError": "config.errors",
    "DataWarning": "config.errors",
}

if TYPE_CHECKING:
    from daskdenoise.api import denoise, extract, submit
    from daskdenoise.config.errors import DataWarning, InputError
    from daskdenoise.config.link import Link
    from daskdenoise.config.scales import Bounds
    from daskdenoise.result import Result, open
    from daskdenoise.simulate import Simulation
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'daskdenoise' has no attribute {name!r}")
        return getattr(import_module(f"daskdenoise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
