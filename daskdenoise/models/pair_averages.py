"""The model of a run without the polish. It enters no contest."""

from typing import ClassVar

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.metric.mixing import hard_weights, reported
from daskdenoise.models.mixture.centres import fill_unreported
from daskdenoise.models.mixture.model import HARD, Member


@stored("pair_averages", kind_of_effects="effects")
class PairAverages(Member):
    """The paper's own answer: hard clusters, and the average of the pairs between each two."""

    family: ClassVar[str] = "pair averages"

    @property
    def groups(self) -> None:
        return None


def from_totals(totals: np.ndarray, home: np.ndarray, sign: float) -> PairAverages:
    """`totals` holds the sum and the number of the pairs between each two clusters."""
    sums, counts = totals + totals.transpose(0, 2, 1)
    measured = counts > 0.5
    centres = sums / np.maximum(counts, 1)
    # A cluster of one vertex has no pair inside; it is as close to itself as any pair is.
    closest = sign * np.max(sign * centres[measured], initial=-np.inf) if measured.any() else 0
    np.fill_diagonal(centres, np.where(np.diag(measured), np.diag(centres), closest))
    known = reported(counts / 2) & measured | np.eye(len(counts), dtype=bool)
    if not known.all():
        centres = fill_unreported(centres, known, sign)
    n = len(home)
    weights = hard_weights(home, len(centres))
    return PairAverages(weights, centres, np.ones(n), np.zeros(n), HARD)
