"""Users' files and objects, into a graph store."""

from daskdenoise.readers.dispatch import identify, input_locations, read, stored_kind
from daskdenoise.readers.identity import fingerprint, input_location
from daskdenoise.readers.intake import Reading
from daskdenoise.readers.options import ReadOptions, read_options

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
