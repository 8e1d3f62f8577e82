"""The one way in: paths, URLs or objects, with their weights, censoring and replicates."""

from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import Any

from daskdenoise.readers.alignment import align, read_side
from daskdenoise.readers.combine import Combiner, with_far_pairs, without_idle_sides
from daskdenoise.readers.intake import Intake, Reading, Stored, packed_names
from daskdenoise.readers.joining import join
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.results import is_result, with_rules_of
from daskdenoise.readers.selection import check_exclusions
from daskdenoise.readers.sources import read_source, sources_of
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.sparse import SparseGraph


def read(
    data: Any, url: str, options: ReadOptions, similarity: bool, thinned: bool = False
) -> Reading:
    """Store `data` as a graph under `url`, unless it is a Zarr array that can stay where it is.

    `similarity` says that larger is closer, and `thinned` that unmeasured pairs are stored as
    zeros. They choose the defaults for absent and repeated pairs.
    """
    sources, matrices = sources_of(data), options.matrices()
    asked = options.given()
    for result in filter(is_result, sources):
        options = with_rules_of(result, options, "zero" if similarity or thinned else "missing")
    plain, masked = replace(options, **dict.fromkeys(matrices)), "censored" in matrices
    parts = [
        read_source(source, Intake(f"{url}/{at}", plain, similarity, thinned, masked=masked))
        for at, source in enumerate(sources)
    ]
    listed = chain(*map(Reading.listed_names, parts)) if options.exclude else ()
    check_exclusions(options.exclude or (), every := list(dict.fromkeys(listed)))
    # What absent pairs mean may have come out in the reading.
    meanings = {part.summary["absent"] for part in parts if isinstance(part.graph, SparseGraph)}
    if {"far", "zero"} <= meanings:
        found = read(data, f"{url}/far", replace(options, absent="far"), similarity, thinned)
        return replace(
            found,
            warnings=next(p for p in parts if p.summary["absent"] == "far").warnings
            + found.warnings,
        )
    if len(meanings) == 1:
        plain = replace(plain, absent=meanings.pop())
    intake = Intake(url, plain, similarity, thinned, _summary(parts))
    intake.warnings += dict.fromkeys(chain.from_iterable(part.warnings for part in parts))
    several = len(parts) > 1 or bool(parts[0].replicates)
    asked -= {"repeats"} if several else set()
    if idle := asked.intersection(*(part.idle for part in parts)):
        intake.warn(f"These options do not apply to this input: {', '.join(sorted(idle))}.")
    graph, packed = parts[0].stored, parts[0].packed_names
    replicates: list[Stored] = []
    # A matrix is stored as given, so its two directions have yet to be joined.
    unjoined = isinstance(graph, DenseGraph) and (graph.sides or intake.absent_far)
    if matrices or unjoined or several:
        graph, replicates, names = _combined(parts, matrices, every, intake)
        packed = packed_names(names) if any(p.packed_names is not None for p in parts) else None
    intake.drop("excluded vertices", max(len(every) - graph.n, 0))
    graph, weight = without_idle_sides(graph)
    done: list[Any] = [graph, *(without_idle_sides(each)[0] for each in replicates)]
    if intake.absent_far:
        done = [with_far_pairs(each, intake.far) for each in done]
        intake.summary |= {"absent": "far", "farthest": done[0].value}
    facts = {
        "weighted": "weights" in done[0].sides,
        "censored": "bounds" in done[0].sides,
    }
    summary = intake.summary | {"vertices": graph.n} | {k: v for k, v in facts.items() if v}
    return Reading(done[0], packed, summary, intake.warnings, done[1:], weight)


def _combined(
    parts: list[Reading], matrices: dict[str, Any], every: list[str], intake: Intake
) -> tuple[Stored, list[Stored], list[str]]:
    """Return the one graph, its replicates and its names. `every` has any excluded ones too."""
    names, layers = align(parts, intake)
    combiner = Combiner(names, intake, len(layers) > 1)
    weights, masks = (
        read_side(name, matrices.get(name), names, every or names, len(layers), intake)
        for name in ("weights", "censored")
    )
    graphs = list(map(combiner.annotate, layers, weights, masks))
    if len(graphs) == 1:
        return graphs[0], [], names
    shares = chain(*([p.summary.get("replicates", 1)] * (len(p.replicates) or 1) for p in parts))
    lists = all(p.summary["absent"] == "zero" and "repeats" in p.summary for p in parts)
    rule = _log_rule(parts, intake.options)
    graph, replicates, averaged = join(graphs, list(shares), rule, lists, combiner)
    intake.summary.pop("replicates", None)
    intake.summary |= {"replicates": averaged} if averaged else {}
    return graph, replicates, names


def _summary(parts: list[Reading]) -> dict[str, Any]:
    """Return the first input's account, with the notes and the tallies of all."""
    every = [part.summary for part in parts]
    first = next((own for own in every if own["format"] != "result"), every[0])
    summary = first | {"notes": list(dict.fromkeys(chain(*(own["notes"] for own in every))))}
    summary["dropped"] = dict(sum((Counter(own["dropped"]) for own in every), Counter()))
    for key in ("repeated", "both_directions") if "repeats" in summary else ():
        summary[key] = sum(own.get(key, 0) for own in every)
    for key in ("format", "layout") if parts[1:] else ():
        summary[key] = " and ".join(dict.fromkeys(own[key] for own in every))
    return summary | ({"inputs": len(parts)} if parts[1:] else {})


def _log_rule(parts: list[Reading], options: ReadOptions) -> str | None:
    """Return how the pairs of several inputs would combine in one log. Replicates are none."""
    if any(part.replicates for part in parts):
        return None
    rules = {part.summary.get("repeats", "mean") for part in parts}
    rule = options.repeats or (rules.pop() if len(rules) == 1 else "mean")
    return "mean" if rule == "median" else rule
