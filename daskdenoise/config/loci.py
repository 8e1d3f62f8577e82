"""Vertices that are named by their place in a genome, as the bins of a Hi-C map are."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Up to 18 digits, which fit in 64 bits.
_POSITION = r"([0-9]{1,18}|[0-9]{1,3}(?:,[0-9]{3}){1,5})"
# As cooler and BEDPE name them: chr1:0-10000.
_INTERVAL = re.compile(rf"(.+):{_POSITION}-{_POSITION}")
# A start alone, as in chr1:10000 or chr1_10000, could be any numbered name without the "chr".
_START = re.compile(rf"(chr.+)[:_-]{_POSITION}", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:chr)?([0-9]{1,3})$", re.IGNORECASE)

# Places on different chromosomes are about this many bins apart, or more.
OTHER_CHROMOSOME = 2.0**31


class Loci(NamedTuple):
    """Each vertex's `chromosome`, as a number among the `names`, and its interval there."""

    names: list[str]
    chromosome: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def order(self) -> np.ndarray:
        """The vertices along the genome, with chromosomes in the order of `names`."""
        return np.lexsort((self.end, self.start, self.chromosome))


def is_locus(label: str) -> bool:
    return bool(_INTERVAL.fullmatch(label) or _START.fullmatch(label))


def loci_of(labels: Sequence[str]) -> Loci | None:
    """Return None unless every label is a locus.

    A bin that is named by its start alone is as wide as the least step between two starts.
    Chromosomes come as they first appear. If the labels do not run along the genome, that is
    chance, so the numbered ones then come first, by number.
    """
    numbers: dict[str, int] = {}
    rows = []
    for label in labels:
        if not (match := _INTERVAL.fullmatch(label) or _START.fullmatch(label)):
            return None
        name, *positions = match.groups()
        span = [*(int(one.replace(",", "")) for one in positions), -1][:2]
        rows.append((numbers.setdefault(name, len(numbers)), *span))
    chromosome, start, end = np.array(rows, np.int64).reshape(-1, 3).T
    order = np.lexsort((start, chromosome))
    steps = np.diff(start[order])[np.diff(chromosome[order]) == 0]
    width = steps[steps > 0].min() if steps.any() else 1
    names = list(numbers)
    if (np.diff(order) < 0).any():
        names.sort(key=lambda name: int(found[1]) if (found := _NUMBERED.match(name)) else np.inf)
        chromosome = np.argsort([numbers[name] for name in names])[chromosome]
    return Loci(names, chromosome, start, np.where(end < 0, start + width, end))


def places_of(labels: Sequence[str]) -> np.ndarray | None:
    """Return each vertex's place along the genome, in usual steps; None without neighbours."""
    if (loci := loci_of(labels)) is None:
        return None
    middles, order = (loci.start + loci.end) / 2, loci.order
    steps = np.diff(middles[order])[np.diff(loci.chromosome[order]) == 0]
    if not (steps > 0).any():
        return None
    places = np.minimum(middles / np.median(steps[steps > 0]), OTHER_CHROMOSOME / 4)
    return loci.chromosome * OTHER_CHROMOSOME + places
