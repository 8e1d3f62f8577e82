"""Choosing the reader for an object in memory, without importing the library it came from."""

import sys
from typing import Any

import numpy as np
import scipy.sparse
import zarr

from daskdenoise.config.errors import InputError
from daskdenoise.readers.arrays import is_stack_of_vectors, read_array
from daskdenoise.readers.dense import check_square
from daskdenoise.readers.frames import read_frame, read_labelled, read_ndarray
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.names import DifferentLabels, as_names, match_columns
from daskdenoise.readers.networks import read_network
from daskdenoise.readers.sparse import read_sparse
from daskdenoise.readers.zarr_arrays import location_of, read_zarr


def read_object(data: Any, intake: Intake) -> Reading:
    intake.summary["format"] = _type_of(data)
    if isinstance(data, np.ndarray):
        return read_ndarray(np.asarray(data) if isinstance(data, np.matrix) else data, intake)
    if scipy.sparse.issparse(data):
        return read_sparse(data, intake)
    if isinstance(data, zarr.Array | zarr.Group):
        return read_zarr(data, intake, location_of(data))
    if _is(data, "pandas", "DataFrame") or _is(data, "pandas", "Series"):
        return read_frame(data, intake)
    if _is(data, "xarray", "DataArray") or _is(data, "xarray", "Dataset"):
        return _read_xarray(data, intake)
    if hasattr(data, "redundant_form") and hasattr(data, "ids"):  # scikit-bio's matrices.
        return read_array(data.redundant_form(), intake, as_names(data.ids))
    if _is(data, "networkx", "Graph"):
        return read_network(data, intake)
    if _is(data, "dask.array", "Array"):
        return read_array(data[...].compute_chunk_sizes() if np.isnan(data.size) else data, intake)
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):  # Arrow and Polars tables.
        return read_frame(data.to_pandas(), intake)
    if isinstance(getattr(data, "dtype", None), np.dtype) and hasattr(data, "__getitem__"):
        return read_array(data, intake)  # Such as an HDF5 dataset, read tile by tile.
    return read_ndarray(_as_array(data), intake)


def _type_of(data: Any) -> str:
    library = type(data).__module__.partition(".")[0]
    return f"{library} {type(data).__name__}".removeprefix("builtins ")


def _is(data: Any, module: str, name: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _as_array(data: Any) -> np.ndarray:
    if isinstance(data, list | tuple):
        # As objects, so that names and values side by side are not all turned into text.
        array = np.array(data, object) if _is_rectangular(data) else None
        if array is None:
            raise InputError(
                "the rows differ in length, so they are not square. Pad them with NaN."
            )
        return array
    if hasattr(data, "__array__") and not hasattr(data, "compute"):
        return np.asarray(data)
    raise InputError(
        f"a {_type_of(data)} cannot be read. Give a path, or a NumPy, SciPy sparse, pandas, "
        "xarray, Dask or Zarr array, or a NetworkX graph."
    )


def _is_rectangular(rows: Any) -> bool:
    lengths = {np.shape(np.array(row, object)) for row in rows}
    return len(lengths) <= 1


def _read_xarray(data: Any, intake: Intake) -> Reading:
    if hasattr(data, "data_vars"):
        arrays = {str(key): array for key, array in data.data_vars.items()}
        square = [key for key, a in arrays.items() if a.ndim == 2 and len(set(a.shape)) == 1]
        data = arrays[intake.choose_member("square array", square, list(arrays))]
    axes = data.dims[-2:]
    if data.ndim == 1 or (is_stack_of_vectors(data.shape) and axes[1] not in data.indexes):
        return read_array(data.data, intake)
    if data.ndim != 3 and not (data.ndim == 2 and all(axis in data.indexes for axis in axes)):
        check_square(data.shape)
    rows, columns = (as_names(data.indexes[d]) if d in data.indexes else None for d in axes)
    try:
        names, order = match_columns(rows, columns, intake)
    except DifferentLabels:
        if data.ndim == 3:
            raise
        return read_labelled(data.to_pandas(), intake)
    return read_array(data.variable, intake, names, order)
