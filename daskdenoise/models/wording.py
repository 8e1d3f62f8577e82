"""What a report says of each family, from what its models `describe`."""

from collections.abc import Iterator
from typing import Any

from daskdenoise.models.blend import Blend

_FAMILIES = {
    "mixture": "blends of overlapping clusters",
    "euclidean": "points in a flat space",
    "coordinates": "points in a space",
    "positions": "points fitted together with the link",
    "factors": "low-rank factors",
    "tree": "a tree",
    "genome": "the distance along the genome",
    "groups": "separate groups",
    "profiles": "profiles of each vertex's neighbours",
    "paths": "shortest paths along the measured pairs",
    "pair averages": "averages between the paper's clusters",
    "measurements": "the measurements themselves",
}


def family(name: str) -> str:
    return _FAMILIES.get(name, name)


def sizes(detail: dict[str, Any]) -> list[str]:
    """Return those details of a fitted model that mean something to its user."""
    counted = ("dimensions", "groups", "clusters", "branches", "landmarks")
    given = [(key, detail[key]) for key in counted if detail.get(key)]
    said = [f"{count:,} {key[:-1] if count == 1 else key}" for key, count in given]
    said += [f"rank {detail['rank']}"] if "rank" in detail else []
    return [detail["shape"], *said] if "shape" in detail else said


def choices(blend: Blend) -> dict[str, Any]:
    """Return the entries of ``report["choices"]`` that belong to single families."""
    lead = blend.lead.describe()
    described = list(zip((one.describe() for one in blend.models), blend.shares, strict=True))
    ranked = ({"rank": own["rank"], "share": share} for own, share in described if "rank" in own)
    return {
        "model": lead.get("shape", blend.lead.family),
        "groups": blend.lead.groups,
        "members": [
            {"clusters": own["clusters"], "locality": own["locality"]}
            for own, _ in described
            if "locality" in own
        ],
        "dimensions": lead.get("dimensions"),
        "factors": next(ranked, None),
    }


def composition(report: dict[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """Return the share of each family in an answer, and its details."""
    if listed := [one for one in report.get("candidates", []) if one["share"]]:
        return {r["family"]: r["share"] for r in listed}, {r["family"]: r["detail"] for r in listed}
    chosen = report["choices"]  # Format 1 lists no candidates.
    shares = {chosen["model"]: 1.0}
    if factors := chosen.get("factors"):
        shares = {chosen["model"]: 1 - factors["share"], "factors": factors["share"]}
    return shares, {"euclidean": {"dimensions": chosen["dimensions"]}}


def notes(blend: Blend) -> Iterator[str]:
    """Yield what a user should know of an answer from the leading model."""
    own = blend.lead.describe()
    if blend.lead.family == "groups":
        finder = "A search for dense sets" if own["start"] == "search" else "A spectral start"
        rest = f" {own['ungrouped']:,} vertices are in none, and share the number {own['groups']}."
        yield f"{finder} found {own['groups']:,} groups.{rest if own['ungrouped'] else ''}"
    if blend.lead.family == "paths":
        yield (
            "Only neighbours are joined, so distances follow paths along the pairs, through "
            f"{own['landmarks']:,} landmarks. The fit is scored on pairs that it saw."
        )
        if own["strays"]:
            yield (
                f"Paths avoid {own['strays']:,} edges whose ends share too few neighbours to be "
                "near. If one was a true bridge, the distances across it come out too long."
            )
