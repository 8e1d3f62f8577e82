"""A result as an input. It stands for the measurements that it holds, not for its distances."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.config.budget import KEPT_PAIRS
from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_array, as_slice, spans
from daskdenoise.graph.tiles import ONCE
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.spill import BATCH_ENTRIES
from daskdenoise.store.documents import read_document
from daskdenoise.store.locations import is_chain, locate
from daskdenoise.store.measurements import Measurements
from daskdenoise.store.output import is_output, result_url

# The reading options that bear on a result.
_OF_RESULTS = {"absent", "exclude", "repeats"}


class Held(NamedTuple):
    measurements: Measurements | None
    labels: list[str]
    report: dict[str, Any]


def is_result(data: Any) -> bool:
    """Whether this is a result in memory, or the path of a stored one."""
    if isinstance(data, str | os.PathLike):
        return not is_chain(location := locate(data)) and is_output(location)
    return isinstance(data, getattr(sys.modules.get("daskdenoise.result"), "Result", ()))


def held_by(result: Any, measurements: bool = True) -> Held:
    if not isinstance(result, str | os.PathLike):
        contents = result._contents
        return Held(contents.measurements, contents.labels, contents.report)
    parts, labels, report = read_document(result_url(result), ["measurements"] * measurements)
    return Held(parts.get("measurements"), labels, report)


def kind_of(result: Any) -> str | None:
    return held_by(result, False).report.get("settings", {}).get("kind")


def with_rules_of(result: Any, options: ReadOptions, default_absent: str) -> ReadOptions:
    """Read further lists as the result's were, where the user had changed a rule."""
    earlier = held_by(result, False).report["input"]
    if "repeats" not in earlier:  # It was a matrix.
        return options
    absent = None if earlier["absent"] == default_absent else earlier["absent"]
    repeats = None if earlier["repeats"] == "mean" else earlier["repeats"]
    return replace(options, absent=options.absent or absent, repeats=options.repeats or repeats)


def read_result(result: Any, intake: Intake) -> Reading:
    held, labels, report = held_by(result)
    earlier, n = report["input"], len(labels)
    if held is None or not held.complete or (held.zero_for is not None and len(held.zero_for) < n):
        where = f"{locate(result)}: " if isinstance(result, str | os.PathLike) else ""
        raise InputError(
            f"{where}this result does not hold all its measurements, so it cannot stand for them. "
            f"A result holds up to {KEPT_PAIRS:,} pairs, if it was stored in format 3, and with "
            "probes only some. Give the files that it was made from."
        )
    if (kind := report["settings"]["kind"]) and (kind == "similarity") != intake.similarity:
        intake.warn(
            f"The result that was given as input had the kind {kind!r}, and its measurements are "
            "now read the other way round. If that is not meant, leave out --kind (kind=)."
        )
    if earlier.get("budget", {}).get("near"):
        intake.warn(
            "The result given as input had a budget, and many of its pairs were chosen for "
            "being near. Fitted like any others, they can make far distances several times worse. "
            "To add pairs, give the function a larger budget, with the same output."
        )
    listed = len(held.pairs.indices)
    zeros = held.zero_for is not None or (
        earlier.get("absent") == "zero" and "repeats" in earlier and 2 * listed == n * (n - 1)
    )
    absent = "far" if intake.absent_far else "zero" if zeros else "missing"
    own = intake.beside(intake.url, repeats="mean", absent=absent, exclude=intake.options.exclude)
    own.warnings = intake.warnings
    own.summary["format"] = "result"
    named = earlier.get("named", False) or labels != list(map(str, range(n)))
    found = read_pairs(_batches(held, zeros), labels if named else n, own)
    rules = {key: earlier[key] for key in ("repeats", "replicates") if key in earlier}
    summary = {key: value for key, value in found.summary.items() if key != "repeats"} | rules
    return replace(found, summary=summary, idle=sorted(intake.options.given() - _OF_RESULTS))


def _batches(held: Measurements, zeros: bool) -> Iterator[Batch]:
    table = held.pairs
    for span in spans(len(table.indices), BATCH_ENTRIES):
        rows = np.searchsorted(table.indptr, as_array(span), "right") - 1
        cols = table.indices[as_slice(span)]
        sides = {name: column[as_slice(span)] for name, column in table.columns.items()}
        if "weights" not in sides and not zeros and (held.weight or "scatter" in sides):
            # Where no weights are given, a pair with a scatter is the mean of its two directions.
            twice = sides.get("scatter", ONCE) != ONCE
            sides["weights"] = np.zeros(len(span)) + (held.weight or 1 + twice)
        used = (sides["values"] != 0) | (sides.get("bounds", 0) != 0) | (not zeros)
        sides = {name: side[used] for name, side in sides.items()}
        yield rows[used], cols[used], sides.pop("values"), sides
