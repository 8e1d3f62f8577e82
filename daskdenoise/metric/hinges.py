"""Batches that too few vertices join. Each is rigid, but can turn or flip against the others."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import ArpackNoConvergence, eigsh

MOST_BODIES = 62  # Each has one bit.


def rigid_bodies(pairs: csr_array, needed: int, rng: np.random.Generator) -> np.ndarray | None:
    """Return a bit for each body that a vertex is in, or None if no part has more than one.

    Two bodies are joined by under `needed` pairs with no end in common. A vertex with too few
    pairs to show where it belongs is in all.
    """
    core = np.arange(pairs.shape[0])
    while not (enough := np.diff(pairs[core][:, core].indptr) >= needed).all():
        core = core[enough]
    if not len(core):
        return None
    parts = connected_components(pairs[core][:, core], directed=False)[1]
    bits = np.full(pairs.shape[0], -1, np.int64)
    for part in np.flatnonzero(np.bincount(parts) > 2 * needed):
        waiting, bodies = [core[parts == part]], list[np.ndarray]()
        while waiting:
            body = waiting.pop(0)
            room = len(waiting) + len(bodies) + 2 <= MOST_BODIES
            if room and (halves := _hinged_halves(pairs[body][:, body], needed, rng)):
                waiting += [body[half] for half in halves]
            else:
                bodies.append(body)
        if len(bodies) > 1:
            bits[core[parts == part]] = 0
            for at, body in enumerate(bodies):
                bits[body] |= 1 << at
    return bits if (bits != -1).any() else None


def _hinged_halves(pairs: csr_array, needed: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Cut along Fiedler's vector where conductance is least. A hinge goes into both halves."""
    n, degrees = pairs.shape[0], np.maximum(np.diff(pairs.indptr), 1)
    if n <= 2 * needed + 2:
        return []
    scale = degrees**-0.5
    try:
        walk = pairs.multiply(scale[:, None]).multiply(scale).tocsr()
        values, vectors = eigsh(walk, 2, which="LA", v0=rng.standard_normal(n), tol=1e-5)
    except ArpackNoConvergence:
        return []
    order = np.argsort(scale * vectors[:, values.argmin()], kind="stable")
    rank, (u, v) = np.argsort(order), pairs.tocoo().coords
    crossing = np.cumsum(np.bincount(rank[u], np.sign(rank[v] - rank[u]), n))
    volume = np.cumsum(degrees[order])
    conductance = (crossing / np.maximum(np.minimum(volume, volume[-1] - volume), 1))[
        needed : -needed - 1
    ]
    first = rank <= needed + conductance.argmin()
    if np.count_nonzero(maximum_bipartite_matching(pairs[first][:, ~first]) >= 0) >= needed:
        return []
    hinge = np.bincount(u, first[u] != first[v], n) >= needed
    halves = [first | hinge, ~first | hinge]
    return [] if any(half.all() for half in halves) else halves
