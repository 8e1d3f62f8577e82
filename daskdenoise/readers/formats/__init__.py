"""The file formats. Each is an adapter in this folder and one line of `FORMATS`."""

from collections.abc import Callable
from typing import NamedTuple

from daskdenoise.readers.files import Source
from daskdenoise.readers.formats import (
    bedpe,
    cooler,
    graph_files,
    json_files,
    matlab,
    matrix_market,
    mega,
    nexus,
    numpy_files,
    pajek,
    parquet,
    phylip,
    tsplib,
    workbook,
)
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.tables.layout import read_table
from daskdenoise.readers.tables.table import Table
from daskdenoise.readers.tables.text import read_text
from daskdenoise.readers.zarr_arrays import read_zarr_zip


class Format(NamedTuple):
    name: str  # As the summary of the input gives it.
    recognises: Callable[[Opening], bool]
    read: Callable[[Source, Intake], Reading]


def _table(reader: Callable[[Table], Reading]) -> Callable[[Source, Intake], Reading]:
    return lambda source, intake: read_text(source, intake, reader)


# A file belongs to the first format that recognises it, and to `TEXT` if none does.
FORMATS = (
    Format("npy", lambda file: file.raw.startswith(b"\x93NUMPY"), numpy_files.read_npy),
    Format("npz", lambda file: file.package == "npz", numpy_files.read_npz),
    Format("xlsx", lambda file: file.package == "xlsx", workbook.read),
    Format("Zarr", lambda file: file.package == "zarr", read_zarr_zip),
    Format("Parquet", lambda file: file.raw.startswith(b"PAR1\x15"), parquet.read),
    Format("cooler", lambda file: file.raw.startswith(b"\x89HDF\r\n"), cooler.read),
    Format("Matrix Market", lambda file: file.begins("%%matrixmarket"), _table(matrix_market.read)),
    Format("MATLAB", matlab.recognises, matlab.read),
    Format("MEGA", mega.recognises, mega.read),
    Format("NEXUS", nexus.recognises, nexus.read),
    Format("TSPLIB", tsplib.recognises, tsplib.read),
    Format("Pajek", pajek.recognises, pajek.read),
    Format("GML", graph_files.recognises_gml, graph_files.read_gml),
    Format("GraphML", graph_files.recognises_graphml, graph_files.read_graphml),
    Format("JSON", json_files.recognises, json_files.read),
    Format("PHYLIP", phylip.recognises, phylip.read),
    Format("BEDPE", bedpe.recognises, _table(bedpe.read)),
)
TEXT = Format("text", lambda _: True, _table(read_table))
