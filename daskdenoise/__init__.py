"""Recover hidden distances from noisy, incomplete pairwise measurements.

The names in ``__all__`` are the public interface; every submodule is private.
They load on first use, so that the command line starts without NumPy or Dask.
"""

from importlib import import_module
from typing import Any

from daskdenoise._version import __version__

_HOMES = {
    "denoise": "api",
    "open": "api",
    "extract": "api",
    "submit": "api",
    "Simulation": "simulate",
    "Bounds": "model.scales",
    "Result": "result",
    "Link": "model.link",
    "InputError": "model.errors",
    "DataWarning": "model.errors",
}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'daskdenoise' has no attribute {name!r}")
    return getattr(import_module(f"daskdenoise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
