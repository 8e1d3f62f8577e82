"""Lists of neighbours that noisy values chose. Only pairs that came out short enough are in them.

A fit to such values is too small all over. But a vertex has about as many others within its cut in
truth as by measurement, and that gives the scale back.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

# A ranking holds for all but this share of the pairs, and says something from so many neighbours.
EXCEPTIONS, FEWEST_NEIGHBOURS = 0.001, 5
# Under a common cut, the largest hundredth of the values spans less than so many times the next.
SHARP, TAIL = 2.0, 0.01
FEWEST_IN_TAIL = 40
COMPARED = 200
# A smaller factor is within the error of this method, and a larger one beyond belief.
STRETCHES = (1.03, 2.0)


def stretch(lengths: csr_array, fitted: Callable[[np.ndarray], np.ndarray], noise: float) -> float:
    """Return the factor by which a fit is too small. `fitted` gives some vertices' rows."""
    degrees = np.diff(lengths.indptr)
    some = np.flatnonzero(degrees)[:: np.count_nonzero(degrees) // COMPARED + 1]
    if (found := _cuts(lengths, degrees)) is None:
        return 1.0
    rows = fitted(some)
    rows[np.arange(len(some)), some] = np.inf
    within = np.sort(rows)[np.arange(len(some)), found[1][some] - 1]
    factor = float(np.median(found[0][some] / (within + 1e-300)))
    if factor <= STRETCHES[0]:
        # Paths keep near pairs at their length, but take hops at the cut, which is where noise
        # takes off its mean size.
        factor = 1 + np.sqrt(2 / np.pi) * noise / float(np.median(found[0][some]))
    return min(factor, STRETCHES[1]) if factor > STRETCHES[0] else 1.0


def _cuts(lengths: csr_array, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each vertex's largest value that was sure to be listed, and its rank.

    The lists hold each vertex's k smallest values, or all under one cut; or else None is returned.
    """
    u, v = lengths.tocoo().coords
    if (least := degrees[degrees > 0].min()) >= FEWEST_NEIGHBOURS:
        ranked = lengths.data[np.lexsort((lengths.data, u))]
        own = ranked[np.minimum(lengths.indptr[:-1] + least - 1, len(ranked) - 1)]
        if np.mean(lengths.data > np.maximum(own[u], own[v])) <= EXCEPTIONS:
            return own, np.full(len(degrees), least)
    top = np.full(len(degrees), lengths.data.max())
    return (top, degrees) if common_cut(lengths.data) else None


def common_cut(values: np.ndarray) -> bool:
    """Whether the values stop at their largest, instead of thinning out."""
    tail = max(TAIL, min(FEWEST_IN_TAIL / len(values), 0.2))
    second, first, top = np.quantile(values, [1 - 2 * tail, 1 - tail, 1])
    return bool(top - first <= SHARP * (first - second))
