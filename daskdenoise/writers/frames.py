"""A result as a pandas DataFrame."""

from typing import Any

import numpy as np

from daskdenoise.config.extras import require
from daskdenoise.config.settings import check_choice
from daskdenoise.writers import content
from daskdenoise.writers.content import MATRICES, TABLES, VERTEX_COLUMNS, Exportable


def to_pandas(result: Exportable, request: content.Request) -> Any:
    """Return a labelled matrix, a table indexed by vertex, or a list of pairs."""
    what = request.what
    check_choice("what", what, (*MATRICES, *TABLES))
    request.check()
    pandas = require("pandas", "pandas")
    names = pandas.Index(result.labels)
    if what in MATRICES:
        axes = names.rename("source"), names.rename("target")
        return pandas.DataFrame(getattr(result, what)(), *axes, copy=False)

    def column(name: str, values: np.ndarray) -> Any:
        if np.ma.isMaskedArray(values):
            return pandas.arrays.IntegerArray(np.ma.getdata(values), np.ma.getmaskarray(values))
        return names[values] if name in VERTEX_COLUMNS else values

    pieces = [
        pandas.DataFrame({name: column(name, values) for name, values in table.items()})
        for table in content.tables(result, request).rows
    ]
    frame = pandas.concat(pieces, ignore_index=True)
    return frame.set_index("vertex") if "vertex" in frame else frame
