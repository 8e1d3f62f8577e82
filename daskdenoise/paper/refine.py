"""Threshold refinement: keep the vertices whose link average N_U(v) to a seed is high."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.paper.sizes import Cut

# A vertex picks its seed by its average less this many standard errors, or a seed with few
# measured pairs would win by luck.
CAUTION = 1.0


@record
class Seeds:
    """`sets` is all vertices x sets, best first.

    `measured` is the share of pairs that are, `centre` their mean and `noise` their spread
    between near vertices. Thresholds hang from `p0`.
    """

    sets: csr_array
    measured: float
    centre: float
    noise: float
    p0: float


@record
class Net:
    """Each rotation's first seeds, and counts for the report.

    Defined here because a worker can load only the records whose module it has imported.
    """

    seeds: list[Seeds]
    candidates: int
    uncertified: int


class Shortlist(NamedTuple):
    """Link averages worth keeping, as triples; and the best seed of each of `targets`, or -1."""

    vertex: np.ndarray
    seed: np.ndarray
    average: np.ndarray
    targets: np.ndarray
    best: np.ndarray


def shortlist(
    targets: np.ndarray, sums: np.ndarray, counts: np.ndarray, seeds: Seeds, cut: Cut, keep: int
) -> Shortlist:
    """Keep each target's `keep` highest averages and all above a fixed threshold: O(n) in all."""
    measured, wide = counts > 0, counts.astype(float)
    # Where pairs are missing, the few that remain are drawn towards the mean by up to one pair.
    prior = (
        0.0 if cut.drop is not None else 1 - (wide + 1) / np.maximum(seeds.sets.sum(0), wide + 1)
    )
    averages = np.full(sums.shape, -np.inf)
    np.divide(sums + prior * seeds.centre, wide + prior, out=averages, where=measured)
    wanted = measured
    if keep < sums.shape[1]:
        wanted = np.zeros_like(measured)
        np.put_along_axis(wanted, np.argpartition(-averages, keep, axis=1)[:, :keep], True, axis=1)
        if cut.drop is not None:
            wanted |= averages >= seeds.p0 - cut.drop
    rows, cols = np.nonzero(wanted & measured)
    best = np.full(len(targets), -1)
    if sums.size:
        trusted = averages - CAUTION * seeds.noise / np.sqrt(np.maximum(wide, 1))
        best = np.where(measured.any(1), trusted.argmax(1), -1)
    vertices = targets[rows].astype(np.int32)
    return Shortlist(vertices, cols.astype(np.int32), averages[rows, cols], targets, best)


def concatenate(parts: list[Shortlist]) -> Shortlist:
    return Shortlist(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def refine(listed: Shortlist, seeds: Seeds, cut: Cut) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each seed's set among the targets, perhaps empty, and its members' mean average."""
    order = np.argsort(listed.seed, kind="stable")
    ends = np.searchsorted(listed.seed[order], np.arange(1, seeds.sets.shape[1] + 1))
    count = max(cut.least, round(cut.share * len(listed.targets)))
    sets, strengths = [], []
    for entries in np.split(order, ends)[:-1]:
        averages = listed.average[entries]
        kept = averages >= _threshold(averages, seeds, cut, count)
        sets.append(listed.vertex[entries[kept]])
        strengths.append(averages[kept].mean() if kept.any() else -np.inf)
    return sets, np.array(strengths)


def _threshold(averages: np.ndarray, seeds: Seeds, cut: Cut, count: int) -> float:
    if cut.drop is not None:
        return seeds.p0 - cut.drop
    if not len(averages):
        return np.inf
    ranked = np.sort(averages)[::-1]
    top, by_share = (ranked[min(rank, len(ranked)) - 1] for rank in (cut.least, count))
    # A block smaller than the share would be topped up with strangers: stop half way to the mean.
    return min(top, max(by_share, (top + seeds.centre) / 2))


def with_homes(sets: list[np.ndarray], listed: Shortlist) -> list[np.ndarray]:
    """Add every target to the set of its best seed, and empty the sets that nobody chose."""
    order = np.argsort(listed.best, kind="stable")
    groups = np.split(listed.targets[order], np.searchsorted(listed.best[order], range(len(sets))))
    return [
        np.union1d(members, own) if len(own) else own
        for members, own in zip(sets, groups[1:], strict=True)
    ]
