"""The Euclidean candidate: tried where the fitted distances are nearly flat, kept if it wins."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.centres import hat_basis
from daskdenoise.kernels.choose import CLEAR_WIN, Scorer, Trial
from daskdenoise.kernels.estimate import Curve, Estimate
from daskdenoise.kernels.euclid import classical_scaling, move_points
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.holdout import Pairs, draw_pairs
from daskdenoise.kernels.noise import advantage, nonnegative
from daskdenoise.kernels.tiles import DenseTile
from daskdenoise.model.records import record

MOST_DIMENSIONS = 64
FEWEST_ROUNDS, MOST_ROUNDS = 3, 15
# Refining is worth trying if flattening moves the distances by at most this many times what
# the members disagree by.
NEARLY_FLAT = 2.5
# An axis is kept while it removes this share of the flattening's remaining error.
USEFUL_AXIS = 0.03
# An axis is faint if it has under this share of the strongest one's variance.
FAINT_AXIS = 0.15
# Standard errors behind the rival at which refining stops.
HOPELESS = 4.0
LINK_PAIRS, LINK_KNOTS = 400_000, 16
SCREENED = 300


@record
class Flat:
    """Coordinates of the sample, with the link that goes with them."""

    points: np.ndarray
    curve: Curve | None

    def means(self, pairs: Pairs) -> np.ndarray:
        lengths = self.lengths(pairs)
        return lengths if self.curve is None else self.curve(lengths)

    def lengths(self, pairs: Pairs) -> np.ndarray:
        return np.sqrt(sum(((x[pairs.u] - x[pairs.v]) ** 2 for x in self.points.T), np.zeros(1)))


def flatten(trial: Trial, estimate: Estimate, landmarks: np.ndarray) -> Flat | None:
    """Return starting coordinates, or None if the space is plainly not Euclidean."""
    everyone = np.arange(len(trial.counts))
    some = np.flatnonzero(trial.counts)[:: max(1, np.count_nonzero(trial.counts) // SCREENED)]
    fitted = estimate.distances(some, some)
    first, last = (estimate.alone(at).direct(some, some) for at in (0, -1))
    near = fitted < (np.inf if estimate.chain is None else estimate.chain.reach)
    doubt = max(np.mean((first - last)[near] ** 2), 1e-4 * np.mean(fitted**2)) if near.any() else 0
    between = estimate.distances(landmarks, landmarks)
    np.fill_diagonal(between, 0)
    axes = classical_scaling(between, estimate.distances(some, landmarks), MOST_DIMENSIONS)
    errors, squares = [], np.zeros_like(fitted)
    for axis in axes.T:
        squares += (axis[:, None] - axis) ** 2
        lengths = np.sqrt(squares)
        errors.append(np.mean(fitted**2) - np.mean(lengths * fitted) ** 2 / (squares.mean() or 1))
        if len(errors) > 1 and errors[-2] - errors[-1] < USEFUL_AXIS * errors[-2] + 0.25 * doubt:
            errors.pop()
            break
    if not errors or errors[-1] > NEARLY_FLAT**2 * doubt:
        return None
    parts = np.array_split(everyone, len(everyone) // 8192 + 1)
    to_landmarks = np.vstack([estimate.distances(part, landmarks).astype("f4") for part in parts])
    return Flat(classical_scaling(between, to_landmarks, len(errors)), estimate.curve)


def flatten_exact(trial: Trial, estimate: Estimate, landmarks: np.ndarray) -> Flat | None:
    """Return coordinates from the measured distances themselves, where nearly all are there.

    In many dimensions no few clusters describe the space, yet clean distances pin it exactly.
    """
    if not isinstance(trial.train, DenseTile) or trial.counts.mean() < 0.7 * len(trial.counts):
        return None
    measured = trial.train.values[:, landmarks].astype(float)
    measured[landmarks, np.arange(len(landmarks))] = 0
    missing = np.isnan(measured)
    filled = np.where(missing, estimate.distances(np.arange(len(measured)), landmarks), measured)
    for _ in range(FEWEST_ROUNDS + 2):
        points = classical_scaling(filled[landmarks], filled, len(landmarks))
        sizes = (points[landmarks] ** 2).sum(0)[: min(MOST_DIMENSIONS, len(landmarks) // 4) + 1]
        if len(sizes) < 2:
            return Flat(points, None) if len(sizes) else None
        points = points[:, : np.argmax(sizes[:-1] / sizes[1:]) + 1]
        filled[missing] = cdist(points, points[landmarks])[missing]
    return Flat(points, None)


class Refiner:
    """Fits coordinates to the sample, for as long as they may yet beat a rival's losses."""

    def __init__(self, trial: Trial, rule: Rule, score: Scorer, rival: np.ndarray, learn: bool):
        self.trial, self.rule, self.score, self.rival = trial, rule, score, rival
        self.pairs = None
        if learn:  # The link is refitted along with the points.
            share = min(1, 2 * LINK_PAIRS / trial.counts.sum())
            pairs = draw_pairs(trial.train, share, stream(trial.seed, "flat link"))
            self.pairs = replace(pairs, values=pairs.values * rule.gain)

    def refine(self, flat: Flat) -> Flat | None:
        """Settle the points and drop faint axes, which a noisy start can add; None if they lose."""
        flat, losses = self._settle(flat)
        while advantage(losses, self.rival) > -HOPELESS:
            centred = flat.points - flat.points.mean(0)
            sizes, axes = np.linalg.eigh(centred.T @ centred)
            if len(sizes) == 1 or sizes[0] >= FAINT_AXIS * sizes[-1]:
                break
            fewer, their_losses = self._settle(replace(flat, points=centred @ axes[:, 1:]))
            if advantage(losses, their_losses) > 1:
                break
            flat, losses = fewer, their_losses
        return flat if losses.sum() < self.rival.sum() else None

    def _settle(self, flat: Flat) -> tuple[Flat, np.ndarray]:
        losses = self.score(flat.means(self.trial.held))
        for done in range(1, MOST_ROUNDS + 1):
            if self.pairs is not None:
                flat = replace(flat, curve=_fit_link(flat, self.pairs, self.rule))
            moved = move_points(self.trial.train, flat.points, flat.points, flat.curve, self.rule)
            flat, old = replace(flat, points=moved), losses
            losses = self.score(flat.means(self.trial.held))
            # Gains shrink from round to round, so a few times the last one is all that is left.
            beaten = advantage(losses - 3 * (old - losses), self.rival) < -HOPELESS
            if beaten or (done >= FEWEST_ROUNDS and advantage(losses, old) < CLEAR_WIN):
                break
        return flat, losses


def _fit_link(flat: Flat, pairs: Pairs, rule: Rule) -> Curve:
    """Return the falling piecewise-linear link that best fits the pairs at these coordinates."""
    lengths, means = flat.lengths(pairs), flat.means(pairs)
    count = int(np.clip(len(lengths) ** 0.25, 3, LINK_KNOTS))
    shares = np.linspace(0, 1, count)
    knots = (shares * (lengths.max() + 1e-30) + np.quantile(lengths[::7], shares)) / 2
    knots[0] = 0
    inside = ~(rule.noise.robust & (np.abs(pairs.values - means) > rule.noise.bound(means)))
    basis = hat_basis(lengths, knots)
    weighted = basis.multiply((inside * rule.noise.floor / rule.noise.variance(means))[:, None])
    lowest = pairs.values.min()
    steps = np.tri(count)  # The link is the sum of its falls beyond each knot.
    gram, moments = (weighted.T @ basis).toarray(), weighted.T @ (pairs.values - lowest)
    values = lowest + steps.T @ nonnegative(steps @ gram @ steps.T, steps @ moments)
    return Curve(knots, values - 1e-6 * rule.noise.values.spread * shares)
