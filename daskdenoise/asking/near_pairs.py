"""The pairs of the second round: each vertex's likeliest neighbours among those an oracle admits.

The oracle is the paper's, with windows of two kinds:

- The window W_z holds the vertices that were measured nearest to z, and those that have z among
  theirs.
- *Cells* divide the vertices by their *profiles*: the fitted distances to a few vertices, less
  their mean. Each profile is averaged over its vertex's window, to remove the fit's error.

An admitted pair that has no answer yet is ranked by

    (fitted distance)^2 |profile[u] - profile[v]| / sqrt(votes),    votes = sum_z W[z,u] W[z,v]

The fit knows which vertices are near to all, the profiles where they are, and the votes the detail.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from daskdenoise.config.jit import kernel, reordering_kernel
from daskdenoise.config.records import record
from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.graph.tiles import with_values
from daskdenoise.paper.oracle import Oracle, from_windows
from daskdenoise.store.answers import Paid

# A window holds the nearest of its centre: this share of the second round's values for a vertex.
WINDOW_SHARE = 0.25
WINDOW_SIZES = (6, 24)
# With those that list its centre, it is at most this many times as large, even round a hub.
WINDOW_GROWTH = 3
# The i-th nearest has the weight 1 / (i + RANK_OFFSET).
RANK_OFFSET = 3
# With this weight, a cell counts like a window that has both ends about seventh.
CELL_WEIGHT = 0.1
# A cell has at least this many vertices for each of the second round's values for a vertex.
CELL_GROWTH = 2.5
SMALLEST_CELL = 32
PROFILE_LENGTH = 24
# Added to fitted distances, as a share of a usual one, so that those at zero are still ranked.
LEAST_DISTANCE = 0.01


@record
class Search:
    """The `oracle`, the pairs `asked` already, and `profiles` in units of a `usual` distance."""

    oracle: Oracle
    asked: csr_array
    profiles: np.ndarray
    usual: float


def prepare(
    answer: Answer, paid: Paid, sign: float, per_vertex: float, rng: np.random.Generator
) -> Search:
    """Draw up the oracle. The second round has `per_vertex` values for each vertex in all."""
    n, placed = answer.n, np.flatnonzero(answer.part[0] != UNMEASURED)
    farness = Paid(paid.keys, _farness(answer, paid, sign)).matrix(n)
    windows = neighbourhoods(farness, int(np.clip(WINDOW_SHARE * per_vertex, *WINDOW_SIZES)))
    own = eye_array(n, dtype=np.float32, format="csr")

    fitted = answer.estimate.distances(
        np.arange(n), np.sort(rng.permutation(placed)[:PROFILE_LENGTH])
    )
    usual, mean = float(fitted[placed].mean()) or 1.0, windows + own / RANK_OFFSET
    profiles = mean @ (fitted - fitted.mean(1, keepdims=True)) / (usual * mean.sum(1)[:, None])
    profiles, cell = profiles.astype(np.float32), np.full(n, -1)
    cell[placed] = cells(profiles[placed], max(CELL_GROWTH * per_vertex, SMALLEST_CELL), rng)
    weights = np.full(len(placed), CELL_WEIGHT)
    in_cells = csr_array((weights, (placed, cell[placed])), (n, cell.max() + 1))
    oracle = from_windows(hstack([in_cells, windows.T], "csr"), cell)
    return Search(oracle, with_values(farness, np.ones(farness.nnz, bool)) + own, profiles, usual)


def likeliest(search: Search, answer: Answer, rows: slice, count: int) -> np.ndarray:
    """Return the `count` best pairs of each of some vertices, best first, and then -1."""
    votes = search.oracle.votes(rows)
    votes = votes - (votes.data.max(initial=0) + 1) * search.asked[rows]
    u, v = np.repeat(np.arange(answer.n)[rows], np.diff(votes.indptr)), votes.indices
    wanted = (votes.data > 0) & (answer.part[0, u] == answer.part[0, v])
    ends, scores = (u[wanted], v[wanted]), np.full(len(u), np.nan, np.float32)
    fitted = _fitted(answer, *ends) / search.usual + LEAST_DISTANCE
    apart = _gaps(search.profiles, *ends) + LEAST_DISTANCE**2
    scores[wanted] = fitted**2 * apart / np.sqrt(votes.data[wanted])
    best = least_in_rows(votes.indptr.astype(np.int64), scores, count)
    keys = np.full(best.shape, -1)
    keys[best >= 0] = pair_keys(u[best[best >= 0]], v[best[best >= 0]], answer.n)
    return keys


def cells(profiles: np.ndarray, least: float, rng: np.random.Generator) -> np.ndarray:
    """Number the rows by cell: each is halved along the line through two of its members."""
    parts, labels = [rng.permutation(len(profiles))], np.zeros(len(profiles), int)
    while len(parts[-1]) >= 2 * least:
        halves = []
        for part in parts:
            first, second = profiles[rng.choice(part, 2, replace=False)]
            along = np.argsort(profiles[part] @ (first - second), kind="stable")
            halves += np.array_split(part[along], 2)
        parts = halves
    for number, part in enumerate(parts):
        labels[part] = number
    return labels


def neighbourhoods(farness: csr_array, size: int) -> csr_array:
    """Return W, centres x members, from a symmetric table in which less is nearer."""
    weights = np.tile(1 / (np.arange(size, dtype=np.float32) + RANK_OFFSET), (farness.shape[0], 1))
    lists = _least(farness, size, weights)
    both = lists.maximum(lists.T).tocsr()
    return -_least(-both, WINDOW_GROWTH * size)


def _least(table: csr_array, count: int, values: np.ndarray | None = None) -> csr_array:
    """Keep the least entries of each row. They may take other `values`, rows x rank."""
    best = least_in_rows(table.indptr.astype(np.int64), table.data.astype("f4", copy=False), count)
    kept, starts = best[best >= 0], np.append(0, np.cumsum((best >= 0).sum(1)))
    data = table.data[kept] if values is None else values[best >= 0]
    return csr_array((data, table.indices[kept], starts), table.shape)


def _farness(answer: Answer, paid: Paid, sign: float) -> np.ndarray:
    """Return the values with less as nearer. The fit breaks their ties, as among 0/1 edges."""
    levels = np.unique(paid.values[~np.isnan(paid.values)])
    if len(levels) > len(paid.values) / 2:
        return -np.float32(sign) * paid.values
    fitted = _fitted(answer, *np.divmod(paid.keys, answer.n))
    ranks = -sign * np.searchsorted(levels, paid.values) + fitted / (2 * fitted.max() or 1)
    return np.where(np.isnan(paid.values), np.nan, ranks).astype(np.float32)


def _fitted(answer: Answer, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return answer.estimate.invert(answer.estimate.model.closeness_pairs(u, v))


@reordering_kernel
def _gaps(points: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    gaps = np.zeros(len(u), np.float32)
    for at in range(len(u)):
        total = np.float32(0)
        for axis in range(points.shape[1]):
            total += (points[u[at], axis] - points[v[at], axis]) ** 2
        gaps[at] = np.sqrt(total)
    return gaps


@kernel
def least_in_rows(indptr: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """Return the places of each row's least scores, in order, and then -1. NaN is left out."""
    best = np.full((len(indptr) - 1, count), -1, np.int64)
    for row in range(len(best)):
        held = 0
        for at in range(indptr[row], indptr[row + 1]):
            if np.isnan(scores[at]) or (held == count and scores[at] >= scores[best[row, -1]]):
                continue
            held = min(held + 1, count)
            place = held - 1
            while place and scores[best[row, place - 1]] > scores[at]:
                best[row, place] = best[row, place - 1]
                place -= 1
            best[row, place] = at
    return best
