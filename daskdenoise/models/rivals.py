"""Other fits that the data would allow. A pair on which they disagree is weakly pinned down."""

from collections.abc import Callable

import numpy as np

from daskdenoise.config.records import record, stored
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.model import Model

MOST_FOLDS = 3
MOST_CANDIDATES = 4
LEAST_WEIGHT = 0.05
# A candidate's weight falls by e for each such multiple of the answer's variance that it adds.
TOLERANCE = 1.5


@record
class Contender:
    """A candidate's model of one fold. Its held-out squared error is larger by `excess`."""

    model: Model
    excess: float


@stored("rivals")
class Rivals:
    """Their disagreement is the sum of ``weight * (its distance - the answer's)^2``."""

    models: list[Model]
    weights: list[float]

    def disagreement(
        self, estimate: Estimate, rows: np.ndarray, cols: np.ndarray, fitted: np.ndarray
    ) -> np.ndarray:
        total = np.zeros(fitted.shape)
        for model, weight in zip(self.models, self.weights, strict=True):
            own = estimate.stretch * estimate.invert(model.closeness(rows, cols))
            total += weight * (own - fitted) ** 2
        return total


def rivals_of(
    estimate: Estimate,
    folds: list[Model],
    contenders: list[Contender],
    variance: float,
    refit: Callable[[Model], Model],
) -> Rivals | None:
    """Return the winner's fits of some `folds`, and the near ties. Each kind has weight 1 in all.

    `variance` is that of the answer's means. Beyond a chain's reach, only a geometry has a say.
    The ties that are kept go through `refit`.
    """

    def able(model: Model) -> bool:
        return model.effects == "none" and (estimate.chain is None or model.geometry is not None)

    folds = list(filter(able, folds))[:MOST_FOLDS]
    ties = sorted((one for one in contenders if able(one.model)), key=lambda one: one.excess)
    odds = np.exp(
        -np.array([one.excess for one in ties[:MOST_CANDIDATES]]) / (TOLERANCE * variance + 1e-300)
    )
    kept = odds[odds > LEAST_WEIGHT * max(odds.sum(), 1)]
    weights = [1 / len(folds) for _ in folds] + (kept / max(kept.sum(), 1)).tolist()
    models = folds + [refit(one.model) for one in ties[: len(kept)]]
    return Rivals(models, weights) if weights else None
