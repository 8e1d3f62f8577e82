"""A finished run, and what can be made of it. Methods import what a run itself does not need."""

import os
import warnings
from contextlib import closing
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from daskdenoise.config.errors import DataWarning
from daskdenoise.config.settings import check_whole
from daskdenoise.fit.stored import read_result, write_result
from daskdenoise.queries.blocks import of_pairs
from daskdenoise.queries.drawings import Coordinates, Newick, cautions
from daskdenoise.queries.run_queries import Queries
from daskdenoise.queries.vertex_table import vertex_table
from daskdenoise.report.verdict import judge
from daskdenoise.store.output import Output, locate_output, result_url

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

if TYPE_CHECKING:
    from daskdenoise.queries.advice.experiment import Experiment


class Result(Queries):
    """Denoised distances, worked out on request. `denoise` and `open` return one.

    A vertex is given by its name, as text, or by its position in `labels`, as a whole number.
    `rows` and `cols` take one vertex, a list, a slice, a boolean mask, or None for all. Every
    matrix is exactly symmetric.

    Examples
    --------
    Thirty posts along a road, with each distance measured to about 0.2 km. The examples of the
    methods use this result.

    >>> import daskdenoise as dd, numpy as np, pandas as pd
    >>> km, names = np.arange(30), [f"km{at}" for at in range(30)]
    >>> noise = np.triu(np.random.default_rng(0).normal(0, 0.2, (30, 30)), 1)
    >>> table = pd.DataFrame(abs(km[:, None] - km) + noise + noise.T, names, names)
    >>> result = dd.denoise(table, kind="distance")
    >>> result.n
    30
    """

    @property
    def report(self) -> dict[str, Any]:
        """The verdict, what was read and chosen, the fit, warnings and timings, as plain data."""
        return super().report | {"verdict": self._verdict}

    @cached_property
    def _verdict(self) -> str:
        return str(judge(self))

    def check(self, data: Any, **reading: Any) -> dict[str, Any]:
        """Score the result on measurements that you held back from it.

        Parameters
        ----------
        data, **reading
            As for `denoise`, but only the pairs that are listed count. Vertices are matched by
            name; a matrix without names follows `labels`.

        Returns
        -------
        dict
            It prints as sentences. 'new' scores the pairs that the fit has not seen, and 'seen'
            the others: their number of `pairs`; the `rmse`, `median_error` and `bias` of
            `expected`; their `coverage` by 90% intervals that allow for a measurement's noise,
            and their `coverage_if_exact`, by the standard errors alone. 'unknown' lists names
            that the result lacks, and 'unscored' counts pairs that are censored or have no answer.

        Examples
        --------
        >>> again = result.to_pandas("measured").iloc[:10, :10]
        >>> found = result.check(again.rename(index={"km0": "bridge"}, columns={"km0": "bridge"}))
        >>> found["new"]["pairs"], found["seen"]["pairs"], found["unknown"]
        (0, 36, ['bridge'])
        """
        from daskdenoise.queries.check import check  # Opening a result must not wait for Dask.

        found, texts = check(self, data, reading)
        _warn(texts)
        return found

    def next_pairs(self, count: int, aim: str = "all") -> tuple[np.ndarray, np.ndarray]:
        """Return the `count` pairs to measure next, best first, as two arrays of positions.

        Each pair is the one that most lowers ``sum(w * stderr^2)`` over all pairs, given that those
        before it are measured. Pairs that join separate parts come first, and suspect values are
        measured again. In a design with two sides, clients are paired only with servers.
        ``to_pandas("next_pairs", count=count)`` adds the names and the reasons.

        Parameters
        ----------
        count
            The pairs are distinct, and a shorter list is the start of a longer one.
        aim
            'all' has ``w = 1``. With 'near', `w` is large where a pair may or may not be among a
            vertex's nearest one, three or ten.

        Examples
        --------
        >>> table = result.to_pandas("measured")
        >>> table.iloc[7, 10:] = table.iloc[10:, 7] = np.nan
        >>> rows, cols = dd.denoise(table, kind="distance").next_pairs(3)
        >>> rows.tolist(), bool((cols >= 10).all())
        ([7, 7, 7], True)
        """
        from daskdenoise.queries.advice.plan import advise

        check_whole("count", count, 1)
        advice = advise(self._answer, self._experiment, count, aim)
        _warn(advice.warnings)
        return advice.rows, advice.cols

    @cached_property
    def _experiment(self) -> "Experiment":
        from daskdenoise.queries.advice.experiment import Experiment

        return Experiment(self._contents)

    def coordinates(self, dimensions: int = 2, align: Any = None) -> Coordinates:
        """Return points, n x `dimensions`, whose straight-line distances are close to the result's.

        The array's `distortion` is the root mean square error of those distances, as a share of
        their own root mean square. Over 0.15 earns a `DataWarning`, as do parts that nothing
        joins, which are set side by side. A vertex with no measurement gets NaN. Bins with names
        such as chr1:0-10000 stay near their neighbours on the chromosome.

        Parameters
        ----------
        dimensions
            Up to 100.
        align
            Turn, mirror, shift and scale the points onto the known positions of at least
            ``dimensions + 1`` vertices: a DataFrame or dict keyed by name, a file of names and
            coordinates, or an n x `dimensions` array with rows of NaN. Or onto the map of another
            result, or of the one stored at this path. The array's `misfit` is then the root mean
            square gap to those positions, as a share of their spread; over 0.15 earns a warning.
            Each part is moved by itself, and gets NaN if its own known positions do not fix it.

        Examples
        --------
        >>> points = result.coordinates(1)
        >>> points.shape, points.distortion < 0.01
        ((30, 1), True)
        >>> miles = result.coordinates(1, align={"km0": 100, "km8": 105, "km16": 110})
        >>> round(miles[24, 0]), miles.misfit < 0.02
        (115, True)
        """
        from daskdenoise.queries.coordinates import coordinates

        check_whole("dimensions", dimensions, 1)
        points, parts = coordinates(self._answer, np.arange(self.n), dimensions, self.labels)
        if align is not None:
            # Opening a result must not wait for the readers.
            from daskdenoise.queries.procrustes import align_parts, known_positions
            from daskdenoise.readers.results import is_result

            align = open(align) if is_result(align) and not isinstance(align, Result) else align
            known = known_positions(align, self.labels, dimensions)
            _warn(align_parts(points, self._answer, known))
            parts = parts if known.frame.any() else 1  # Known positions give the gaps a meaning.
        _warn(cautions("the coordinates", points.distortion, parts=parts))
        return points

    def tree(self) -> Newick:
        """Return, as Newick text, an unrooted tree whose path lengths are close to the distances.

        Names are quoted only where they must be. The text's `distortion` and its warnings are as
        for `coordinates`. Vertices with no measurement are left out. Over 3,000 vertices are
        refused, unless the run has fitted a tree itself, as it does with ``space="tree"``.

        With replicates, each fork is labelled with its branch's support, in percent. Without them
        there is none, since one table cannot show how its distances err together. The text's
        `note` says which holds, and why.

        Examples
        --------
        >>> tree = result.tree()
        >>> "km3:" in tree, tree.distortion < 0.01
        (True, True)
        """
        from daskdenoise.queries.newick import newick

        tree, texts = newick(self._contents)
        _warn(texts)
        return tree

    def to_pandas(
        self,
        what: str = "distances",
        k: int | None = None,
        dimensions: int | None = None,
        count: int | None = None,
        aim: str | None = None,
        align: Any = None,
        among: Any = None,
    ) -> "pandas.DataFrame":
        """Return a DataFrame labelled with the vertex names. The arguments are those of `export`.

        Examples
        --------
        >>> round(result.to_pandas().loc["km3", "km20"])
        17
        >>> list(result.to_pandas("neighbours", k=3))
        ['source', 'target', 'rank', 'distance']
        >>> list(result.to_pandas("vertices"))
        ['pairs', 'noise', 'stderr', 'cluster', 'doubted']
        """
        from daskdenoise import writers

        return writers.to_pandas(
            self, writers.Request(what, k, dimensions, count, aim, align, among)
        )

    def export(
        self,
        path: str | os.PathLike[str],
        what: str | None = None,
        k: int | None = None,
        overwrite: bool = False,
        dimensions: int | None = None,
        count: int | None = None,
        aim: str | None = None,
        align: Any = None,
        among: Any = None,
    ) -> float | None:
        """Stream part of the result to a file that other programs open.

        Parameters
        ----------
        path
            Its ending chooses the format: .csv, .tsv, .parquet, .npy, .zarr, or .nwk for the tree.
            Vertices with names such as chr1:0-10000 can also go to .cool and .bedpe.
        what
            A matrix: 'distances', 'stderr', 'expected' or 'measured'. A table: 'neighbours',
            'vertices', 'clusters', 'suspects', 'next_pairs' or 'coordinates'. Or 'tree'.
            The default is 'distances', but 'expected' for similarities in a .cool file.
        k, dimensions
            The number of neighbours (10), or of coordinates (2).
        overwrite
            Replace an existing file, once the new one is complete.
        count, aim
            As for `next_pairs`; 100 pairs unless given.
        align, among
            As for `coordinates`, and as for `neighbours`.

        Returns
        -------
        float or None
            The distortion of coordinates or of a tree.

        Examples
        --------
        >>> result.export("nearest.csv", "neighbours", k=3)
        """
        from daskdenoise import writers

        _, drawing = writers.export(
            self, path, what, k, overwrite, dimensions, count, aim, align, among
        )
        return None if drawing is None else float(drawing.distortion)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Store the whole result at a path or URL, as `out` does in `denoise`.

        Examples
        --------
        >>> result.save("road.zarr")
        >>> dd.open("road.zarr").labels[:2]
        ['km0', 'km1']
        """
        with closing(Output(locate_output(path), None, overwrite)) as output:
            output.begin({"command": "save"})  # Refuses to discard another run's unfinished work.
            try:
                output.publish(partial(write_result, contents=self._contents))
            finally:
                output.discard_work()

    def plot(self, what: str = "matrices") -> "Figure":
        """Return a Matplotlib figure: 'matrices', 'link', 'map', 'fit' or 'timings'.

        Examples
        --------
        >>> result.plot("map").savefig("map.png")
        """
        from daskdenoise.report.plots import plot  # Matplotlib is slow to load.

        return plot(self, what)

    def to_html(self, vertices: "str | os.PathLike[str] | pandas.DataFrame | None" = None) -> str:
        """Return the report as one self-contained page, to be written as UTF-8.

        `vertices` is a table of names to show on the map, and of columns to colour it by: a CSV,
        TSV or Parquet file with the vertex names first, or a DataFrame indexed by them.

        Examples
        --------
        >>> "Can I trust this?" in result.to_html()
        True
        """
        from daskdenoise.report.page import page

        if vertices is None:
            return page(self)
        from daskdenoise.readers.attributes import read_attributes

        table = read_attributes(vertices, self.labels, "vertices")
        _warn(table.warnings)
        return page(self, table)

    @property
    def _similarity(self) -> bool:
        return self._answer.observation.sign > 0

    def _vertex_table(self) -> dict[str, np.ndarray]:
        return vertex_table(self._answer, self._contents.measurements)

    def _next_pairs_table(self, count: int | None, aim: str) -> dict[str, np.ndarray]:
        from daskdenoise.queries.advice.plan import advise

        rows, cols, reasons, texts = advise(self._answer, self._experiment, count, aim)
        _warn(texts)
        queries = {"distance": self.distances, "stderr": self.stderr, "measured": self.measured}
        numbers = {name: of_pairs(query, rows, cols) for name, query in queries.items()}
        return {"source": rows, "target": cols, "reason": reasons, **numbers}

    def __str__(self) -> str:
        alerts = (f"WARNING: {text}" for text in self._contents.report["warnings"])
        return "\n".join([repr(self), self._verdict, *alerts])

    def _repr_html_(self) -> str:
        from daskdenoise.report.page import card

        return card(self)

    def __repr__(self) -> str:
        report = self._contents.report
        count = len(report["warnings"])
        return (
            f"<Result: {self.n:,} vertices, {report['choices']['clusters']:,} clusters, "
            f"{count} warning{'s' * (count != 1)}>"
        )


def _warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, DataWarning, stacklevel=3)


def open(path: str | os.PathLike[str]) -> Result:
    """Return the result that a run stored at `path`."""
    return Result(read_result(result_url(path)))
