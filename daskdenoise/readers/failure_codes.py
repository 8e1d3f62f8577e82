"""Numbers that stand for "not measured", such as 9999, -1 or 0, told from real values."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from daskdenoise.readers.glance import Glance

_NINES = ["9" * digits + end for digits in range(2, 11) for end in ("", ".9", ".99")]
_LIMITS = [str(2**bits - 1) for bits in (8, 15, 16, 31, 32, 63, 64)]
# Each usual code, by the 32-bit float that it is stored as.
_USUAL = {float(np.float32(text)): text for text in reversed(_NINES + _LIMITS)}
_USUAL |= {float(np.float32(10**power)): f"1e{power}" for power in range(6, 16)}
# A similarity or a percentage may well peak at a value below this.
_SMALL = 256
# Paths are sought among this many vertices, which takes a twentieth of a second.
_PATH_VERTICES = 240
# More zeros than this are a design: lists of neighbours, or a network with two sides.
_MOST_FAILURES = 0.45
# With fewer different values than this, any of them may be a level of the scale.
_LEVELS = {"distance": 3, "similarity": 10}


def spelling(code: float) -> str:
    return _USUAL.get(code, f"{code:.0f}")


def find_codes(glance: Glance, similarity: bool, limits: bool, zeros: bool) -> list[float]:
    """Return the codes. `limits` says that large values may be censored; `zeros`, that 0 is due."""
    codes: list[float] = []
    while True:
        rest = glance.without(codes)
        levels, counts = np.unique(rest.values, return_counts=True)
        if len(levels) <= _LEVELS["similarity" if similarity else "distance"] or len(codes) > 3:
            return codes
        # The spread of the values between the two suspects, less a few wild ones.
        inner = np.cumsum(counts[1:-1])
        low, high = levels[1:-1][np.searchsorted(inner, inner[-1] * np.array([0.01, 0.99]))]
        low, high = float(low), float(high)
        spread = (high - low) or float(levels[-2]) - float(levels[1])
        least, most = float(levels[0]), float(levels[-1])
        if _is_low_code(levels, counts[0], (low - least) / spread, similarity):
            codes.append(least)
        elif not limits and _is_high_code(rest, levels, counts[-1], high, spread, similarity):
            codes.append(most)
        elif not zeros and (
            not are_counts(levels) and zeros_are_not_weak(rest)
            if similarity
            else least == 0 and _zeros_fail(rest, low > spread)
        ):
            codes.append(0.0)
        else:
            return codes


def _is_low_code(levels: np.ndarray, count: int, gap: float, similarity: bool) -> bool:
    """Noise makes many different negative values; a code makes one."""
    code = float(levels[0])
    usual = -code in _USUAL or -code in (1, 9, 2**15)
    if not -(2.0**64) <= code < 0 or not (usual or (code.is_integer() and count > 2)):
        return False
    others = levels[1:][levels[1:] < 0]
    if all(-other in _USUAL or other in (-1, -9) for other in others[:4].tolist()):
        return True
    fractions = bool((others % 1).any())
    return usual and (gap > 3 or (count > 4 and fractions and not similarity))


def _is_high_code(
    glance: Glance, levels: np.ndarray, count: int, high: float, spread: float, similarity: bool
) -> bool:
    """A pile that continues the other values is a limit of the instrument, and not a code."""
    code = float(levels[-1])
    if code in _USUAL and not (similarity and code < _SMALL):
        return code - high > spread if count > 2 else code - float(levels[-2]) > 10 * spread
    if similarity or count <= 2 or code % 1:
        return False
    if not _SMALL <= code < 1e16 or code - high <= 3 * spread:
        return False
    # Any other number must join vertices that are otherwise connected. A tree's root does not.
    coded, size = glance.values == levels[-1], glance.size
    links = coo_array((glance.values[~coded] * 0 + 1, tuple(glance.ends[:, ~coded])), (size, size))
    first, second = connected_components(links, directed=False)[1][glance.ends[:, coded]]
    return bool(np.mean(first == second) > 0.5)


def _zeros_fail(glance: Glance, detached: bool) -> bool:
    """Whether the pairs at distance zero are less close than those with small values.

    Two short steps cannot span a long pair. So count, over the paths with a step of zero, the share
    whose ends are farther apart than the median, and compare it with paths of small steps. True
    zeros, duplicates or clipped noise, do at least as well as those.
    """
    values = glance.square(glance.ends[:, glance.values == 0])
    zero = ((values == 0) | (values.T == 0)).astype(np.float32)
    values = np.fmax(values, values.T)
    if (real := values > 0).sum() < 20:
        return False
    least, median = np.quantile(values[real], [0.15, 0.5])
    small, far = (real & (values <= least)).astype(np.float32), values > median
    paths = [small @ small, zero @ small, zero @ zero]
    if not paths[0][real].any():  # Between clients and servers, only odd paths have measured ends.
        paths = [path @ small for path in paths]
    counts = np.array([path[real].sum(dtype=float) for path in paths])
    shares = (np.array([path[far].sum(dtype=float) for path in paths]) + 0.1) / (counts + 1)
    # The paths through one zero are not independent.
    margin = 0.1 + 1.5 / np.sqrt(np.minimum(counts[1:], 2 * zero.sum()) + 1)
    return bool((shares[1:] > (0 if detached else 2 * shares[0]) + margin).any())


def zeros_are_not_weak(glance: Glance) -> bool:
    """Whether the pairs of similarity zero are closer than those with the least values above it.

    Judge each pair by its paths of two steps: ``mean over w of min(r(u, w), r(w, v))``, where r is
    a value's rank. True zeros, and those for "too weak to report", do no better than the weakest
    values, so a quarter at most exceed their upper quartile. Zeros that lie far below all values
    should do much worse: it is then enough that 60% reach the lower quartile.
    """
    if not 0 < np.mean(glance.values == 0) < _MOST_FAILURES:
        return False
    values = glance.square(glance.ends[:, glance.values == 0], _PATH_VERTICES)
    zero = (values == 0) | (values.T == 0)
    values = np.where(values == 0, np.nan, values)
    values = np.fmax(values, values.T)
    ordered = np.sort(values[real := ~np.isnan(values)])
    zero &= np.logical_and.outer(real.any(1), real.any(1))  # Not a whole row of zeros.
    if np.count_nonzero(ordered > 0) < 40 or not zero.any():
        return False
    ranks = np.searchsorted(ordered, np.where(real, values, 0)).astype(np.float32)
    steps, known = np.where(real | zero, ranks, 0), (real | zero).astype(np.float32)
    paths = np.array([np.minimum(row, steps).sum(1) for row in steps])
    paths /= np.maximum(known @ known, 1)
    weak = (values > 0) & (values <= np.quantile(ordered[ordered > 0], 0.15))
    low, high = np.quantile(paths[weak], [0.25, 0.75])
    if ordered[0] > ordered[-1] - ordered[0] and np.mean(paths[zero] >= low) >= 0.6:
        return True
    chance = np.sqrt(0.25 * 0.75 * (2 / zero.sum() + 2 / weak.sum()))
    return bool(np.mean(paths[zero] > high) > 0.25 + 0.1 + 2.5 * chance)


def are_counts(levels: np.ndarray) -> bool:
    """Whether these different values are whole numbers that go on from 0 to 1."""
    return bool(not (levels % 1).any() and (levels == 1).any())


def duplicates(glance: Glance) -> np.ndarray:
    """Return the pairs, 2 x m, at distance zero whose other values are all the same."""
    zeros = glance.ends[:, glance.values == 0]
    vertices = glance.chosen(zeros)
    values = glance.square(zeros)
    rows = np.fmax(values, values.T)
    known = (rows > 0).astype(float)
    rows = np.where(rows > 0, rows, 0).astype(float)
    squares = rows**2 @ known.T
    squares += squares.T
    same = (squares - 2 * rows @ rows.T <= 1e-12 * squares) & (known @ known.T >= 5)
    return vertices[np.array(np.nonzero(same & (values == 0)))]
