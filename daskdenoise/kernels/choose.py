"""The polish's choices, each made on held-out pairs of the working sample."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels import noise as noises
from daskdenoise.kernels.alternate import Rule, alternate, prepare, update_vertices
from daskdenoise.kernels.centres import blur, overlap
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.holdout import Pairs
from daskdenoise.kernels.mixture import Mixture, hard_weights
from daskdenoise.kernels.regroup import kmeans, regroup
from daskdenoise.kernels.start import Centred, start_coordinates
from daskdenoise.kernels.tiles import Tile
from daskdenoise.model.records import record

HARD = 1.0
PILOT_LOCALITY = 0.07
LOCALITIES = (0.015, PILOT_LOCALITY, 0.3, HARD)
PILOT_ROUNDS, CANDIDATE_ROUNDS = 12, 5
# Standard errors by which another round, or a richer model, must win on the held-out pairs.
CLEAR_WIN = 2.0
# A fit with fewer clusters than the pilot gets no second round if it trails by this many.
HOPELESS = 20.0
# A round must also remove this share of the loss, or exact data would never stop.
WORTHWHILE = 0.003
# A pilot is refitted without outliers if more than this share of the pairs look like one.
SUSPECT_SHARE = 5e-4
# Or if any value is so many times the size of the fence; more for contacts, with their long tails.
WILD = (3, 20)
# Outliers that passed for noise are sought if they would be this share of the pairs, and believed
# if at most this share of the variance is left without them. A long tail leaves more.
SPIKE_SHARE, QUIETER = 0.005, 0.25
# With fewer pairs per vertex than this, directions of the space can hide each other.
FEW_PAIRS = 200
# The link's peak is uneven, and grossly so, if it varies by these shares of its height.
UNEVEN, FLAT_PEAK = (0.5, 1.2), 0.1


@record
class Trial:
    """The working sample split for choosing. `held` is already multiplied by the gain.

    So is `largest`, the size of the largest value in the whole graph.
    """

    train: Tile
    held: Pairs
    counts: np.ndarray
    seed: int
    largest: float = 0.0

    @property
    def typical_pairs(self) -> float:
        return float(np.median(self.counts[self.counts > 0]))

    @property
    def lift(self) -> np.ndarray:
        """Times this for both its ends, a pair stands for the missing ones too."""
        return np.sqrt(len(self.counts) / np.maximum(self.counts, self.counts.mean() / 2))


@record
class Fit:
    """A model of the sample, how it was made, and its means for the held-out pairs.

    A pilot also has the `rank`: how many directions of the data stand clear of the noise.
    """

    mixture: Mixture
    rule: Rule
    locality: float
    rounds: int
    predicted: np.ndarray
    rank: int = 0


def pilot(trial: Trial, sets: csr_array, rule: Rule, clusters: int, far_unreported: bool) -> Fit:
    """Fit one variant of the model from the extracted clusters, and learn the noise on the way."""
    values, rng = rule.noise.values, stream(trial.seed, "start")
    blank = values.mean - rule.sign * 2 * values.spread * far_unreported
    multiplicative = rule.effects == "multiplicative"
    graph = Centred(trial.train, rule.gain, values, blank, multiplicative)
    measured = trial.counts > 0
    labels = np.full(len(measured), -1)
    points, rank = start_coordinates(graph, sets, rule.sign, rng)
    labels[measured] = kmeans(points[measured], clusters, rng)
    size = labels.max() + 1
    flat = np.full((size, size), values.mean)
    start = Mixture(hard_weights(labels, size), flat, graph.scale, np.zeros(len(labels)))
    plain = settle(trial, start, rule)
    return replace(_without_spikes(trial, _without_outliers(trial, start, plain)), rank=rank)


def _without_outliers(trial: Trial, start: Mixture, plain: Fit) -> Fit:
    """Fit again from the start, if some values lie far outside all others."""
    values, gaps = plain.rule.noise.values, np.abs(trial.held.values - plain.predicted)
    careful = replace(plain.rule, noise=noises.unexplained(values, robust=True))
    bound = np.minimum(
        plain.rule.noise.bound(plain.predicted), careful.noise.bound(plain.predicted)
    )
    # One wild value can spoil a fit, and need not be in the sample, let alone held out.
    wild = trial.largest > WILD[values.contacts] * np.abs(values.fence).max() > 0
    if not wild and (values.top or np.sum(gaps > bound) <= SUSPECT_SHARE * len(gaps)):
        return plain
    robust = settle(trial, start, careful)
    wins = lead(trial, robust, plain) > (-CLEAR_WIN if wild else CLEAR_WIN)
    return robust if wins else plain


def _without_spikes(trial: Trial, fit: Fit) -> Fit:
    """Go on from a fit whose outliers are so many that they pass for its noise."""
    gaps, noise = np.abs(trial.held.values - fit.predicted), fit.rule.noise
    if noise.values.contacts or not len(gaps):
        return fit
    tight = noises.of_the_bulk(noise.values, gaps)
    beyond = gaps > tight.bound(fit.predicted)
    if np.mean(beyond & (gaps < noise.bound(fit.predicted))) <= SPIKE_SHARE:
        return fit
    robust = settle(trial, fit.mixture, replace(fit.rule, noise=tight))
    quieter = robust.rule.noise.average < QUIETER * noise.average
    return robust if quieter and lead(trial, robust, fit) > CLEAR_WIN else fit


def best_variant(trial: Trial, fits: list[Fit]) -> Fit:
    """Return the first fit, the simplest, unless a later one is clearly better.

    Clusters can mimic vertex effects by sorting vertices by popularity, which predicts as well
    but gives false distances. Where that shows, effects need only be not clearly worse; where it
    is gross, the fit without them is no metric model at all.
    """
    best = fits[0]
    for fit in fits[1:]:
        needed = CLEAR_WIN
        if fit.rule.effects != best.rule.effects == "none":
            needed = (CLEAR_WIN, -CLEAR_WIN, -np.inf)[np.searchsorted(UNEVEN, _unevenness(best))]
        if lead(trial, fit, best) > needed:
            best = fit
    return best


def _unevenness(fit: Fit) -> float:
    """Return how much the mean at distance 0 varies over the space; under one link it cannot."""
    gram, centres = overlap(fit.mixture), fit.mixture.centres
    smooth, share = blur(gram), gram.sum(1) / gram.sum()
    own = np.diag(smooth @ centres @ smooth.T) - share @ centres @ share
    # Under a flat fit the peak has no height, and any wobble would look large beside it.
    height = max(abs(share @ own), FLAT_PEAK * fit.rule.noise.values.spread)
    return float((share @ (own - share @ own) ** 2) ** 0.5 / height)


def lead(trial: Trial, ours: Fit, theirs: Fit) -> float:
    """Return by how many standard errors the first fit is the better.

    That is under the smaller of the two noises, which a poor fit has not inflated.
    """
    between = (ours.predicted + theirs.predicted) / 2
    noise = min(ours.rule.noise, theirs.rule.noise, key=lambda noise: noise.floor)
    return noises.advantage(
        *(noises.losses(noise, trial.held, between, fit.predicted) for fit in (ours, theirs))
    )


def settle(trial: Trial, mixture: Mixture, rule: Rule) -> Fit:
    """Alternate while the held-out pairs gain, refitting the noise after each round."""
    best = None
    for done in range(PILOT_ROUNDS):
        mixture = alternate(trial.train, mixture, rule, PILOT_LOCALITY if done else HARD)
        predicted = mixture.expected_pairs(trial.held.u, trial.held.v)
        rule = replace(rule, noise=noises.refit(rule.noise, trial.held, predicted))
        fit = Fit(mixture, rule, PILOT_LOCALITY, done + 1, predicted)
        if best is not None and done >= 2 and not _gains(trial, fit, best):
            return fit if lead(trial, fit, best) > -CLEAR_WIN else best
        best = fit
    return fit


def _gains(trial: Trial, new: Fit, old: Fit) -> bool:
    between = (new.predicted + old.predicted) / 2
    ours, theirs = (
        noises.losses(new.rule.noise, trial.held, between, fit.predicted) for fit in (new, old)
    )
    return clearly_less(ours, theirs)


def worthwhile(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the first losses add up to enough less than the second."""
    return bool(ours.sum() < (1 - WORTHWHILE) * theirs.sum())


def clearly_less(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the gain is worthwhile, and beyond chance too."""
    return noises.advantage(ours, theirs) > CLEAR_WIN and worthwhile(ours, theirs)


def candidates(trial: Trial, first: Fit, clusters: int, localities: tuple[float, ...]) -> list[Fit]:
    """Return a fit with this many clusters for each locality."""
    rule, held = first.rule, trial.held
    start = regroup(first.mixture, clusters, stream(trial.seed, "candidate", clusters))
    shared = prepare(trial.train, start, rule)
    fits = []
    for locality in localities:
        mixture = update_vertices(*shared, rule, locality)
        fit = Fit(mixture, rule, locality, 1, mixture.expected_pairs(held.u, held.v))
        coarse = clusters < first.mixture.clusters and lead(trial, first, fit) > HOPELESS
        while fit.rounds < CANDIDATE_ROUNDS and not coarse:
            mixture = alternate(trial.train, fit.mixture, rule, locality)
            old = fit
            fit = Fit(
                mixture, rule, locality, old.rounds + 1, mixture.expected_pairs(held.u, held.v)
            )
            # One that still trails the pilot will not be picked, however long it runs.
            if not _gains(trial, fit, old) or lead(trial, first, fit) > CLEAR_WIN:
                break
        fits.append(fit)
    return fits


class Scorer:
    """Held-out losses under the pilot's noise, leaving out the pairs that it calls outliers."""

    def __init__(self, held: Pairs, first: Fit) -> None:
        noise, mean = first.rule.noise, first.predicted
        self.values, self.bound = held.values, noise.bound(mean)
        self.inside = ~(noise.robust & (np.abs(held.values - mean) > self.bound))
        self.worth = self.inside * held.weight / noise.variance(mean)

    def __call__(self, predicted: np.ndarray) -> np.ndarray:
        return self.worth * (self.values - predicted) ** 2


def pick(score: Scorer, fits: list[Fit], members: int) -> list[Fit]:
    """Choose greedily, with repeats, the fits whose average predicts best; the best comes first."""
    picked: list[Fit] = []
    total = np.zeros_like(score.values)
    for size in range(1, members + 1):
        loss = [score((total + fit.predicted) / size).sum() for fit in fits]
        picked.append(fits[int(np.argmin(loss))])
        total += picked[-1].predicted
    return picked
