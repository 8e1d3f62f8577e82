"""`.npy` and `.npz` files. They are mapped rather than loaded, and never unpickled."""

import shutil
import zipfile
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from daskdenoise.config.errors import InputError
from daskdenoise.readers.arrays import is_stack_of_vectors
from daskdenoise.readers.condensed import condensed_vertices
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.formats.opening import NAME_KEYS
from daskdenoise.readers.frames import read_ndarray
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import as_names, check_distinct
from daskdenoise.readers.sparse import read_sparse
from daskdenoise.store.arrays import is_remote


def read_npy(source: Source, intake: Intake) -> Reading:
    with source.open() as stream, ExitStack() as stack:
        in_place = not source.packed and not is_remote(source.location)
        return read_ndarray(_mapped(stream, stack, in_place), intake)


def read_npz(source: Source, intake: Intake) -> Reading:
    with source.open() as stream, ExitStack() as stack:
        with blaming("the .npz file"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            keys = [name.removesuffix(".npy") for name in archive.namelist()]
            headers = {key: _header(archive.open(f"{key}.npy")) for key in keys}
        if {"format", "shape", "data"} <= set(keys):
            return read_sparse(_load_sparse(stream), intake)
        shapes = {key: shape for key, (shape, _, dtype) in headers.items() if dtype.kind in "biuf"}
        square = [key for key, s in shapes.items() if len(s) in (2, 3) and s[-2] == s[-1]]
        vectors = [key for key, s in shapes.items() if len(s) == 1 and condensed_vertices(s[0])]
        stacks = [key for key, shape in shapes.items() if is_stack_of_vectors(shape)]
        usable = keys if len(keys) == 1 else square or vectors or stacks
        key = intake.choose_member("square array", usable, keys)
        array = _mapped(archive.open(f"{key}.npy"), stack)
        size = (
            (condensed_vertices(array.shape[-1]),)
            if key in vectors + stacks
            else array.shape[-2:-1]
        )
        for key in NAME_KEYS:
            if key in keys and headers[key][0] == size and headers[key][2].kind in "US":
                names = as_names(_mapped(archive.open(f"{key}.npy"), stack))
                if key == "labels" and len(set(names)) < len(names):
                    continue  # These are classes of vertices.
                check_distinct(names, f"array {key!r}")
                return read_ndarray(array, intake, names)
        return read_ndarray(array, intake)


def _load_sparse(stream: IO[bytes]) -> Any:
    with blaming("the sparse .npz file"):
        stream.seek(0)
        matrix = scipy.sparse.load_npz(stream)
        check_vertices(matrix.shape[0])
        if hasattr(matrix, "check_format"):
            matrix.check_format()
        return matrix


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(stream)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)


def _mapped(stream: IO[bytes], stack: ExitStack, in_place: bool = False) -> np.ndarray:
    with blaming("the NumPy array"):
        shape, fortran, dtype = _header(stream)
        if dtype.hasobject:
            raise InputError(
                "the array holds Python objects, and loading those could run code. "
                "Save it as numbers: np.save(path, array.astype(float))."
            )
        if 0 in shape:
            return np.empty(shape, dtype)
        file: Any = stream
        offset = stream.tell()
        if not in_place:
            file, offset = stack.enter_context(TemporaryFile()), 0  # noqa: SIM115
            shutil.copyfileobj(stream, file)
            file.flush()
        return np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")
