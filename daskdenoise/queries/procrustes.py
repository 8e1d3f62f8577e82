"""A map laid onto known positions, by Procrustes analysis.

With X the map's points and Y the known ones, each centred, the orthogonal R and the factor s
minimise |s X R - Y|^2. The misfit is |s X R - Y| / |Y|.
"""

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes, svdvals

from daskdenoise.config.errors import InputError
from daskdenoise.fit.answer import Answer
from daskdenoise.queries.coordinates import coordinates
from daskdenoise.queries.drawings import DISTORTED, Coordinates, distortion, parts, squares
from daskdenoise.queries.run_queries import Queries
from daskdenoise.readers.attributes import read_attributes
from daskdenoise.readers.intake import listed

# Shared points count as collinear if, for their length, they are this much thinner than the map.
MIN_RELATIVE_THICKNESS = 0.05
# An axis this much shorter than the longest holds only rounding errors.
NEGLIGIBLE_THICKNESS = 1e-5
# The mirror is in doubt if the other choice leaves under this many times the squared error.
MIRROR_ERROR_RATIO = 4


class Known(NamedTuple):
    """A row of `points` for each vertex, or NaN. Only those of one `frame` can be compared."""

    points: np.ndarray
    frame: np.ndarray
    warnings: list[str]


def known_positions(given: Any, labels: list[str], dimensions: int) -> Known:
    n = len(labels)
    points, frame, warnings = np.full((n, dimensions), np.nan), np.zeros(n, int), []
    if isinstance(given, Queries):
        return _of_result(given, labels, dimensions)
    given = given.to_pandas() if hasattr(given, "to_pandas") else given  # As xarray's arrays do.
    if isinstance(given, str | PathLike | Mapping) or hasattr(given, "iloc"):
        table = read_attributes(given, labels, "align")
        if len(table.header) != dimensions:
            raise InputError(
                f"{table.origin} has {len(table.header)} columns besides the names "
                f"({listed(table.header)}), and dimensions is {dimensions}. Give one column for "
                "each dimension, or change --dimensions (dimensions=)."
            )
        points[table.vertices], warnings = table.numbers(range(dimensions)), table.warnings
    else:
        points = _of_array(given, n, dimensions)
    if (odd := ~(np.isfinite(points).all(1) | np.isnan(points).all(1))).any():
        raise InputError(
            f"align puts {labels[odd.argmax()]!r} at {points[odd.argmax()].tolist()}. "
            "Give it a finite number for every coordinate, or for none."
        )
    return Known(points, frame, warnings)


def _of_array(given: Any, n: int, dimensions: int) -> np.ndarray:
    try:
        points: Any = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        points = None
    shapes = [(n, dimensions), *[(n,)] * (dimensions == 1)]
    if points is None or points.shape not in shapes:
        found = "is no array of numbers" if points is None else f"has shape {points.shape}"
        raise InputError(
            f"align {found}. Give {n} x {dimensions} numbers in the order of labels, with rows of "
            "NaN where unknown; or a DataFrame, dict or file with names; or another result."
        )
    return np.asarray(points).reshape(n, dimensions)


def _of_result(other: Queries, labels: list[str], dimensions: int) -> Known:
    """The other map's parts lie side by side at will, so each is a frame of its own."""
    every = np.arange(other.n)
    points, frame = (
        coordinates(other._answer, every, dimensions, other.labels)[0],
        np.zeros(other.n + 1, int),
    )
    for at, part in enumerate(parts(other._answer, every)):
        frame[part] = at
    position = {label: at for at, label in enumerate(other.labels)}
    rows = [position.get(label, other.n) for label in labels]
    return Known(np.vstack([points, np.full(dimensions, np.nan)])[rows], frame[rows], [])


def align_parts(points: Coordinates, answer: Answer, known: Known) -> list[str]:
    """Move each part by itself, in place, and set the `misfit`. Return the warnings.

    A part that its own known positions do not fix becomes NaN: any place would be invented.
    """
    sums, unfixed, mirror_in_doubt = np.zeros(2), [], False
    found = parts(answer, np.arange(answer.n))
    for part in found:
        shared = part[~np.isnan(known.points[part, 0])]
        shared = shared[known.frame[shared] == np.bincount(known.frame[shared], None, 1).argmax()]
        own, wanted = np.asarray(points[shared]), known.points[shared]
        if problem := _why_unfixed(np.asarray(points[part]), own, wanted):
            unfixed.append((len(shared), len(part), problem))
            points[part] = np.nan
            continue
        x, y = own - own.mean(0), wanted - wanted.mean(0)
        turn, trace = orthogonal_procrustes(x, y)
        scale = trace / (x**2).sum()
        sums += (errors := squares(scale * x @ turn, y))
        # The best fit of the other handedness has twice the least singular value less in its trace.
        mirrored = errors[1] - max(trace - 2 * svdvals(x.T @ y)[-1], 0) ** 2 / (x**2).sum()
        solid = _thickness(np.asarray(points[part]))[-1] > NEGLIGIBLE_THICKNESS
        mirror_in_doubt |= solid and mirrored < MIRROR_ERROR_RATIO * errors[0]
        points[part] = scale * (points[part] - own.mean(0)) @ turn + wanted.mean(0)
    if len(unfixed) == len(found):
        where = " in any one of the parts that nothing joins" * (len(found) > 1)
        raise InputError(f"align does not fix the map{where}: {max(unfixed)[2]}")
    points.misfit, texts = distortion(sums), list(known.warnings)
    if points.misfit > DISTORTED:
        texts.append(
            f"The aligned points are off the known positions by {points.misfit:.0%} of their "
            "spread. Check the names and the positions, or give more dimensions."
        )
    elif mirror_in_doubt:
        texts.append(
            "The mirror image of the map fits the known positions almost as well. "
            "Add one that lies well off the line, or plane, of the others."
        )
    if unfixed:
        texts.append(
            f"Vertices in parts that align does not fix ({sum(one[1] for one in unfixed):,}) have "
            f"no coordinates. In one such part, {max(unfixed)[2]}"
        )
    return texts


def _why_unfixed(whole: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> str | None:
    count, dimensions = own.shape
    if count <= dimensions:
        return (
            f"it places {count} of the measured vertices, and {dimensions + 1} are needed. "
            "Check the names, or give more positions."
        )
    needed, have = _thickness(whole), np.minimum(_thickness(own), _thickness(wanted))
    flat = (have < MIN_RELATIVE_THICKNESS * needed) & (needed > NEGLIGIBLE_THICKNESS)
    if not have[0] or flat.any():
        shape = ("at one point", "on a line", "in a plane", "in too few dimensions")
        return (
            f"the {count} shared vertices lie {shape[min(flat.argmax(), 3)]}, or nearly, which "
            "leaves a turn or the mirror open. Add a position well away from there."
        )
    return None


def _thickness(points: np.ndarray) -> np.ndarray:
    """Return the spread along each principal axis, as a share of that along the first."""
    spread = svdvals(points - points.mean(0))
    return spread / spread[0] if np.ptp(points, axis=0).any() else 0 * spread
