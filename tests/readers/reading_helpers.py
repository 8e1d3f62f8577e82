"""Reading an input and getting back, in full, the graph that the pipeline would see."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from daskdenoise.graph.directions import Directions, merge
from daskdenoise.graph.tiles import SIDES
from daskdenoise.readers import ReadOptions, read


@dataclass
class Seen:
    values: np.ndarray
    names: list
    summary: dict
    warnings: list
    graph: object
    weights: np.ndarray
    scatter: np.ndarray
    replicates: list

    def pair(self, a, b):
        return self.values[self.names.index(a), self.names.index(b)]

    def check(self, values, names=None):
        expected = np.array(values, np.float32)
        np.fill_diagonal(expected, np.nan)
        assert self.names == (names or [str(at) for at in range(len(expected))])
        np.testing.assert_allclose(self.values, expected, rtol=1e-6)


def seen(data, similarity=False, thinned=False, **options):
    with TemporaryDirectory() as folder:
        reading = read(data, folder, ReadOptions(**options), similarity, thinned)
        graph = reading.graph
        columns = [[tile.to_dense() for tile in graph.tiles(run)] for run in graph.stripes()]

    def whole(part):
        return np.hstack([np.vstack([part(tile) for tile in tiles]) for tiles in columns])

    def side(name):
        given = name in graph.sides
        return (
            whole(lambda tile: getattr(tile, name)) if given else np.full_like(stored, SIDES[name])
        )

    stored = whole(lambda tile: tile.to_array())
    upper = np.triu_indices(graph.n, 1)
    values = merge(stored, stored.T, Directions.of(stored[upper], stored.T[upper]).one_triangle)
    more = side("weights"), side("scatter"), reading.replicates
    return Seen(values, reading.names(), reading.summary, reading.warnings, graph, *more)


def seen_text(text, **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "input")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return seen(path, **options)


def symmetric(n, seed=0):
    upper = np.triu(np.random.default_rng(seed).uniform(1, 99, (n, n)).round(2), 1)
    return upper + upper.T


def plane(n, seed=0):
    """Distances between random points of a square whose side is 100."""
    return cdist(*[np.random.default_rng(seed).uniform(0, 100, (n, 2))] * 2)


def log_of(values):
    u, v = np.triu_indices(len(values), 1)
    ends = {"source": [f"h{at}" for at in u], "target": [f"h{at}" for at in v]}
    return pd.DataFrame(ends | {"value": values[u, v]})


def cell(value):
    return "" if np.isnan(value) else f"{value:.10g}"


def matrix_rows(values, names):
    return [["", *names]] + [[a, *map(cell, row)] for a, row in zip(names, values, strict=True)]


def edge_rows(values, names):
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    return [[names[u], names[v], cell(values[u, v])] for u, v in pairs]


def as_text(rows, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()
