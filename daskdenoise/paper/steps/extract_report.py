"""What an extraction did, and what the user should know before trusting it."""

import math
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.config.scales import Constants, finest_scale
from daskdenoise.config.settings import Settings
from daskdenoise.paper.refine import Net
from daskdenoise.paper.sizes import Design, Round, format_count
from daskdenoise.paper.steps.refine import Refined
from daskdenoise.paper.steps.unassigned_vertices import Placement


class Extracted(NamedTuple):
    nets: list[Net]
    last: Refined
    placed: Placement
    total: int
    waived: bool


def summarise(
    plan: Design, settings: Settings, share: float, outcome: Extracted
) -> tuple[dict[str, Any], list[str]]:
    """Return the report and the warnings. Estimates of p(0) are in the input's own sign."""
    sizes = outcome.placed.sets.sum(0)
    maximum = outcome.nets[-1].seeds[0].p0
    report = {
        "block_size": plan.block,
        "blocks_overlap": plan.overlapping,
        "rotations": len(outcome.last.seeds),
        "thresholds": "formulas" if plan.fine.formulas else "r" if settings.r else "data",
        "rounds": [_round(*pair) for pair in zip(plan.rounds, outcome.nets, strict=True)],
        "p0": None if outcome.last.p0 is None else settings.sign * outcome.last.p0,
        "p0_maximum": settings.sign * maximum if math.isfinite(maximum) else None,
        "groups": None,
        "clusters": len(sizes),
        "median_cluster_size": int(np.median(sizes)) if len(sizes) else 0,
    }
    warnings = []
    if settings.r is not None:
        warnings += _scale_warnings(plan, settings, share, outcome)
        warnings += _threshold_warnings(plan, settings.r, outcome)
    if plan.fine.formulas:
        warnings += _proof_warnings(plan, settings, outcome)
    if outcome.placed.grouped:
        warnings.append(
            f"{outcome.placed.grouped:,} vertices have no measured pair with any cluster. Those "
            "that measurements connect share a cluster, however far apart they are. Run that "
            "part of the graph on its own."
        )
    return report, warnings


def _round(stage: Round, net: Net) -> dict[str, Any]:
    return {
        "route": stage.route,
        "search": "exhaustive" if stage.exhaustive else "local",
        "n1": stage.n1,
        "m": stage.m,
        "n2": stage.n2,
        "share": stage.second.share,
        "candidates": net.candidates,
        "uncertified_candidates": net.uncertified,
        "seeds": sum(seeds.sets.shape[1] for seeds in net.seeds),
    }


def _scale_warnings(
    plan: Design, settings: Settings, share: float, outcome: Extracted
) -> list[str]:
    """Without phi, the clusters' own share stands in for it, but no less than the working share."""
    assert settings.r is not None
    sizes, phi, s = outcome.placed.sets.sum(0), settings.phi, settings.sparsity or share
    basis = ""
    if phi is None:
        held = float(np.median(sizes)) / plan.block if len(sizes) else 0.0
        phi = min(1.0, max(held, plan.fine.second.share))
        basis = f", taking the clusters' share of {phi:.2g} for phi"
    finest = finest_scale(outcome.total, max(s, 1 / plan.n**2), phi)
    if not callable(phi) and plan.fine.second.drop and not plan.fine.formulas:
        # The paper's condition is for noise of about 1 at slope 1. More noise asks for more.
        noise = outcome.last.seeds[0].noise * math.sqrt(settings.sparsity or 1)
        excess = noise * settings.r / plan.fine.second.drop
        finest *= max(1.0, excess)
        basis += f", at noise {excess:.2g}" if excess > 1 else ""
    if settings.r >= finest:
        return []
    return [
        f"r = {settings.r:g} is below {finest:.3g}, the finest scale that s n phi(r) r^2 >= log n "
        f"allows for {outcome.total:,} vertices{basis}. Clusters may be "
        "wider than r. Raise r, or measure more pairs."
    ]


def _threshold_warnings(plan: Design, r: float, outcome: Extracted) -> list[str]:
    targets = sum(len(home) for home in outcome.last.homes or [])
    if 2 * outcome.last.pulled_in > targets:
        return [
            f"at r = {r:g}, {outcome.last.pulled_in:,} of {targets:,} vertices miss the threshold "
            "of their own cluster, and joined the nearest one. Raise r, or lower phi."
        ]
    sizes = outcome.placed.sets.sum(0)
    if len(sizes) and sizes.min() >= plan.block:
        return [
            f"at r = {r:g} the threshold keeps every vertex, so the clusters tell nothing apart. "
            f"Lower r{', K_star or A' if plan.fine.formulas else ''}."
        ]
    return []


def _proof_warnings(plan: Design, settings: Settings, outcome: Extracted) -> list[str]:
    given, warnings = Constants.of(settings.bounds, settings.link), []
    wanted = max(stage.wanted_n1 or 0 for stage in plan.rounds)
    short = any((stage.wanted_n1 or 0) > stage.n1 for stage in plan.rounds)
    if short or given.K_star < given.proof_k_star or (settings.r or 0) > given.proof_scale:
        count = format_count(math.log10(wanted)) if math.isfinite(wanted) else "unboundedly many"
        warnings.append(
            f"the paper's formulas were followed, but its guarantee does not apply: that needs "
            f"K* >= {given.proof_k_star:.3g}, r <= {given.proof_scale:.2g} and a search among "
            f"{count} vertices, where this run searched {plan.fine.n1:,}."
        )
    if outcome.waived:
        warnings.append(
            f"at r = {settings.r:g} the threshold of a first refinement kept no vertex, so each "
            "seed took its share of the block instead. Raise r or A."
        )
    if outcome.nets[-1].uncertified:
        warnings.append(
            "the oracle's threshold certified no candidate, so round two searched without it. "
            "Lower r, K_star or A, or leave the bounds out."
        )
    return warnings
