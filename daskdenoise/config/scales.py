"""The paper's inputs, and the formulas that follow from them. Logarithms are natural."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Self, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.config.settings import MIN_VERTICES, check_positive, check_whole

Phi: TypeAlias = float | Callable[[float], float]
# The least K* that the three-block theorem names. Its proof needs `Constants.proof_k_star`.
LEAST_K_STAR = 3.0
# Fewer probes cannot hold the polish's smallest model, whatever the formula allows.
LEAST_PROBES = 256


@dataclass(frozen=True)
class Bounds:
    """The paper's constants. With any but `n1`, sizes and thresholds follow its formulas.

    The formulas need `r` and `phi` too. A known link supplies `L`, `ell`, `M` and `window`.

    Parameters
    ----------
    L, ell
        The link's largest and smallest slope inside the window, in absolute value.
    M
        The largest absolute value of the link.
    window
        The distance up to which the slopes hold (r_p).
    Lambda
        The factor on ``log n`` in the working sizes; 1 by default.
    K_star
        The ratio between successive scales; 3 by default.
    A
        Refinement keeps averages above ``p(0) - A r``; by default the least the paper allows.
    n1
        The most vertices that a search may work on.
    """

    L: float | None = None
    ell: float | None = None
    M: float | None = None
    window: float | None = None
    Lambda: float | None = None
    K_star: float | None = None
    A: float | None = None
    n1: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                check_positive(field.name, value)
        if self.n1 is not None:
            check_whole("n1", self.n1, 4)
        for name, value in (("Lambda", self.Lambda), ("K_star", self.K_star)):
            if value is not None and value < 1:
                raise InputError(f"{name} is {value!r}. Give 1 or more.")
        if self.L and self.ell and self.ell > self.L:
            raise InputError(f"the least slope ell={self.ell:g} exceeds L={self.L:g}. Swap them.")

    @property
    def formulas(self) -> bool:
        """Whether these bounds ask for the paper's formulas."""
        return replace(self, n1=None) != Bounds()


@dataclass(frozen=True)
class Constants:
    """`Bounds` with nothing left open."""

    L: float
    ell: float
    M: float
    window: float
    Lambda: float
    K_star: float
    A: float

    @classmethod
    def of(cls, bounds: Bounds, link: Link | None) -> Self:
        known = {name: getattr(bounds, name) for name in ("L", "ell", "M", "window")}
        if link is not None:
            reach = bounds.window or float(link.distances[-1])
            slopes = np.abs(np.diff(link.values) / np.diff(link.distances))
            slopes = slopes[link.distances[:-1] < reach]
            measured = slopes.max(), slopes.min(), np.abs(link.values).max(), reach
            known = {k: v or float(m) for (k, v), m in zip(known.items(), measured, strict=True)}
        if lacking := [name for name, value in known.items() if not value]:
            raise InputError(
                f"the paper's formulas need {', '.join(lacking)}. Add to the bounds, or give a "
                "link that is nowhere flat inside its window."
            )
        return cls(
            **known,
            Lambda=bounds.Lambda or 1.0,
            K_star=bounds.K_star or LEAST_K_STAR,
            A=bounds.A or _least_a(known["L"], known["ell"], known["M"]),
        )

    @property
    def proof_k_star(self) -> float:
        """A floor on the proof's K*: twice the larger of its two explicit bounds on K."""
        least_a = _least_a(self.L, self.ell, self.M)
        return 2 * max(48 * self.L / self.ell, 1 + 2 * (least_a + 2) / self.ell)

    @property
    def proof_scale(self) -> float:
        """The largest r that condition E0 allows with the proof's K*."""
        return min(1.0, self.window) / self.proof_k_star**3

    def search_scale(self, r: float, route: str) -> float:
        """Return rho: the local route must search at the square of its target."""
        return r / self.K_star if route == "oracle" else (r / self.K_star) ** 2


def _least_a(steepest: float, flattest: float, largest: float) -> float:
    """The least A that separates link averages on both routes."""
    return max(2 * (steepest + largest) + 2, steepest + steepest / flattest + 2)


@dataclass(frozen=True)
class PowerPhi:
    """``phi(r) = r ** dimension``, as for a space of diameter about 1."""

    dimension: float

    def __post_init__(self) -> None:
        check_positive("dimension", self.dimension)

    def __call__(self, r: float) -> float:
        return min(1.0, r) ** self.dimension


def ball_mass(phi: Phi, r: float) -> float:
    """Return phi(r). A number holds at every scale, as the smallest block's mass does."""
    mass = phi(r) if callable(phi) else phi
    if not (isinstance(mass, Real) and 0 <= float(mass) < math.inf):
        raise InputError(f"phi({r:g}) is {mass!r}. Give a function with values from 0 to 1.")
    return min(1.0, float(mass))


def information(n: float, sparsity: float, phi: Phi, r: float) -> float:
    """Return ``s n phi(r) r^2 / log n``; the scale r can be recovered only above about 1."""
    return sparsity * n * ball_mass(phi, r) * r**2 / math.log(n)


def finest_scale(n: float, sparsity: float, phi: Phi) -> float:
    """Return the least r with ``s n phi(r) r^2 >= log n``, or infinity.

    >>> round(finest_scale(10_000, 1.0, PowerPhi(2)), 3)
    0.174
    """
    low = high = math.sqrt(math.log(n) / (sparsity * n))  # Since phi is at most 1.
    for _ in range(64):
        if information(n, sparsity, phi, high) >= 1:
            break
        low, high = high, 2 * high
    else:
        return math.inf
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if information(n, sparsity, phi, middle) >= 1 else (middle, high)
    return high


def least_size(rate: float) -> float:
    """Return the least N, 3 or more, with ``N * rate >= log N``."""
    if rate < 1e-300:
        return math.inf
    size = 3.0
    while size * rate < math.log(size) * (1 - 1e-12):
        size = max(size + 1, float(math.ceil(math.log(size) / rate)))
    return size


def probes_for(
    r: float,
    n: int,
    phi: Phi | None = None,
    sparsity: float | None = None,
    bounds: Bounds | None = None,
) -> int:
    """Return how many vertices each must be compared with: ``Lambda log n / (s phi(r) r^2)``.

    `r` is in diameters. Without `phi` the space is taken to be a curve.
    """
    factor = (bounds and bounds.Lambda) or 1.0
    supply = information(n, sparsity or 1.0, PowerPhi(1) if phi is None else phi, r) / factor
    wanted = math.ceil(n / supply) if supply > 1 else n
    return max(min(n, max(wanted, LEAST_PROBES)), MIN_VERTICES)
