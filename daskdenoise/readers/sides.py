"""Checks on weights and censoring marks, from a column or from a matrix."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.pooling import Measured

# Names the pair at a flat position, for a message.
Place: TypeAlias = Callable[[int], str]
# Weights are added up and multiplied by squared values, in 32-bit floats.
LIGHTEST, HEAVIEST = 1e-20, 1e20


def weighted(given: Measured, weights: np.ndarray, place: Place) -> Measured:
    """Multiply in the user's weights. A weight of zero makes a pair not measured."""
    measured = ~np.isnan(given.values)
    usable = (weights == 0) | ((weights >= LIGHTEST) & (weights <= HEAVIEST))
    if (bad := np.where(np.isnan(weights), measured, ~usable)).any():
        weight = weights.flat[at := int(bad.argmax())]
        raise InputError(
            f"{place(at)} has {'no weight' if np.isnan(weight) else f'the weight {weight:g}'}. "
            f"Give every measured pair a weight from {LIGHTEST:g} to {HEAVIEST:g}, or 0 to leave "
            "it out."
        )
    used = weights > 0
    product = np.where(used, weights, 1) * (1 if given.weights is None else given.weights)
    return given._replace(values=np.where(used, given.values, np.nan), weights=product)


def censored(given: Measured, marks: np.ndarray, far: int, place: Place) -> Measured:
    """Give the marked pairs the bound `far`. A gap among the marks is no mark."""
    if (bad := ~(np.isnan(marks) | (marks == 0) | (marks == 1))).any():
        raise InputError(
            f"censored is {marks.flat[bad.argmax()]:g} for {place(int(bad.argmax()))}. Give True "
            "(or 1) where a pair is at least as far as its value, and False (or 0) elsewhere."
        )
    bounds = np.where(marks == 1, far, 0 if given.bounds is None else given.bounds)
    return given._replace(bounds=bounds.astype(np.int8))
