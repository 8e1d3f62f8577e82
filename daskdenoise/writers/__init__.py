"""A result, into files and tables that other programs open."""

from daskdenoise.writers.content import Request
from daskdenoise.writers.exporting import export
from daskdenoise.writers.frames import to_pandas

__all__ = ["Request", "export", "to_pandas"]
