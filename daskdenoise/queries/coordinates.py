"""Points whose straight-line distances are close to a result's, without an n x n matrix.

Landmarks are laid out by classical scaling, which is exact for Euclidean distances, and moved to
lower their stress, the sum of squared errors (SMACOF). Other vertices are fitted to the landmarks.
"""

import numpy as np
from scipy.spatial.distance import cdist

from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.queries.blocks import Query, block
from daskdenoise.queries.drawings import Coordinates, distortion, parts, squares

# A step for the landmarks takes their square, and one for a vertex their number.
LANDMARKS = 500
# Each dimension needs some landmarks to fix it.
MOST_DIMENSIONS = LANDMARKS // 5
# Vertices fitted at once: with the landmarks, a block that stays in the processor's cache.
_FITTED = 512
# Steps end when one lowers the stress by less than this share, or after so many.
_SETTLED, _MOST_STEPS = 1e-4, 300
# Rounds of jumps, and the share of its stress that a point must get under by one.
_JUMPS, _WORTH_A_JUMP = 3, 0.9
# An eigenvalue under this share of the largest is rounding.
_ROUNDING = 1e-12
# Parts that nothing joins are set apart by this share of the widest.
_GAP = 0.25


def coordinates(answer: Answer, vertices: np.ndarray, dimensions: int) -> tuple[Coordinates, int]:
    """Return a row for each of the sorted `vertices`, NaN if unmeasured, and how many parts."""
    if dimensions > MOST_DIMENSIONS:
        raise InputError(f"dimensions is {dimensions}. Give at most {MOST_DIMENSIONS}.")
    found = parts(answer, vertices)
    laid = [_lay_out(answer.distances, part, dimensions) for part in found]
    points = np.full((len(vertices), dimensions), np.nan).view(Coordinates)
    for part, own in zip(found, _side_by_side([own for own, _ in laid]), strict=True):
        points[np.searchsorted(vertices, part)] = own
    points.distortion = distortion(sum((sums for _, sums in laid), np.zeros(2)))
    return points, len(found)


def _lay_out(query: Query, vertices: np.ndarray, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of one part, and the sums of their distortion."""
    order = stream(0, "landmarks").permutation(len(vertices))
    chosen, others = order[:LANDMARKS], order[LANDMARKS:]
    between = block(query, vertices[chosen], vertices[chosen])
    means, axes = _classical_scaling(between, dimensions)
    start = (means - between**2) @ axes
    landmarks = _principal_axes(_freed(_lower_stress(start, between), between))
    # The others start from where the same move takes them.
    axes = axes @ np.linalg.lstsq(start, landmarks)[0]
    points, sums = np.empty((len(vertices), dimensions)), np.zeros(2)
    points[chosen] = landmarks
    for some in (others[as_slice(span)] for span in spans(len(others), _FITTED)):
        lengths = query(vertices[some], vertices[chosen])
        points[some] = _lower_stress((means - lengths**2) @ axes, lengths, landmarks)
        sums += squares(cdist(points[some], landmarks), lengths)
    sums += squares(cdist(landmarks, landmarks), between)
    return points, sums * len(vertices) / len(chosen)


def _classical_scaling(between: np.ndarray, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `means` and `axes`: a vertex at these distances is at (means - distances^2) @ axes."""
    means = (between**2).mean(0)
    values, vectors = np.linalg.eigh((means + means[:, None] - means.mean() - between**2) / 2)
    kept = np.flatnonzero(values > _ROUNDING * abs(values[-1]))[::-1][:dimensions]
    axes = np.zeros((len(between), dimensions))
    centred = vectors[:, kept] - vectors[:, kept].mean(0)
    axes[:, : len(kept)] = centred / np.sqrt(values[kept]) / 2
    return means, axes


def _lower_stress(
    points: np.ndarray, lengths: np.ndarray, fixed: np.ndarray | None = None
) -> np.ndarray:
    """Move each point to the mean of the places that its distances ask for, until all settle."""
    stress, exact = np.inf, _ROUNDING * (lengths**2).sum()
    for _ in range(_MOST_STEPS):
        targets = points if fixed is None else fixed
        drawn = cdist(points, targets)
        before, stress = stress, ((drawn - lengths) ** 2).sum()
        if stress <= exact or stress > (1 - _SETTLED) * before:
            break
        ratios = np.divide(lengths, drawn, out=drawn, where=drawn > 0)
        pulls = ratios.sum(1, keepdims=True) * points - ratios @ targets
        points = targets.mean(0) + pulls / len(targets)
    return points


def _freed(points: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Small steps cannot take a point through a crowd, so let each jump to a better place."""
    for _ in range(_JUMPS):
        places = np.vstack([points, points + (points - points.mean(0)) / 2])
        stress = cdist(lengths, cdist(places, points), "sqeuclidean")
        own = np.diag(stress)
        stuck = stress.min(1) < _WORTH_A_JUMP * own
        if not stuck.any():
            break
        moved = _lower_stress(np.where(stuck[:, None], places[stress.argmin(1)], points), lengths)
        if ((cdist(moved, moved) - lengths) ** 2).sum() >= own.sum():
            break
        points = moved
    return points


def _principal_axes(points: np.ndarray) -> np.ndarray:
    """Turn the widest direction to the first axis, with signs that every machine agrees on."""
    centred = points - points.mean(0)
    turned = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned * np.where((turned**3).sum(0) < 0, -1, 1)


def _side_by_side(laid: list[np.ndarray]) -> list[np.ndarray]:
    """Set the parts on a square grid, or in a row if there is one dimension."""
    if len(laid) < 2:
        return laid
    cell = (1 + _GAP) * max(np.ptp(points, axis=0).max() for points in laid) or 1.0
    dimensions = laid[0].shape[1]
    across = len(laid) if dimensions == 1 else int(np.ceil(np.sqrt(len(laid))))
    moved = []
    for at, points in enumerate(laid):
        place = np.pad([at % across, at // across], (0, dimensions))[:dimensions]
        moved.append(points - (points.min(0) + points.max(0)) / 2 + cell * place)
    return moved
