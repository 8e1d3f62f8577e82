"""The pairs of a result in the order of their gain, which `posterior.py` defines."""

from collections.abc import Iterator

import numpy as np

from daskdenoise.fit.answer import Answer
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.queries.advice import aims
from daskdenoise.queries.advice.candidates import Candidates, draw, look_up
from daskdenoise.queries.advice.experiment import Experiment
from daskdenoise.queries.advice.layout import Layout
from daskdenoise.queries.advice.posterior import Ends, Options, Posterior, second_moments
from daskdenoise.queries.advice.variances import Variances, variances_of

CANDIDATES = 500_000  # Over n, the width. It takes in every pair of up to 1,000 vertices.
LEAST_WIDTH = 12  # More than the longest list of neighbours that is settled.
CHOSEN_SHARE = 0.25  # Once this share of the candidates is chosen, twice as many are drawn.
PAIRS_PER_VERTEX = 64  # A sample of this many shows in which directions a vertex is pinned.
# The chance that a pair tells anything if it is censored or exact, or has an end that the fit
# cannot use. Above zero, so that such pairs are still spread out if nothing else is left.
FAINT_CHANCE = 1e-12
TELLING = 0.01  # With a smaller chance, a pair is listed as futile.


class Ranking:
    """Iterate for all pairs, best first, each with whether it can tell anything.

    The pairs that matter to a vertex lie within its `radius`.
    """

    def __init__(self, answer: Answer, experiment: Experiment, layout: Layout, aim: str) -> None:
        self._answer, self._experiment, self._layout, self._aim = answer, experiment, layout, aim
        self._width = max(CANDIDATES // answer.n, LEAST_WIDTH)
        self._first = draw(answer, experiment, layout, self._width)
        self._cuts = aims.boundaries(self._first, answer.n) if aim == "near" else None
        self.radius = np.full(answer.n, np.inf) if self._cuts is None else self._cuts[:, -1]

    def __iter__(self) -> Iterator[tuple[int, int, bool]]:
        answer, experiment, n = self._answer, self._experiment, self._answer.n
        pairs, width, chosen = self._first, self._width, list[int]()
        while True:
            posterior = self._posterior(pairs)
            keys = pair_keys(pairs.u, pairs.v, n)
            for pair in np.searchsorted(keys, chosen).tolist():
                posterior.take(pair)
            whole = len(keys) == experiment.size
            for pair in posterior.best_first():
                chosen.append(int(keys[pair]))
                telling = posterior.options.chance[pair] > TELLING
                yield int(pairs.u[pair]), int(pairs.v[pair]), telling
                if not whole and len(chosen) >= CHOSEN_SHARE * len(keys):
                    break
            if whole:
                return
            width *= 2
            pairs = draw(answer, experiment, self._layout, width)
            left_out = np.setdiff1d(chosen, pair_keys(pairs.u, pairs.v, n))
            pairs = pairs.joined(look_up(answer, *np.divmod(left_out, n)))

    def variances(self, u: np.ndarray, v: np.ndarray) -> Variances:
        return variances_of(self._answer, u, v, self._layout.extent, self._experiment.weighted)

    def _posterior(self, pairs: Candidates) -> Posterior:
        experiment, layout = self._experiment, self._layout
        n, sound = self._answer.n, self._answer.sound
        u, v, ends = pairs.u, pairs.v, Ends(pairs.u, pairs.v, n)
        parts, times = self.variances(u, v), experiment.likely_times(u, v)
        usable = np.isfinite(pairs.stderr) & sound[u] & sound[v]
        stderr = np.where(usable, np.maximum(pairs.stderr, 1e-6 * layout.extent), layout.extent)
        censored = experiment.listed[u, v] > experiment.informative[u, v]
        futile = ~usable | censored | (parts.exact & (times >= 1))
        chance = np.maximum(parts.uncensored * ~futile, FAINT_CHANCE)
        exposed = 1 - parts.weight(times)

        def moments(weights: np.ndarray) -> np.ndarray:
            rows = (ends.of(vertex) for vertex in range(n))
            return second_moments(layout, ((ends.partner[at], weights[at]) for at in rows))

        if experiment.whole:
            information = second_moments(layout, self._measured_partners())
        else:
            told = parts.uncensored * usable * pairs.represents * np.minimum(times, 1)
            information = moments(np.tile(told * parts.precision(np.maximum(times, 1)), 2))
        if self._cuts is None:
            importance = locality = np.ones(len(u))
            weights = np.full(len(layout.landmarks), n / len(layout.landmarks))
            loss = second_moments(layout, ((layout.landmarks, weights) for _ in range(n)))
        else:
            distance = np.where(usable, pairs.distance, layout.extent)
            each = np.array([aims.nearness(self._cuts, end, distance, stderr) for end in (u, v)])
            each = each * usable + FAINT_CHANCE / layout.extent
            importance, locality = each.sum(0), aims.locality(self._cuts, u, v, distance)
            loss = moments(np.tile(importance * exposed**2, 2))
        covariance = np.linalg.inv(information + np.diag(1 / layout.prior))
        variances = parts.residual(times), stderr**2, parts.detail
        options = Options(u, v, *variances, exposed, importance, locality, chance)
        return Posterior(layout, covariance, loss, options, experiment.degree)

    def _measured_partners(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some of each vertex's measured partners, and the precision that each stands for."""
        pairs, sound = self._experiment.informative, self._answer.sound
        counts = np.diff(pairs.indptr)
        taken = np.minimum(counts, PAIRS_PER_VERTEX)
        u, starts = np.repeat(np.arange(len(counts)), taken), np.cumsum(taken) - taken
        step = counts[u] / taken[u]
        at = pairs.indptr[u] + ((np.arange(len(u)) - starts[u]) * step).astype(int)
        v = pairs.indices[at]
        precision = step * sound[v] * self.variances(u, v).precision(pairs.data[at])
        for start, count in zip(starts.tolist(), taken.tolist(), strict=True):
            yield v[start : start + count], precision[start : start + count]
