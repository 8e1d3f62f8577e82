"""Wild values among the repeats of a pair, such as an echo among radio ranges.

A value x of weight w is wild if ``|x - median| sqrt(w) > CUT * spread``, and the pair's other
values weigh at least twice as much. The spread is the larger of the pair's own median deviation,
and the upper quartile of the deviations in all pairs of about that size.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from daskdenoise.graph.pairs import among, hashed, pair_keys, stable_order
from daskdenoise.readers.ahead import mapped_ahead
from daskdenoise.readers.intake import Intake
from daskdenoise.readers.spill import Spill

# About nine standard deviations of normal noise. The tail of skewed noise belongs in the mean.
CUT = 8.0
SPREAD_QUANTILE = 0.75
DEVIATIONS_PER_SIZE = 60
MOST_SIZES = 12
SAMPLED_ENTRIES = 200_000
WILD = "wild repeats"  # Among what was dropped.


def sampled(batches: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Return all the entries of a random share of the pairs, out of about `count` entries."""
    limit = int(min(1, SAMPLED_ENTRIES / max(count, 1)) * 2**32)
    return np.concatenate([batch[hashed(_keys(batch), 32) < limit] for batch in batches])


def _keys(entries: np.ndarray) -> np.ndarray:
    return pair_keys(entries["row"], entries["col"], 2**32)


def are_plain(entries: np.ndarray) -> np.ndarray:
    """Mark the entries that hold a value, and no limit."""
    bounded = "bounds" in (entries.dtype.names or ()) and entries["bounds"] != 0
    return ~(np.isnan(entries["value"]) | bounded)


class Repeated(NamedTuple):
    """The entries `at` these places have a value, as has another entry of their `pair`."""

    at: np.ndarray
    pair: np.ndarray  # Numbered from 0.
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, entries: np.ndarray) -> Self:
        at = np.flatnonzero(are_plain(entries))
        rising = np.sort(keys := _keys(entries)[at])
        several = among(keys, rising[1:][rising[1:] == rising[:-1]])
        at, pair = at[several], np.unique(keys[several], return_inverse=True)[1]
        weighted = "weights" in (entries.dtype.names or ())
        weights = entries["weights"][at].astype(float) if weighted else np.ones(len(at))
        return cls(at, pair, entries["value"][at].astype(float), weights)

    def total(self, terms: np.ndarray) -> np.ndarray:
        """Return for each entry the sum over its pair."""
        return np.bincount(self.pair, terms)[self.pair]

    def median(self, values: np.ndarray) -> np.ndarray:
        """Return for each entry the weighted median over its pair."""
        order = np.argsort(values)
        order = order[stable_order(self.pair[order])]
        # Each pair's shares add up to 1, so that the middle of pair p lies at p + 1/2.
        passed = np.cumsum((self.weights / self.total(self.weights))[order])
        middles = np.arange(self.pair.max(initial=-1) + 1) + 0.5
        low, high = (values[order[np.searchsorted(passed, middles + x)]] for x in (-1e-7, 1e-7))
        return (low / 2 + high / 2)[self.pair]


@dataclass(frozen=True)
class Spread:
    """How far repeats usually lie from their median, at some `sizes` of the median."""

    sizes: np.ndarray
    spreads: np.ndarray
    similarity: bool

    @classmethod
    def of(cls, repeats: Repeated, similarity: bool) -> Self:
        """Rounded values often agree exactly, so the spread is at least the step between them."""
        medians = repeats.median(repeats.values)
        gaps = np.abs(repeats.values - medians)
        # In each pair of an odd number, one deviation is zero whatever the noise.
        central = np.flatnonzero(gaps == 0)
        used = np.ones(len(gaps), bool)
        used[central[np.unique(repeats.pair[central], return_index=True)[1]]] = False
        sizes, gaps = np.abs(medians[used]), (gaps * np.sqrt(repeats.weights))[used]
        count = int(np.clip(len(gaps) // DEVIATIONS_PER_SIZE, 1, MOST_SIZES))
        runs = np.array_split(np.argsort(sizes, kind="stable"), count)
        steps = np.diff(np.unique(repeats.values))
        least = (steps.min() if len(steps) else 0) * np.sqrt(np.median(repeats.weights))
        spreads = [max(np.quantile(gaps[run], SPREAD_QUANTILE), least) for run in runs]
        return cls(np.array([np.median(sizes[run]) for run in runs]), np.array(spreads), similarity)

    def wild(self, repeats: Repeated, medians: np.ndarray) -> np.ndarray:
        gaps = np.abs(repeats.values - medians) * np.sqrt(repeats.weights)
        sizes = np.abs(medians)
        # Beyond the sizes that were seen, noise may grow in proportion.
        usual = np.interp(sizes, self.sizes, self.spreads) * np.fmax(
            1, sizes / (self.sizes[-1] or np.inf)
        )
        wild = (gaps > CUT * usual) & (
            3 * repeats.weights <= 1.001 * repeats.total(repeats.weights)
        )
        if self.similarity:  # Beside zeros for "too weak to report", any report stands out.
            wild &= medians != 0
        return wild & (gaps > CUT * repeats.median(gaps)) if wild.any() else wild


def sifting(sample: np.ndarray, intake: Intake) -> Spread | None:
    """Return the spread of repeats if a `sampled` part shows wild ones, or medians are wanted."""
    rule = intake.options.repeats
    if rule not in (None, "median") or not len((repeats := Repeated.of(sample)).at):
        return None
    spread = Spread.of(repeats, intake.similarity)
    return spread if rule or spread.wild(repeats, repeats.median(repeats.values)).any() else None


def sifted(spill: Spill, n: int, spread: Spread, intake: Intake) -> Iterator[np.ndarray]:
    """Yield the entries without the wild ones.

    For ``repeats="median"`` a pair's values are then shifted together, until their mean is the
    median. They keep their number and their scatter, which give the pair's weight and noise.
    """
    median = intake.options.repeats == "median"
    for entries, wild in mapped_ahead(partial(_sifted, spread, median), spill.by_pair(n)):
        if wild and not median:
            intake.drop(WILD, wild)
            intake.note(
                "Repeats that lie far from all others of their pair were left out of its mean. "
                "To keep them, give --repeats mean (repeats='mean')."
            )
        yield entries


def _sifted(spread: Spread, median: bool, entries: np.ndarray) -> tuple[np.ndarray, int]:
    repeats = Repeated.of(entries)
    medians = repeats.median(repeats.values)
    wild = spread.wild(repeats, medians)
    if median:
        entries, weights = entries.copy(), repeats.weights * ~wild
        means = repeats.total(weights * repeats.values) / repeats.total(weights)
        entries["value"][repeats.at] = repeats.values + (medians - means)
    return np.delete(entries, repeats.at[wild]), int(wild.sum())
