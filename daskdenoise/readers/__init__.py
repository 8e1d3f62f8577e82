"""Users' files and objects, into a graph store."""

from daskdenoise.readers.dispatch import read
from daskdenoise.readers.identity import fingerprint, input_location
from daskdenoise.readers.intake import Reading
from daskdenoise.readers.options import ReadOptions, read_options
from daskdenoise.readers.sources import identify, input_locations, stored_kind

__all__ = [
    "ReadOptions",
    "Reading",
    "fingerprint",
    "identify",
    "input_location",
    "input_locations",
    "read",
    "read_options",
    "stored_kind",
]
