"""Checks that the numbers mean what they were taken to mean, before they are used."""

from dataclasses import dataclass, field, replace

import numpy as np

from daskdenoise.readers.failure_codes import (
    are_counts,
    duplicates,
    find_codes,
    spelling,
    zeros_are_not_weak,
)
from daskdenoise.readers.glance import Glance, triangle_skew
from daskdenoise.readers.intake import Intake

# Above this many vertices, a visit to every absent pair is too slow to start unasked.
FAR_VERTICES = 20_000


@dataclass(frozen=True)
class Codes:
    """The values that mean "not measured", and the pairs, 2 x m, whose zeros are real even so."""

    values: list[float]
    duplicates: np.ndarray = field(default_factory=lambda: np.empty((2, 0), np.int64))

    def blank(self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the values with NaN for the codes. `rows` and `cols` broadcast to their shape."""
        coded = np.isin(values, np.array(self.values, np.float32))
        if self.duplicates.size:
            u, v = self.duplicates
            coded &= (values != 0) | ~np.isin(rows.astype(np.int64) << 32 | cols, u << 32 | v)
        return np.where(coded, np.float32("nan"), values)


def screen(glance: Glance, intake: Intake, bounded: bool) -> Codes:
    """Warn of what looks misread, and return the codes for failure that were found."""
    codes = []
    if not intake.options.keeps_codes:
        zeros = intake.thinned or intake.options.absent == "zero"
        codes = find_codes(glance, intake.similarity, bounded or intake.masked, zeros)
        if intake.similarity and not zeros and 0 not in codes:
            _check_zero_counts(glance.without(codes), intake)
    else:
        intake.obeyed.add("missing")
    for code in map(spelling, codes):
        intake.summary.setdefault("codes", []).append(code)
        intake.warn(
            f"The value {code} does not fit the other values, so it was taken for a code that "
            f"means not measured. Confirm that with --missing={code} (missing={code}), or keep it "
            "as a measurement with --missing none (missing='none')."
        )
    rest = glance.without(codes)
    if len(rest.values):
        _check_totals(rest, intake)
        square = rest.square()
        _check_kind(np.fmax(square, square.T), intake)
    if 0 in codes and not intake.similarity:
        return Codes(codes, duplicates(glance.without([code for code in codes if code])))
    return Codes(codes)


def _check_zero_counts(glance: Glance, intake: Intake) -> None:
    """A count of zero is never taken for a code, but ratings from 1 to 9 look like counts."""
    levels = np.unique(glance.values)
    if len(levels) > 3 and are_counts(levels) and zeros_are_not_weak(glance):
        intake.warn(
            "Zeros were read as measurements, yet their pairs look closer than those with the "
            "smallest other values. If 0 means not measured, give --missing=0 (missing=0)."
        )


def _check_totals(glance: Glance, intake: Intake) -> None:
    """Totals without a label that says so. They may count the diagonal, which is gone."""
    rows, cols = glance.ends
    last = cols == glance.size - 1
    if last.sum() < max(8, glance.size // 2) or glance.values.min() < 0:
        return
    others = np.bincount(rows[~last], glance.values[~last], glance.size)[rows[last]]
    summed = np.bincount(rows[~last], minlength=glance.size)[rows[last]] > 4
    if summed.mean() > 0.5 and others.any() and (glance.values[last] >= 0.999 * others).all():
        intake.warn(
            "Each value in the last column is at least the sum of the others in its row, and was "
            "read as a measurement. If that column and the last row are totals, remove them."
        )


def _check_kind(values: np.ndarray, intake: Intake) -> None:
    """The skew of the triangles shows which end of the values is the close one."""
    ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) < 50 or np.mean(ordered == 0) > 0.25:  # Such as a network with two sides.
        return
    skew, chance = triangle_skew(values)
    # A diagonal at the far end is strong evidence, but for the zeros of a network without loops.
    diagonal, needed = np.array(intake.diagonal or [np.nan]), max(0.15, 4 * chance)
    if intake.similarity and (diagonal < ordered[0]).all():
        needed = max(0.05, 4 * chance)
    elif not intake.similarity and np.mean(diagonal > ordered[len(ordered) * 9 // 10]) > 0.9:
        needed = 0
    if intake.far * skew > needed:
        taken, seen = ("similarity", "distance")[:: -intake.far]
        closest = "largest" if seen == "similarity" else "smallest"
        evidence = "the closest pairs have" if needed else "the diagonal has"
        intake.warn(
            f"The values were read as a {taken}, but they behave like a {seen}: {evidence} the "
            f"{closest} values. If so, near and far are reversed in the result. Give --kind "
            f"{seen} (kind='{seen}')."
        )


def settle_absent(glance: Glance, intake: Intake) -> None:
    """Notice a list of similarities that was cut off far above zero, as of percent identities."""
    if intake.options.absent or intake.thinned or not intake.similarity or not len(glance.values):
        return
    least, most = float(glance.values.min()), float(glance.values.max())
    if least <= most - least or len(np.unique(glance.values)) < 10:
        return
    values = glance.square()
    values = np.fmax(values, values.T)
    absent = np.isnan(values) & ~np.eye(len(values), dtype=bool)
    if not absent.any():
        return
    # With a cut-off, two weak links leave their ends unlisted more often than two strong ones.
    low, high = np.quantile(glance.values, [1 / 3, 2 / 3])
    shares = []
    for links in values <= low, values >= high:
        paths = links.astype(np.float32) @ links.astype(np.float32)
        np.fill_diagonal(paths, 0)
        shares.append(paths[absent].sum() / paths.sum() if paths.any() else np.nan)
    found = f"The listed values lie between {least:.4g} and {most:.4g}"
    if shares[1] <= shares[0] / 2 and glance.size <= FAR_VERTICES:
        intake.options = replace(intake.options, absent="far")
        intake.warn(
            f"{found}, so absent pairs were taken to be too far to report, rather than zero. "
            "Confirm or change that with --absent far, missing or zero (absent=)."
        )
    else:
        intake.warn(
            f"{found}, yet absent pairs were read as zero. If they were not measured, or too far "
            "to report, give --absent missing or --absent far (absent=)."
        )
