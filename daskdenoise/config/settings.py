"""What the user asked of a run, checked once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Curve, Link

MIN_VERTICES = 8
MOST_DIMENSIONS = 64
_PERCENTAGE = re.compile(r"\s*(\d{1,9}\.?\d*|\.\d+)\s*%\s*", re.ASCII)


def check_choice(name: str, value: Any, allowed: tuple[Any, ...]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        raise InputError(f"{name} is {value!r}. Give one of {', '.join(map(repr, allowed))}.")


def check_positive(name: str, value: Any, most: float = np.inf) -> None:
    if not (isinstance(value, Real) and 0 < float(value) <= most and np.isfinite(float(value))):
        limit = "" if most == np.inf else f" and at most {most:g}"
        raise InputError(f"{name} is {value!r}. Give a finite number above 0{limit}.")


def check_whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def check_vertices(n: int) -> None:
    if n < MIN_VERTICES:
        raise InputError(
            f"the input has {n} vertices, too few to tell noise from distance. "
            f"Give at least {MIN_VERTICES}."
        )


@dataclass(frozen=True)
class Settings:
    """The keywords of `denoise` that decide its result."""

    kind: str | None = None
    link: Link | None = None
    seed: int = 0
    polish: bool = True
    search: str = "auto"
    r: float | None = None
    phi: float | Callable[[float], float] | None = None
    bounds: Any = None
    sparsity: float | None = None
    vertex_effects: str | bool | None = "auto"
    probes: int | str | None = None
    space: str = "auto"
    dimensions: int | None = None
    exact: bool | str = "auto"
    noise: float | str | None = None
    budget: int | None = None

    def __post_init__(self) -> None:
        self._check_meaning()
        self._check_noise()
        self._check_space()
        self._check_budget()
        check_whole("seed", self.seed, 0)
        check_choice("polish", self.polish, (True, False))
        check_choice("search", self.search, ("auto", "local", "exhaustive"))
        check_choice(
            "vertex_effects",
            self.vertex_effects,
            ("auto", "multiplicative", "additive", "none", True, False, None),
        )
        if self.r is not None:
            check_positive("r", self.r)
        if self.phi is not None and not callable(self.phi):
            check_positive("phi", self.phi, 1)
        if self.sparsity is not None:
            check_positive("sparsity", self.sparsity, 1)
        if self.probes == "auto" and self.r is None:
            raise InputError("probes='auto' follows from a target scale. Give r, or a number.")
        if self.probes not in (None, "auto"):
            check_whole("probes", self.probes, MIN_VERTICES)
        if not self.polish and (self.probes or self.effects not in ("auto", "none")):
            raise InputError(
                "probes and vertex effects are part of the polish. Drop them, or leave polish on."
            )

    def _check_meaning(self) -> None:
        if self.link is None and self.kind is None:
            raise InputError(
                "neither a kind nor a link was given, so the values have no meaning. Give kind "
                "'distance' if larger is farther, 'similarity' if larger is closer, or a link."
            )
        check_choice("kind", self.kind, ("distance", "similarity", None))
        if self.link is None:
            return
        if not isinstance(self.link, Link):
            raise InputError(
                f"link is a {type(self.link).__name__}. Wrap it: Link(p, diameter=...) "
                "or Link(p, window=...)."
            )
        if self.kind is not None and (self.kind == "distance") != self.link.increasing:
            trend = "rises" if self.link.increasing else "falls"
            raise InputError(
                f"kind is {self.kind!r}, but the link {trend} with distance. "
                "Drop the kind, or correct the link."
            )

    def _check_noise(self) -> None:
        if (terms := self.stated_noise) is None:
            return
        clashes = {
            "exact=True": self.exact is True and any(terms),
            "exact=False": self.exact is False and not any(terms),
            "polish=False": not self.polish,
            "sparsity": self.sparsity is not None,
        }
        if found := [name for name, clash in clashes.items() if clash]:
            raise InputError(
                f"noise={self.noise!r} cannot be combined with {found[0]}. Drop one of the two."
            )
        if not any(terms):
            object.__setattr__(self, "exact", True)

    def _check_budget(self) -> None:
        if self.budget is None:
            return
        if isinstance(self.budget, float) and self.budget % 1 == 0:  # Such as 1e6.
            object.__setattr__(self, "budget", int(self.budget))
        check_whole("budget", self.budget, 0)
        clashes = {
            "probes": self.probes is not None,
            "polish=False": not self.polish,
            "sparsity": self.sparsity is not None,
        }
        if found := [name for name, clash in clashes.items() if clash]:
            raise InputError(f"budget cannot be combined with {found[0]}. Drop one of the two.")

    def _check_space(self) -> None:
        check_choice("space", self.space, ("auto", "tree", "euclidean"))
        check_choice("exact", self.exact, ("auto", True, False))
        if self.dimensions is not None:
            check_whole("dimensions", self.dimensions, 1)
            check_positive("dimensions", self.dimensions, MOST_DIMENSIONS)
            if self.space != "euclidean":
                raise InputError("dimensions belong to a Euclidean space. Add space='euclidean'.")
        effects = self.effects not in ("auto", "none")
        if effects and self.space == "tree":
            raise InputError(
                "space='tree' cannot be combined with vertex_effects: a leaf's own branch adds to "
                "all its distances just as an effect does. Drop one of the two."
            )
        clashes = {"polish=False": not self.polish}
        if self.exact is True:
            clashes |= {
                "vertex_effects": effects,
                "sparsity": self.sparsity is not None,
                "space": self.space != "auto",
            }
        asked = "exact=True" if self.exact is True else self.space != "auto" and "a space"
        if asked and (found := [name for name, clash in clashes.items() if clash]):
            raise InputError(f"{asked} cannot be combined with {found[0]}. Drop one of the two.")

    @property
    def stated_noise(self) -> tuple[float, float, float] | None:
        """The terms a, b, c of the variance ``a + b m + c m^2`` of a measurement of size m."""
        given = self.noise
        if given is None:
            return None
        if isinstance(given, str) and (found := _PERCENTAGE.fullmatch(given)):
            return 0.0, 0.0, (float(found[1]) / 100) ** 2
        if isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) < 1e30:
            return float(given) ** 2, 0.0, 0.0
        raise InputError(
            f"noise is {given!r}. Give the standard deviation of one measurement as a number in "
            "the data's units, such as 0.3, or as a percentage of the value, such as '5%'."
        )

    @property
    def curve(self) -> Curve | None:
        """The table of the link, if one was given."""
        return Curve(self.link.distances, self.link.values) if self.link else None

    @property
    def identity(self) -> bool:
        """Whether the values are distances themselves."""
        return self.link is None and self.kind == "distance"

    @property
    def sign(self) -> float:
        """The factor that makes larger mean closer."""
        rises = self.link.increasing if self.link else self.kind == "distance"
        return -1.0 if rises else 1.0

    @property
    def learns_link(self) -> bool:
        return self.link is None and self.kind == "similarity"

    @property
    def level(self) -> float:
        """The mean at distance 0, unless the link is learnt."""
        return float(self.link.values[0]) if self.link else 0.0

    @property
    def effects(self) -> str:
        """`vertex_effects` as one of auto, none, multiplicative and additive."""
        if isinstance(self.vertex_effects, str):
            return self.vertex_effects
        return {None: "auto", False: "none", True: "multiplicative"}[self.vertex_effects]
