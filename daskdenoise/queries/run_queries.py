"""The queries about a run as a whole: names, report, link, clusters and measurements."""

import copy
from functools import partial
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.fit.stored import Contents
from daskdenoise.queries.pair_queries import PairQueries
from daskdenoise.store.measurements import measured_block


class Queries(PairQueries):
    """All that a report reads of a result. `Result` adds what draws and writes."""

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents.answer, contents.labels)
        self._contents = contents

    @property
    def labels(self) -> list[str]:
        """The vertex names, in input order."""
        return self._contents.labels

    @property
    def report(self) -> dict[str, Any]:
        """What was read and chosen, how well it fits, warnings and timings, as plain data."""
        return copy.deepcopy(self._contents.report)

    @property
    def link(self) -> Link | None:
        """The link that was given or learnt; None for noisy distances."""
        curve = self._answer.estimate.curve
        window = bool(self._contents.report["settings"]["window"])
        if curve is None:
            return None
        return Link.from_table(
            curve.distances, self._answer.observation.unlogged(curve.values), window
        )

    @property
    def assignment(self) -> np.ndarray:
        """The number of each vertex's cluster; -1 for a vertex with no measurement."""
        return self._answer.home.copy()

    def cluster(self, v: int | str) -> np.ndarray:
        """Return the positions in the cluster of vertex `v`, which holds `v`.

        It is the paper's U_v only for a run with ``polish=False``, or from `extract`. Otherwise it
        is a group, or a small region of the space, of the model that won.

        Examples
        --------
        >>> "km29" in [result.labels[at] for at in result.cluster("km0")]
        False
        """
        if np.ndim(v) or v is None or isinstance(v, slice):
            raise InputError(f"v is {v!r}. Give the name or the position of one vertex.")
        (vertex,) = self._vertices.positions(v, "v")
        home = self._answer.home[vertex]
        members = self._answer.sets[:, [home]].nonzero()[0] if home >= 0 else []
        return np.union1d(members, [vertex]).astype(int)

    def measured(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the measurements that the result holds, and NaN for all other pairs.

        It holds them all up to 25 million pairs, as ``report["input"]["held"]`` says. Beyond, it
        holds the suspects, those that count in a distance, and those that its pictures show.

        Examples
        --------
        >>> result.measured("km3", "km20").round()
        array([[17.]])
        """
        held = self._contents.measurements, self._contents.preview, self._answer.suspects
        return self._block(partial(measured_block, self.n, *held), rows, cols)

    def suspects(self) -> np.ndarray:
        """Return the measurements that the fit believes least, the worst first.

        Returns
        -------
        numpy.ndarray
            Records with the names `source` and `target`, the measured `value`, the fit's
            `estimate` of it, and the `score`: their gap, in standard deviations of the noise.
            Scores from 3 are listed, which ordinary noise reaches in 3 pairs of 1,000.

        Examples
        --------
        >>> table = result.to_pandas("measured")
        >>> table.loc["km3", "km5"] = table.loc["km5", "km3"] = 20
        >>> worst = dd.denoise(table, kind="distance").suspects()[0]
        >>> worst["source"], worst["target"], round(worst["estimate"])
        ('km3', 'km5', 2)
        """
        if (found := self._answer.suspects) is None:
            raise InputError(
                "this result was not searched for suspects: it is from an earlier version, or "
                "from a run without the polish. Run again, with the polish."
            )
        names = np.array(self.labels, object)
        ends = names[np.minimum(found.u, found.v)], names[np.maximum(found.u, found.v)]
        numbers = np.array([found.value, found.estimate, found.score], float)
        kinds = list(zip(("source", "target", "value", "estimate", "score"), "OOddd", strict=True))
        return np.asarray(np.rec.fromarrays([*ends, *numbers], dtype=kinds))
