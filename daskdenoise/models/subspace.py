"""Leading eigenvectors from a good start, by a few products with a whole block of vectors.

ARPACK takes one start vector and one product at a time, which is several times slower on a dense
sample, and LOBPCG seeks only one end of the spectrum.
"""

from collections.abc import Callable

import numpy as np


def ritz_pairs(
    times: Callable[[np.ndarray], np.ndarray], basis: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return approximate eigenvalues, their vectors, and the matrix times those."""
    for _ in range(rounds):
        basis = np.linalg.qr(times(basis))[0]
    image = times(basis)
    values, turn = np.linalg.eigh(basis.T @ image)
    return values, basis @ turn, image @ turn
