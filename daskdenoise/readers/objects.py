"""Objects in memory."""

from typing import Any

from daskdenoise.readers.dense import read_array
from daskdenoise.readers.intake import Intake, Reading


def read_ndarray(array: Any, intake: Intake, names: list[str] | None = None) -> Reading:
    return read_array(array, intake, names)
