"""Sizes past which input is refused at once. Each lies well above what real data needs."""

from daskdenoise.config.errors import InputError

# A header can claim any size, and every later step allocates per vertex.
MAX_VERTICES = 20_000_000
# As float32, a full matrix of this many vertices takes 4 TB.
MAX_DENSE_VERTICES = 1_000_000
# Room for a row of that matrix, at 32 characters a cell.
MAX_LINE = 32 * MAX_DENSE_VERTICES
# The default of Python's csv module, which a library should not change for its whole process.
MAX_FIELD = 131_072
MAX_UNPACKED = 2**40
# Tables unpack to 3-20 times their size, and a matrix of zeros to about 1,000 times. Past
# `FREE_UNPACKED` bytes, a larger ratio than this marks a file made to fill the disk.
MAX_UNPACK_RATIO = 2_000
FREE_UNPACKED = 2**28
# Lines in a row that hold no data: a spreadsheet's full height, twice over.
MAX_EMPTY_LINES = 2**21
# Characters of a format that is parsed in memory, where it takes some ten times as many bytes.
MAX_DOCUMENT = 2**29
# Lists or elements inside one another. Parsers recurse, and real files have under ten levels.
MAX_NESTING = 100


def check_vertices(n: int, dense: bool = False) -> None:
    limit, form = (MAX_DENSE_VERTICES, "full matrix") if dense else (MAX_VERTICES, "graph")
    if n > limit:
        raise InputError(
            f"the input has {n:,} vertices or more, and the limit for a {form} is {limit:,}. "
            "Check that it is the right input, or give a part of it."
        )


def check_unpacked(unpacked: int, packed: int) -> None:
    limit = min(MAX_UNPACKED, max(FREE_UNPACKED, MAX_UNPACK_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"the file's {packed:,} bytes unpack to more than the limit of {limit:,}. "
            "If you trust it, unpack it yourself and give the result."
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(
            f"the file's parts are nested deeper than the limit of {MAX_NESTING} levels. "
            "Save the measurements alone, as a matrix or an edge list."
        )


def check_document(size: int) -> None:
    if size > MAX_DOCUMENT:
        raise InputError(
            f"this format is loaded whole, and the file is over the limit of {MAX_DOCUMENT:,} "
            "characters. Save it as a text table, .npy or Parquet, which are streamed."
        )
