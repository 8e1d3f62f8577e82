"""What a search returns: sets with a high internal average."""

import numpy as np
from scipy.sparse import csr_array, hstack

from daskdenoise.config.records import record
from daskdenoise.paper.subset_pairs import Working, indicator


@record
class Candidates:
    """`sets` is positions in the working subset x sets.

    `averages` are internal averages; `edges` are the lower quartile of the members' link averages.
    `maximum` is the largest internal average of any full-sized set that was seen.
    """

    sets: csr_array
    averages: np.ndarray
    edges: np.ndarray
    certified: np.ndarray
    maximum: float
    family: int


def describe(
    working: Working, found: list[tuple[np.ndarray, np.ndarray]], certified: list[bool], m: int
) -> Candidates:
    """Describe sets, each given as its members and their sums into it."""
    sizes = np.array([len(members) for members, _ in found], float)
    averages = working.average(np.array([sums.sum() for _, sums in found]), sizes * (sizes - 1))
    return Candidates(
        indicator([members for members, _ in found], len(working.vertices)),
        averages,
        working.average(np.array([np.sort(sums)[len(sums) // 4] for _, sums in found]), sizes - 1),
        np.array(certified, bool),
        float(averages[sizes >= min(m, sizes.max(initial=0))].max(initial=-np.inf)),
        len(found),
    )


def merge(shards: list[Candidates]) -> Candidates:
    """Join the shards of a local search, of which the first has full-sized sets."""
    size = [np.asarray(shard.sets.sum(0)).max(initial=0) for shard in shards]
    return Candidates(
        hstack([shard.sets for shard in shards], format="csr"),
        np.concatenate([shard.averages for shard in shards]),
        np.concatenate([shard.edges for shard in shards]),
        np.concatenate([shard.certified for shard in shards]),
        max(shard.maximum for shard, own in zip(shards, size, strict=True) if own == max(size)),
        sum(shard.family for shard in shards),
    )
