"""A result, into files that other programs open."""

from daskdenoise.writers.exporting import export

__all__ = ["export"]
