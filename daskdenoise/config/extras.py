"""Optional libraries."""

from importlib import import_module
from typing import Any

from daskdenoise.config.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which is not installed. Run: pip install 'daskdenoise[{extra}]'"
        ) from error
