"""What a run on `n` vertices can reach, and what it would cost, from sizes alone."""

import math
from dataclasses import replace

from daskdenoise.config import budget
from daskdenoise.config.errors import InputError
from daskdenoise.config.scales import Bounds, Constants, ball_mass, finest_scale, least_size
from daskdenoise.config.settings import MIN_VERTICES, Settings, check_whole
from daskdenoise.paper.sizes import (
    EXHAUSTIVE_BUDGET,
    Design,
    Round,
    affordable_size,
    design,
    format_count,
)

# The rate that the exhaustive kernel is designed for; estimates of time assume no more.
SUBSETS_PER_SECOND = 2e7
# Without the polish: the survey, the sample, six for the extraction, and the pair averages.
UNPOLISHED_PASSES = 9
# Bytes per pair of the searches' matrices while they are joined, and per vertex in a refinement.
WORKING_ENTRY, SHORTLIST = 24, 1500
Section = tuple[str, list[str]]


def plan(n: int, settings: Settings) -> list[Section]:
    """Return titled paragraphs. `settings.phi` is the space's own, at the target scale `r`."""
    check_whole("n", n, MIN_VERTICES)
    if settings.phi is None:
        raise InputError("the finest scale depends on the space. Give --phi or --dimension.")
    share = settings.sparsity or 1.0
    layout = design(budget.sample_size(n, share) if settings.polish else n, share, settings)
    return [
        ("Scale", _scale(n, share, settings)),
        ("The proof's constants", _proof(n, share, settings)),
        ("Blocks, for a run with these options", _blocks(layout, n)),
        ("Exhaustive search", _exhaustive(layout)),
        ("Passes and memory", _resources(n, share, layout, settings.polish)),
    ]


def _scale(n: int, share: float, settings: Settings) -> list[str]:
    assert settings.phi is not None
    finest = finest_scale(n, share, settings.phi)
    lines = [
        f"The finest scale that s n phi(r) r^2 >= log n allows is r = {finest:.3g},",
        "for a space of diameter 1 and noise of about 1.",
    ]
    if finest >= 1:
        lines.append("That is the whole space: there are too few measured pairs to resolve it.")
    if settings.r is not None:
        verdict = "is BELOW it, and a run would warn" if settings.r < finest else "is allowed"
        lines.append(f"Your r = {settings.r:g} {verdict}.")
    return lines


def _proof(n: int, share: float, settings: Settings) -> list[str]:
    """Conditions E0 and E1 at their kindest: the oracle route, the largest r and C_ext = 1."""
    assert settings.phi is not None
    bounds = settings.bounds or Bounds()
    if settings.link is None and not bounds.formulas:
        bounds = Bounds(L=1, ell=1, M=1, window=1)
    given = Constants.of(bounds, settings.link)
    r = min(given.proof_scale, settings.r or math.inf)
    rho = replace(given, K_star=given.proof_k_star).search_scale(r, "oracle")
    needed = 3 * least_size(share * ball_mass(settings.phi, rho / 3) * rho**2 / given.Lambda)
    count = format_count(math.log10(needed)) if math.isfinite(needed) else "1e+300"
    return [
        f"With L = {given.L:.3g}, l = {given.ell:.3g}, M = {given.M:.3g} and a window of "
        f"{given.window:.3g}, the proof needs",
        f"K* >= {given.proof_k_star:.3g}, r <= {given.proof_scale:.2g} and at least {count} "
        "vertices.",
        f"That is out of reach for n = {n:,}: a run takes the paper's steps, without its guarantee."
        if n < needed
        else "This n meets those conditions, up to constants that the paper leaves open.",
    ]


def _blocks(layout: Design, n: int) -> list[str]:
    overlap = "overlapping, since pairs are few" if layout.overlapping else "disjoint"
    among = f"a working sample of {layout.n:,}" if layout.n < n else f"all {n:,}"
    lines = [f"Six blocks of {layout.block:,} vertices from {among}, {overlap}."]
    for number, stage in enumerate(layout.rounds):
        first, second = f"V{3 * number + 1}'", f"V{3 * number + 2}'"
        search = "exhaustive" if stage.exhaustive else "local"
        lines.append(
            f"Round {number + 1}: {search} search for {stage.m:,} of the {stage.n1:,} in {first}; "
            f"{stage.n2:,} in {second}; share {stage.second.share:.3g}."
        )
    return lines


def _exhaustive(layout: Design) -> list[str]:
    lines = [f"Round {k}: {_cost(stage)}." for k, stage in enumerate(layout.rounds, 1)]
    if max(stage.log10_subsets for stage in layout.rounds) > math.log10(EXHAUSTIVE_BUDGET):
        lines.append(
            f"Over the budget of {EXHAUSTIVE_BUDGET:.0e}: it would be refused, unless with "
            f"--search-size {affordable_size(layout)}."
        )
    return lines


def _resources(n: int, share: float, layout: Design, polish: bool) -> list[str]:
    passes, memory, disk = budget.project(n, share)
    if not polish:
        rotations = min(layout.parts, -(-n // layout.block))
        entries = rotations * share * sum(stage.n1**2 for stage in layout.rounds)
        memory = max(memory, budget.PROCESS + max(entries * WORKING_ENTRY, n * SHORTLIST))
        passes, disk = UNPOLISHED_PASSES, disk + 8 * entries
    stored = min(4, 8 * share) * n**2
    return [
        f"{passes} passes over the graph, which takes about {budget.size_text(stored)} as floats.",
        f"About {budget.size_text(memory)} of memory per worker, and {budget.size_text(disk)} "
        "of working disk beside the graph.",
    ]


def _cost(stage: Round) -> str:
    seconds = stage.log10_subsets + math.log10(2 / SUBSETS_PER_SECOND)  # Two phases.
    time = f"{format_count(seconds)} core-seconds" if seconds > 0 else "under a second"
    return f"{format_count(stage.log10_subsets)} subsets, {time}"
