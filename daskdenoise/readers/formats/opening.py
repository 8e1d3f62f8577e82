"""The start of a file, by which its format is recognised."""

import re
import zipfile

from daskdenoise.readers.files import ZIP_MAGIC, Source, blaming, zip_format
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.tables.decoding import marked_encoding

# Enough for a long preamble, or for the first rows of a wide matrix.
OPENING_BYTES = 2**20
# What a file with several parts calls the list of its vertices.
NAME_KEYS = ("names", "labels", "ids")


class Opening:
    """`raw` holds the first bytes, and `text` the same with every line ended by a line feed."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.options = options
        with source.open() as stream, blaming("the file"):
            self.raw = stream.read(OPENING_BYTES)
            zipped = self.raw.startswith(ZIP_MAGIC)
            # What a zip archive is as a whole. Any other archive has been unpacked by now.
            self.package = zip_format(zipfile.ZipFile(stream).namelist()) if zipped else None
            encoding = marked_encoding(source) or options.encoding or "utf-8"
            text = self.raw.decode(encoding, "replace").replace("\ufeff", "")
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")

    def begins(self, pattern: str) -> bool:
        """Whether the text matches, in any case and after any blank space."""
        return re.match(rf"\s*+(?:{pattern})", self.text, re.IGNORECASE) is not None
