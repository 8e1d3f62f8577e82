"""MATLAB's `.mat` files: versions 4 to 7 by SciPy, and 7.3, which is HDF5, by h5py."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
import scipy.sparse

from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.graph.protocol import as_slice
from daskdenoise.readers.arrays import is_stack_of_vectors, read_array
from daskdenoise.readers.condensed import condensed_vertices
from daskdenoise.readers.dense import read_blocks
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.formats.opening import NAME_KEYS, Opening
from daskdenoise.readers.frames import read_ndarray
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_nesting, check_unpacked, check_vertices
from daskdenoise.readers.sparse import read_sparse

_HEADER_BYTES = 128
# The header ends with the version, and two letters that show the byte order.
_VERSION_5 = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_7_3 = b"\0\2IM"
# Version 4 opens with five small integers, the last being the length of the name that follows.
_VERSION_4 = re.compile(
    rb"(?s)([\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0.)\w+\0"
)
# The codes of the elements that hold numbers or text, a variable, and a compressed variable.
_PLAIN, _VARIABLE, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}, 14, 15
# The classes of variable that hold others: cell arrays, structures, objects and functions.
_CONTAINERS, _OPAQUE, _SPARSE = {1, 2, 3, 16}, 17, 5
_PIECE = 2**12
_HDF5_ERRORS = (OSError, LookupError, TypeError, ValueError, RuntimeError)


def recognises(file: Opening) -> bool:
    ending = file.raw[_HEADER_BYTES - 4 : _HEADER_BYTES]
    return ending in (*_VERSION_5, _VERSION_7_3) or _VERSION_4.match(file.raw) is not None


def read(source: Source, intake: Intake) -> Reading:
    with source.open() as stream:
        header = stream.read(_HEADER_BYTES)
        if header.endswith(_VERSION_7_3):
            h5py = require("h5py", "matlab")
            with blaming("the MATLAB file"):
                file = h5py.File(stream, "r")
            with file, blaming("the MATLAB file", _HDF5_ERRORS):
                return _read_variables(dict(_in_hdf5(file, "", source.size)), intake)
        with blaming("the MATLAB file"), warnings.catch_warnings():
            from scipy.io import loadmat

            warnings.simplefilter("ignore")
            rest, old = stream.read(), header[-4:] not in _VERSION_5
            content = io.BytesIO(header + rest) if old else _checked(header, rest, source.size)
            del rest
            variables = dict(_flattened(loadmat(content), ""))
    return _read_variables(variables, intake)


def _read_variables(variables: dict[str, Any], intake: Intake) -> Reading:
    """Each variable is a matrix, a list of text, or None for an object."""
    shapes = {key: value.shape for key, value in variables.items() if hasattr(value, "shape")}
    objects = (
        "Objects such as tables, graphs and strings cannot be read: save table2array(T), "
        "adjacency(G, 'weighted') or cellstr(S) instead."
    )
    if any(value is None for value in variables.values()):
        intake.warn(f"Part of this MATLAB file was skipped. {objects}")
    if not any(prod(shape) > 1 for shape in shapes.values()):
        raise InputError(f"this MATLAB file holds no numeric array. {objects}")
    edges = intake.options.asked_layout == "edges"
    key = intake.choose_member("square array", _usable(shapes, edges), list(shapes))
    matrix = variables[key]
    sparse = scipy.sparse.issparse(matrix)
    n = matrix.shape[0]
    if matrix.ndim == 3:  # MATLAB stacks matrices along the last axis.
        matrix = np.moveaxis(matrix, 2, 0)
    elif min(matrix.shape) == 1 and not sparse and not edges:  # As from pdist.
        matrix, n = np.ravel(matrix), condensed_vertices(matrix.size)
    elif is_stack_of_vectors(matrix.shape):
        n = condensed_vertices(matrix.shape[1])
    names = _names(variables, n)
    if sparse:
        check_vertices(max(matrix.shape))
        with blaming("the sparse matrix"):
            matrix = matrix.tocsc()
            matrix.check_format()
        return read_sparse(matrix, intake, names)
    if not isinstance(matrix, np.ndarray):  # Still on disk, where MATLAB's columns are rows.
        if not edges:
            return read_blocks(lambda u, v: matrix[as_slice(v), as_slice(u)].T, n, intake, names)
        matrix = matrix[()].T
    if edges:
        return read_ndarray(matrix, intake)
    return read_array(matrix, intake, names)


def _usable(shapes: dict[str, tuple[int, ...]], edges: bool) -> list[str]:
    """Return the variables whose shape is the likeliest to hold the measurements."""
    tables = [key for key, shape in shapes.items() if min(shape) > 1]
    square = [key for key in tables if shapes[key][0] == shapes[key][1] and not edges]
    vectors = [k for k, s in shapes.items() if 1 < max(s) == prod(s) and condensed_vertices(max(s))]
    return square or (tables if edges else vectors or tables)


def _names(variables: dict[str, Any], n: int | None) -> list[str] | None:
    """Return the text that gives each vertex a name of its own, if it is clear which that is."""
    fitting = {
        key: texts
        for key, texts in variables.items()
        if isinstance(texts, list) and len(texts) == len(set(texts) - {""}) == n
    }
    usual = [key for key in fitting if key.lower().endswith(NAME_KEYS)]
    keys = usual or list(fitting)
    return fitting[keys[0]] if len(keys) == 1 else None


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield matrices and lists of text, and those inside structures, such as `Problem.A`."""
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
            yield prefix + name, None  # Its numbers only say where MATLAB keeps the object.
        elif value.dtype.names and value.size == 1:
            fields = {key: value.flat[0][key] for key in value.dtype.names}
            yield from _flattened(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "biufc":
            yield prefix + name, value
        elif value.dtype.kind == "U":
            yield prefix + name, [text.rstrip() for text in value.ravel().tolist()]
        elif value.dtype.kind == "O" and all(_is_text(cell) for cell in value.flat):
            yield prefix + name, [str(cell.item()) for cell in value.ravel("F")]
        elif value.dtype.kind == "O":
            cells = enumerate(value.ravel("F"), 1)
            yield from _flattened({f"{name}{{{at}}}": cell for at, cell in cells}, prefix)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size == 1


def _checked(header: bytes, body: bytes, packed: int) -> io.BytesIO:
    """Return the file unpacked. SciPy can crash on false sizes and codes, or on deep nesting."""
    order, content = _VERSION_5[header[-4:]], io.BytesIO()
    content.write(header)
    for code, data in _elements(memoryview(body), order):
        if code == _COMPRESSED:
            inflater, element = zlib.decompressobj(), bytearray()
            for at in range(0, len(data), _PIECE):
                element += inflater.decompress(data[at : at + _PIECE])
                check_unpacked(content.tell() + len(element), packed)
            if not inflater.eof:
                raise ValueError("a compressed variable is cut short")
            ((code, data),) = _elements(memoryview(element), order)
        if code != _VARIABLE:
            raise ValueError("an element is not a variable")
        _check_variable(data, order, 1)
        content.write(struct.pack(f"{order}II", code, len(data)))
        content.write(data)
    content.seek(0)
    return content


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        code, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + (size if code == _COMPRESSED else -(-size // 8) * 8)
        if code >> 16:  # Up to four bytes share the room of their tag.
            code, size, start, step = code & 0xFFFF, code >> 16, at + 4, 8
        if start + size > min(len(data), at + step):
            raise ValueError("a variable is cut short")
        yield code, data[start : start + size]
        at += step


def _check_variable(data: memoryview, order: str, depth: int) -> None:
    check_nesting(depth)
    if not (parts := list(_elements(data, order))):
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, inner = flags & 0xFF, [part for code, part in parts if code == _VARIABLE]
    sound = len(parts[0][1]) == 8 and all(code in _PLAIN or code == _VARIABLE for code, _ in parts)
    if kind != _OPAQUE:
        size = prod(np.frombuffer(parts[1][1], f"{order}u4").tolist())
        # After the flags, the shape and the name come any indices, and the real and complex parts.
        due = 4 + 2 * (kind == _SPARSE) + bool(flags & 0x800)
        sound &= kind in _CONTAINERS or (len(parts) >= due and not inner)
        sound &= len(parts[1][1]) >= 8 and (kind == _SPARSE or size <= len(data))
    if not sound:
        raise ValueError("a variable is damaged")
    for variable in inner:
        _check_variable(variable, order, depth + 1)


def _in_hdf5(group: Any, prefix: str, packed: int) -> Iterator[tuple[str, Any]]:
    """Like `_flattened`. A square stays on disk, where it is transposed."""
    import h5py

    check_nesting(prefix.count("."))
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node, key = group[name], prefix + name
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        stored = list(node.values()) if "MATLAB_sparse" in node.attrs else [node]
        for dataset in (each for each in stored if isinstance(each, h5py.Dataset)):
            check_unpacked(dataset.nbytes, packed)
            if dataset.external or dataset.is_virtual:
                raise ValueError(f"{key} is kept in another file")
        if "MATLAB_object_decode" in node.attrs:
            yield key, None
        elif "MATLAB_sparse" in node.attrs:
            parts: list[Any] = [node[x][:] if x in node else [] for x in ("data", "ir", "jc")]
            shape = int(node.attrs["MATLAB_sparse"]), len(parts[2]) - 1
            yield key, scipy.sparse.csc_array(tuple(parts), shape)
        elif isinstance(node, h5py.Group):
            yield from _in_hdf5(node, f"{key}.", packed)
        elif "MATLAB_empty" in node.attrs:
            continue
        elif kind == "char":
            yield key, _texts(node)
        elif kind == "cell":
            cells = [group.file[reference] for reference in node[()].flat]
            if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
                check_unpacked(sum(cell.nbytes for cell in cells), packed)
                yield key, ["".join(_texts(cell)) for cell in cells]
        elif node.ndim > 1 and node.dtype.kind in "biuf":
            yield key, node if node.shape == node.shape[:1] * 2 else node[()].T


def _texts(dataset: Any) -> list[str]:
    rows = [] if "MATLAB_empty" in dataset.attrs else dataset[()].T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]
