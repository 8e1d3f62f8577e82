"""Sizes and thresholds of the extraction, settled before any pair is read.

A run and `plan` both start from `design`. A *drop* is how far below the estimate of p(0) a
threshold lies; where it is None, the threshold comes from the data.
"""

import math
from dataclasses import dataclass, replace

from daskdenoise.config.errors import InputError
from daskdenoise.config.scales import Bounds, Constants, ball_mass, finest_scale, least_size
from daskdenoise.config.settings import Settings

# Blocks overlap until a vertex has this many informative pairs into each. They grow slowly with
# n from there, so that more vertices always help, and come apart at about 2,200 pairs a vertex.
BLOCK_PAIRS, BLOCK_POWER = 200, 0.25
# A cluster's share of its block, at SHARE_PAIRS pairs per block. Radius against noise is balanced
# by the power 1/3 on a curve and 1/2 on a surface. The limits bound the number of clusters.
SHARE, SHARE_PAIRS, SHARE_POWER, SHARE_LIMITS = 0.05, 500, 0.4, (0.01, 0.1)
# Round one only feeds the oracle, so its clusters are larger, and the oracle's windows larger yet.
COARSE_FACTOR, COARSE_MOST, WINDOW_SHARE = 2.4, 0.2, 0.25
# No set is cut below the size that gives a vertex this many informative pairs into it.
LEAST_PAIRS = 3
# A search holds about the square of these in informative pairs: 3, 8 and 50 MB.
COARSE_EDGE, FINE_EDGE, LARGEST_EDGE = 600, 1000, 2500
# V2' may be this many times V1': it is streamed, not held.
REFINE_FACTOR = 8
# Subsets in one search: what `auto` enumerates unasked, and the most that is ever enumerated.
AUTO_SUBSETS, EXHAUSTIVE_BUDGET = 10**5, 10**10


@dataclass(frozen=True)
class Cut:
    """How link averages become a set: all above ``p0 - drop``, or else a `share` of the block."""

    share: float
    least: int
    drop: float | None = None


@dataclass(frozen=True)
class Round:
    """One three-block extraction: `m`-subsets of `n1` vertices, refined into `n2`, then all."""

    route: str
    n1: int
    m: int
    n2: int
    first: Cut
    second: Cut
    exhaustive: bool = False
    margin: float | None = None  # Of the candidate family.
    join_drop: float | None = None  # Of the comparison graph.
    wanted_n1: float | None = None  # What the paper's formula asks for.

    @property
    def formulas(self) -> bool:
        return self.margin is not None

    @property
    def log10_subsets(self) -> float:
        return log10_subsets(self.n1, self.m)


@dataclass(frozen=True)
class Design:
    """`parts` blocks of `block` vertices each. Round one, `coarse`, exists only with six."""

    n: int
    parts: int
    block: int
    fine: Round
    coarse: Round | None
    window: Cut

    @property
    def overlapping(self) -> bool:
        return self.block > self.n // self.parts

    @property
    def rounds(self) -> list[Round]:
        return [self.coarse, self.fine] if self.coarse else [self.fine]


def design(n: int, share: float, settings: Settings, route: str | None = None) -> Design:
    """Lay out the two rounds, or one `route` alone; `share` of the pairs are informative."""
    share = min(1.0, max(share, 1 / n**2))
    parts = 6 if route is None else 3
    pairs = BLOCK_PAIRS * max(1, n * share / BLOCK_PAIRS) ** BLOCK_POWER
    block = min(n, max(n // parts, math.ceil(pairs / share)))
    sizer = _Sizer(n, block, share, settings)
    fine = sizer.round(route or "oracle", coarse=False)
    coarse = sizer.round("local", coarse=True) if route is None else None
    window = Cut(min(1.0, max(WINDOW_SHARE, 2 * fine.second.share)), fine.second.least)
    if constants := sizer.constants:
        window = replace(window, drop=constants.ell * constants.window / 32)
    return Design(n, parts, block, fine, coarse, window)


def check_budget(plan: Design) -> None:
    """Refuse an exhaustive search that would not end."""
    for stage in plan.rounds:
        if stage.exhaustive and stage.log10_subsets > math.log10(EXHAUSTIVE_BUDGET):
            raise InputError(
                f"an exhaustive search of the {stage.m}-subsets of {stage.n1} vertices would visit "
                f"{format_count(stage.log10_subsets)} sets, and the budget is "
                f"{EXHAUSTIVE_BUDGET:.0e}. Use search='local', or search fewer vertices with "
                f"bounds=Bounds(n1={affordable_size(plan)}) (--search-size)."
            )


def affordable_size(plan: Design) -> int:
    """Return a size of V1' at which every round's exhaustive search is within the budget."""

    def fits(stage: Round, size: int) -> bool:
        m = max(2, math.ceil((stage.m + 1) * size / stage.n1))
        return log10_subsets(size, min(m, size // 2)) <= math.log10(EXHAUSTIVE_BUDGET)

    size = 4
    while size < plan.block and all(fits(stage, size + 1) for stage in plan.rounds):
        size += 1
    return size


def log10_subsets(n: int, m: int) -> float:
    return (math.lgamma(n + 1) - math.lgamma(m + 1) - math.lgamma(n - m + 1)) / math.log(10)


def format_count(log10: float) -> str:
    """Write a number that may be too large for a float."""
    if log10 < 7:
        return f"{round(10**log10):,}"
    return f"{10 ** (log10 % 1):.1f}e+{int(log10)}"


class _Sizer:
    def __init__(self, n: int, block: int, share: float, settings: Settings) -> None:
        self.n, self.block, self.share, self.settings = n, block, share, settings
        self.sparsity = settings.sparsity or share
        self.bounds = Bounds() if settings.bounds is None else settings.bounds
        if not isinstance(self.bounds, Bounds):
            raise InputError(f"bounds is a {type(self.bounds).__name__}. Give Bounds(L=..., ...).")
        self.constants = Constants.of(self.bounds, settings.link) if self.bounds.formulas else None

    def round(self, route: str, coarse: bool) -> Round:
        if self.constants:
            stage = self._from_formulas(route, coarse, self.constants)
        else:
            stage = self._from_shares(route, coarse)
        cheap = stage.log10_subsets <= math.log10(AUTO_SUBSETS)
        search = self.settings.search
        return replace(stage, exhaustive=search == "exhaustive" or (search == "auto" and cheap))

    def _from_shares(self, route: str, coarse: bool) -> Round:
        mass = self._mass()
        edge = min(LARGEST_EDGE, max(FINE_EDGE, math.sqrt(FINE_EDGE * self.block * self.share)))
        if coarse:
            mass, edge = max(mass, min(COARSE_MOST, COARSE_FACTOR * mass)), COARSE_EDGE
        held = self._held(edge)
        n1, n2 = min(held, self.bounds.n1 or held), min(self.block, REFINE_FACTOR * held)
        cut = Cut(mass, self._least(mass))
        second = cut if coarse else replace(cut, drop=self._drop())
        return Round(route, n1, _set_size(round(mass * n1), n1), n2, cut, second)

    def _from_formulas(self, route: str, coarse: bool, given: Constants) -> Round:
        if self.settings.r is None or self.settings.phi is None:
            raise InputError("the paper's formulas need a target scale and phi. Give r and phi.")
        phi, r = self.settings.phi, self.settings.r ** (0.5 if coarse else 1)
        rho, supply = given.search_scale(r, route), self.sparsity / given.Lambda
        mass, inner = ball_mass(phi, rho / 3), ball_mass(phi, r / 3)
        wanted = least_size(supply * mass * rho**2)
        n1 = int(min(max(wanted, 4), self._held(LARGEST_EDGE), self.bounds.n1 or math.inf))
        needed = math.log(self.block) / max(supply * inner * r**2, 1e-300)
        cut = Cut(inner, 2, given.A * r)
        return Round(
            route,
            n1,
            _set_size(math.floor(mass * n1 / 2), n1),
            max(2, math.ceil(min(self.block, needed))),
            cut,
            replace(cut, drop=given.A * given.K_star * r),
            margin=4 * given.L * rho,
            join_drop=2 * given.L * math.sqrt(given.K_star) * r,
            wanted_n1=wanted,
        )

    def _held(self, edge: float) -> int:
        """Return the vertices among which about ``edge ** 2`` ordered pairs are informative."""
        return min(self.block, math.ceil(max(edge / self.share**0.5, BLOCK_PAIRS / self.share)))

    def _least(self, mass: float) -> int:
        return max(2, min(math.ceil(LEAST_PAIRS / self.share), round(mass * self.block)))

    def _mass(self) -> float:
        phi, r = self.settings.phi, self.settings.r
        if phi is not None:
            scale = r or finest_scale(self.n, self.sparsity, phi)
            bearable = min(SHARE_LIMITS[1], LEAST_PAIRS / (self.block * self.share))
            return max(ball_mass(phi, scale), bearable)
        mass = SHARE * (SHARE_PAIRS / (self.block * self.share)) ** SHARE_POWER
        return min(max(mass, SHARE_LIMITS[0]), SHARE_LIMITS[1])

    def _drop(self) -> float | None:
        """Return the link's fall over r. With no link, r is in the units of the data."""
        link, r = self.settings.link, self.settings.r
        return r if r is None or link is None else float(abs(link(r) - link(0)))


def _set_size(wanted: int, n1: int) -> int:
    return max(2, min(wanted, n1 // 2))
