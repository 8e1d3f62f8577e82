"""The one way in: a path, a URL or an object."""

import os
from typing import Any

from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.objects import read_object
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.paths import read_path
from daskdenoise.store.arrays import locate


def read(
    data: Any, url: str, options: ReadOptions, similarity: bool, thinned: bool = False
) -> Reading:
    """Store `data` as a graph under `url`, unless it is a Zarr array that can stay where it is.

    `similarity` says that larger is closer, and `thinned` that unmeasured pairs are stored as
    zeros. They choose the defaults for absent and repeated pairs.
    """
    intake = Intake(url, options, similarity, thinned)
    if isinstance(data, str | os.PathLike):
        return read_path(locate(data), intake)
    return read_object(data, intake)
