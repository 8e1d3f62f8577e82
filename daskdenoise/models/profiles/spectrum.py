"""The leading eigenvectors of a graph of counts, normalised by degree, that stand above noise."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

from daskdenoise.config.jit import reordering_kernel
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import SparseTile, Tile, only, with_values

# Eigenvalues and Lanczos steps, tried in turn until some of the eigenvalues lie in the noise.
SEARCHES = ((12, 64), (64, 160))
# Eigenvalues above the noise converge far beyond this. A tighter one would only resolve the noise.
TOLERANCE = 0.02
# A graph up to this size is decomposed whole.
SMALL = 256
# With a larger share of its pairs nonzero, it is multiplied as a dense matrix.
DENSE_SHARE = 0.3


@record
class Spectrum:
    """Of ``A / sqrt((d_u + ridge) (d_v + ridge))``, where d are the `degrees`; largest first.

    Row v of `basis` is the eigenvectors' entry over ``sqrt(d_v + ridge)``. Noise alone gives
    eigenvalues up to `edge`. The ridge, the mean degree, keeps dangling trees from leading.
    """

    basis: np.ndarray
    values: np.ndarray
    degrees: np.ndarray
    ridge: float
    edge: float

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > self.edge))


def as_counts(tile: Tile) -> csr_array | np.ndarray:
    """Return a square tile with zeros in its gaps, and its values raised to make up for them."""
    n = len(tile.targets)
    if isinstance(tile, SparseTile):
        measured = n * (n - 1) if tile.absent == "zero" else tile.values.nnz
        counts = only(tile.values, tile.values.data != 0)
    else:
        counts = tile.to_array()
        gaps = np.isnan(counts)
        counts[gaps], measured = 0, gaps.size - np.count_nonzero(gaps)
        counts = csr_array(counts) if np.count_nonzero(counts) < DENSE_SHARE * n**2 else counts
    return counts * np.float32(n * (n - 1) / max(measured, 1))


def decompose(counts: csr_array | np.ndarray, rng: np.random.Generator) -> Spectrum:
    """`counts` is symmetric, float32 and not all zero. The cost follows its stored entries."""
    degrees = counts.sum(1, dtype=float)
    n, ridge = len(degrees), float(degrees[degrees > 0].mean())
    scale = ((degrees + ridge) ** -0.5).astype(np.float32)[:, None]
    stored = counts.data if isinstance(counts, csr_array) else counts[counts > 0]
    # A count's variance is its mean, in units of a typical nonzero value.
    variances = np.median(stored) * scale[:, 0] ** 2 * (counts @ scale[:, 0] ** 2)
    edge = 2 * float(np.average(variances, weights=degrees)) ** 0.5
    matrix: Any
    if isinstance(counts, csr_array):
        rows = np.repeat(scale[:, 0], np.diff(counts.indptr))
        matrix = with_values(counts, counts.data * rows * scale[counts.indices, 0])
    else:
        matrix = counts * scale * scale.T
    if n <= SMALL:
        values, vectors = eigh(matrix @ np.eye(n))
    else:
        start = rng.standard_normal(n, np.float32)
        matrix = _operator(matrix) if isinstance(matrix, csr_array) else matrix
        for count, steps in SEARCHES:
            values, vectors = eigsh(matrix, count, which="LA", v0=start, ncv=steps, tol=TOLERANCE)
            if np.sort(values)[1] < edge:
                break
    order = np.argsort(-values)[: SEARCHES[-1][0]]
    basis = (vectors[:, order] * scale).astype(np.float32)
    return Spectrum(basis, values[order].astype(float), degrees, ridge, edge)


def _operator(matrix: csr_array) -> LinearOperator:
    """SciPy's own product adds up each row term by term, and takes a third longer."""
    rows = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data

    def times(vector: np.ndarray) -> np.ndarray:
        product = np.empty(len(vector), np.float32)
        _multiply(*rows, np.array(vector.ravel(), np.float32), product)
        return product

    return LinearOperator(matrix.shape, times, dtype=np.float32)


@reordering_kernel
def _multiply(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        total = np.float32(0)
        for at in range(indptr[row], indptr[row + 1]):
            total += data[at] * vector[indices[at]]
        out[row] = total
