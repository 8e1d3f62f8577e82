"""A user's own window oracle, asked in the caller's process about the pairs of V1'."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from daskdenoise.config.errors import InputError
from daskdenoise.paper.oracle import Oracle, from_pairs

UserOracle: TypeAlias = Callable[[np.ndarray, np.ndarray], ArrayLike] | np.ndarray
# The oracle is asked about every pair of V1', which is therefore at most this large.
MOST_ASKED = 5000


def check_oracle(oracle: UserOracle, n: int) -> None:
    if not callable(oracle) and not (isinstance(oracle, np.ndarray) and oracle.shape == (n, n)):
        raise InputError(
            f"the oracle is neither a function nor a {n} x {n} array. Give oracle(rows, cols), "
            "which returns True for each pair of the block that is close."
        )


def ask(oracle: UserOracle, vertices: np.ndarray) -> Oracle:
    if callable(oracle):
        pairs = np.asarray(oracle(vertices.copy(), vertices.copy()))
    else:
        pairs = oracle[np.ix_(vertices, vertices)]
    if pairs.shape != (len(vertices),) * 2 or not np.isin(pairs, (0, 1)).all():
        raise InputError(
            f"asked about {len(vertices)} rows and columns, the oracle gave {pairs.dtype} values "
            f"of shape {pairs.shape}. Return True or False for each row and column."
        )
    pairs = pairs.astype(bool) | np.eye(len(vertices), dtype=bool)
    if (pairs != pairs.T).any():
        u, v = vertices[np.argwhere(pairs & ~pairs.T)[0]]
        raise InputError(
            f"the oracle certifies the pair ({u}, {v}) but not ({v}, {u}). Make it symmetric."
        )
    if pairs.sum() == len(vertices):
        raise InputError(
            f"the oracle certifies no pair among {len(vertices)} vertices. It must return True "
            "for vertices that are close: widen it, or use route='local'."
        )
    return from_pairs(pairs)
