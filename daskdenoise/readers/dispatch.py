"""Choosing the reader: by an object's type, or by a file's first bytes."""

import os
from typing import Any

import numpy as np
import scipy.sparse
import zarr

from daskdenoise.readers.files import Source, describe_path
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.numpy_files import read_npy
from daskdenoise.readers.objects import read_ndarray
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.sparse import read_sparse
from daskdenoise.readers.zarr_arrays import location_of, read_zarr, read_zarr_folder
from daskdenoise.store.arrays import locate


def read(
    data: Any, url: str, options: ReadOptions, similarity: bool, thinned: bool = False
) -> Reading:
    """Store `data` as a graph under `url`."""
    intake = Intake(url, options, similarity, thinned)
    intake.summary["format"] = type(data).__name__
    if isinstance(data, str | os.PathLike):
        entry = describe_path(locate(data))
        if entry["type"] == "directory":
            return read_zarr_folder(locate(data), intake)
        return read_npy(Source(locate(data), entry["size"], intake), intake)
    if isinstance(data, zarr.Array | zarr.Group):
        return read_zarr(data, intake, location_of(data))
    if scipy.sparse.issparse(data):
        return read_sparse(data, intake)
    return read_ndarray(np.asanyarray(data), intake)
