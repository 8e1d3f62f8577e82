"""Points whose straight-line distances are close to a result's, without an n x n matrix.

Some landmarks are laid out together, and every other vertex is then fitted to those.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from daskdenoise.config.errors import InputError
from daskdenoise.config.loci import places_of
from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.models.flat_map import FlatMap
from daskdenoise.queries.blocks import Query, block, of_pairs
from daskdenoise.queries.drawings import Coordinates, distortion, parts, squares
from daskdenoise.queries.polymer import strung

# A step for the landmarks takes their square, and one for a vertex their number.
LANDMARKS = 500
# Each dimension needs some landmarks to fix it.
MOST_DIMENSIONS = LANDMARKS // 5
# Vertices fitted at once: with the landmarks, a block that stays in the processor's cache.
_FITTED = 512
# Parts that nothing joins are set apart by this share of the widest.
_GAP = 0.25


def coordinates(
    answer: Answer, vertices: np.ndarray, dimensions: int, labels: Sequence[str] = ()
) -> tuple[Coordinates, int]:
    """Return a row for each of the sorted `vertices`, NaN if unmeasured, and how many parts.

    If all vertices' `labels` are places in a genome, each chromosome is drawn in one piece.
    """
    if dimensions > MOST_DIMENSIONS:
        raise InputError(f"dimensions is {dimensions}. Give at most {MOST_DIMENSIONS}.")
    found, places = parts(answer, vertices), places_of(labels)
    laid = [_lay_out(answer.distances, part, dimensions, places) for part in found]
    points = np.full((len(vertices), dimensions), np.nan).view(Coordinates)
    for part, own in zip(found, _side_by_side([own for own, _ in laid]), strict=True):
        points[np.searchsorted(vertices, part)] = own
    points.distortion = distortion(sum((sums for _, sums in laid), np.zeros(2)))
    return points, len(found)


def _lay_out(
    query: Query, vertices: np.ndarray, dimensions: int, places: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of one part, and the sums of their distortion."""
    order = stream(0, "landmarks").permutation(len(vertices))
    chosen, others = order[:LANDMARKS], order[LANDMARKS:]
    between = block(query, vertices[chosen], vertices[chosen])
    flat = FlatMap(between, dimensions)
    points, sums = np.empty((len(vertices), dimensions)), np.zeros(2)
    points[chosen], lengths = flat.points, [between]
    blocks = [others[as_slice(span)] for span in spans(len(others), _FITTED)]
    for some in blocks:
        own = query(vertices[some], vertices[chosen])
        points[some] = flat.place(own)
        sums += squares(cdist(points[some], flat.points), own)
        if places is not None:  # Only strands need them again.
            lengths.append(own.astype(np.float32))
    sums += squares(cdist(flat.points, flat.points), between)
    if places is not None:
        known = list(zip([chosen, *blocks], lengths, strict=True))
        points = strung(
            points, known, places[vertices], lambda u, v: of_pairs(query, vertices[u], vertices[v])
        )
        sums = np.sum(
            [squares(cdist(points[some], points[chosen]), own) for some, own in known], axis=0
        )
    return points, sums * len(vertices) / len(chosen)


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
