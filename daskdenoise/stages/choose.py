"""The start and the choices of the polish, as tasks on the working sample."""

from collections.abc import Iterable
from itertools import product

import numpy as np
from dask.delayed import Delayed

from daskdenoise.kernels import choose, flat
from daskdenoise.kernels.alternate import Rule, cells_reported
from daskdenoise.kernels.choose import FEW_PAIRS, LOCALITIES, PILOT_LOCALITY, Fit, Scorer
from daskdenoise.kernels.estimate import Estimate
from daskdenoise.kernels.factors import Factors
from daskdenoise.kernels.geometry import chained, geometry
from daskdenoise.kernels.holdout import Pairs
from daskdenoise.kernels.low_rank import low_rank
from daskdenoise.kernels.missed import with_missed_directions
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.noise import unexplained
from daskdenoise.kernels.quality import Quality, judge
from daskdenoise.model import budget
from daskdenoise.model.errors import InputError
from daskdenoise.model.records import record
from daskdenoise.model.settings import Settings
from daskdenoise.stages.memo import remembered
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample
from daskdenoise.store.checkpoint import Checkpoint

PILOT_CLUSTERS = 48
# Every K here is tried: stopping at the first that does not improve can merge what a larger parts.
LADDER = (8, 16, 32, 64, 128)
# Up to this many vertices every locality is tried with every K; beyond, only near the best.
FULL_GRID = 600
SEARCH_STEPS, MOST_TRIED = 4, 256
# A vertex mixes more clusters than this, on average, in three dimensions or more.
WIDE_MIX = 4.5


@record
class Recipe:
    clusters: int
    locality: float
    rounds: int


@record
class Tried:
    recipe: Recipe
    loss: float
    url: str


@record
class Choice:
    """The best fit of the sample, the members to make from it, and how well they predict.

    At most one of `flat` and `factors` is given.
    """

    best: Mixture
    rule: Rule
    recipes: list[Recipe]
    flat: flat.Flat | None
    factors: Factors | None
    quality: Quality
    errors: np.ndarray
    tried: int

    @property
    def vectors(self) -> np.ndarray | None:
        """The coordinates or factors of the sample's vertices, if they have either."""
        model = self.flat or self.factors
        return None if model is None else model.points


def start(runner: Runner, sample: Sample, extraction: Checkpoint, settings: Settings) -> Checkpoint:
    """Fit each variant of the model from the extracted clusters, and keep the best."""
    effects = _effects(sample, settings)
    unreported = (False, True) if sample.patterned else (False,)
    noise, clusters = unexplained(sample.values, False), min(PILOT_CLUSTERS, max(2, sample.n // 5))

    def build() -> Delayed:
        fits = [
            runner.task("start", _pilot, sample, extraction, rule, clusters, far)
            for kind, far in product(effects, unreported)
            for rule in [Rule(sample.gain, settings.sign, noise, kind, sample.knee)]
        ]
        return runner.task("start", _best_variant, sample, fits)

    return runner.step("start_log" if sample.knee else "start", build)


def wants_logs(sample: Sample, first: Checkpoint, settings: Settings) -> bool:
    """Whether to start again on logarithms, which even out noise in proportion to the mean.

    That suits contacts, which span decades. It would bias the means that a known link inverts.
    """
    free = settings.link is None and settings.effects != "additive" and sample.gain == 1
    eligible = free and sample.values.contacts and sample.values.least > 0
    return eligible and first.load().rule.noise.is_proportional()


def _effects(sample: Sample, settings: Settings) -> tuple[str, ...]:
    if sample.knee:  # A factor on the values is a term in their logarithms.
        return {"auto": ("none", "additive"), "none": ("none",)}.get(
            settings.effects, ("additive",)
        )
    if settings.effects == "auto":
        return ("none", "multiplicative") if sample.values.contacts else ("none",)
    if settings.effects == "multiplicative" and not sample.values.mean > 0:
        raise InputError(
            f"multiplicative vertex effects need positive values, and these average "
            f"{sample.values.mean:.3g}. Use additive effects, or none."
        )
    return (settings.effects,)


def _pilot(sample: Sample, extraction: Checkpoint, rule: Rule, clusters: int, far: bool) -> Fit:
    return choose.pilot(sample.trial(), extraction.load().sets, rule, clusters, far)


def _best_variant(sample: Sample, fits: list[Fit]) -> Fit:
    trial = sample.trial()
    best = choose.best_variant(trial, fits)
    if trial.typical_pairs < FEW_PAIRS and _is_plain(sample, best.rule) and not sample.patterned:
        return with_missed_directions(trial, best)
    return best


def choose_polish(
    runner: Runner, sample: Sample, first: Checkpoint, settings: Settings
) -> Checkpoint:
    """Search over K and the locality, choose the members, and try factors and coordinates."""
    most = int(np.clip(sample.n // 2, 2, MOST_TRIED))
    ladder = sorted({min(k, most) for k in LADDER[sample.n > FULL_GRID :]})
    wanted = list(product(ladder, LOCALITIES if sample.n <= FULL_GRID else [PILOT_LOCALITY]))
    # A block model has one direction fewer than it has blocks, and wants just that many clusters.
    blocks = min(first.load().rank + 1, most)
    wanted = sorted({*wanted, (blocks, choose.HARD)}) if blocks > 1 else wanted
    tried: list[Tried] = []
    for number in range(1, SEARCH_STEPS + 1):
        tried += _try(runner, f"choose_{number}", sample, first, wanted)
        done = {(t.recipe.clusters, t.recipe.locality) for t in tried}
        if not (wanted := sorted(set(_neighbours(tried, most)) - done)):
            break
    return runner.step(
        "choose", lambda: runner.task("choose", _decide, sample, first, tried, settings)
    )


def _neighbours(tried: list[Tried], most: int) -> Iterable[tuple[int, float]]:
    """More clusters need a stronger locality, so the search also steps along that ridge."""
    best = min(tried, key=lambda t: t.loss).recipe
    sizes = sorted({t.recipe.clusters for t in tried})
    at = LOCALITIES.index(best.locality)
    for step in (-1, 1):
        if 0 <= at + step < len(LOCALITIES):
            yield best.clusters, LOCALITIES[at + step]
    if 2 < best.clusters < most and best.clusters not in (*LADDER, MOST_TRIED):
        yield best.clusters - 1, choose.HARD  # A block model, whose rank may have come out high.
    if best.clusters < sizes[-1]:
        yield sizes[sizes.index(best.clusters) + 1], LOCALITIES[min(at + 1, len(LOCALITIES) - 1)]
    else:
        smaller = min((t.loss for t in tried if t.recipe.clusters < sizes[-1]), default=np.inf)
        if min(t.loss for t in tried) < (1 - choose.WORTHWHILE) * smaller:
            yield min(2 * best.clusters, most), best.locality


def _try(
    runner: Runner, name: str, sample: Sample, first: Checkpoint, wanted: list[tuple[int, float]]
) -> list[Tried]:
    def build() -> Delayed:
        sizes = sorted({k for k, _ in wanted}, reverse=True)
        jobs = [(k, tuple(locality for size, locality in wanted if size == k)) for k in sizes]
        if len(jobs) == 1:  # Localities share their first pass, but two tasks finish sooner.
            jobs = [(k, (locality,)) for k, locality in wanted]
        parts = [
            runner.task(
                "choose", _candidates, sample, first, *job, f"{runner.workspace}/{name}_{at}"
            )
            for at, job in enumerate(jobs)
        ]
        return runner.task("choose", sum, parts, [])

    return runner.step(name, build).load()


def _candidates(
    sample: Sample, first: Checkpoint, clusters: int, localities: tuple[float, ...], url: str
) -> list[Tried]:
    trial, pilot = sample.trial(), remembered("pilot", first)
    fits = choose.candidates(trial, pilot, clusters, localities)
    Checkpoint(url).save(fits)
    score = Scorer(trial.held, pilot)
    return [
        Tried(Recipe(clusters, fit.locality, fit.rounds), float(score(fit.predicted).sum()), url)
        for fit in fits
    ]


def _decide(sample: Sample, first: Checkpoint, tried: list[Tried], settings: Settings) -> Choice:
    trial, pilot = sample.trial(), remembered("pilot", first)
    fits = [fit for url in dict.fromkeys(t.url for t in tried) for fit in Checkpoint(url).load()]
    score = Scorer(trial.held, pilot)
    picked = choose.pick(score, fits, budget.ensemble_size(sample.n))
    predicted = np.mean([fit.predicted for fit in picked], axis=0)
    factors = None
    if _may_gain(sample, picked[0]) and (factors := low_rank(trial, pilot.rule, score, predicted)):
        predicted += factors.share * (factors.pairs(trial.held.u, trial.held.v) - predicted)
    if euclidean := _best_flat(sample, picked[0], fits, score, score(predicted), settings):
        predicted, factors = euclidean.means(trial.held), None
    recipes = [Recipe(fit.mixture.clusters, fit.locality, fit.rounds) for fit in picked]
    quality = judge(trial.held, predicted, picked[0], score)
    errors = _errors(trial.held, predicted)
    best = picked[0].mixture
    return Choice(best, pilot.rule, recipes, euclidean, factors, quality, errors, len(fits))


def _is_plain(sample: Sample, rule: Rule) -> bool:
    """Whether there are no vertex effects, and every measured pair is stored to be visited."""
    return rule.effects == "none" and sample.absent != "zero" and len(sample.trial().held.u) > 0


def _may_gain(sample: Sample, best: Fit) -> bool:
    """Factors are tried where mixes want to be as wide as they can, as in many dimensions.

    A small graph can afford to try them anyway. Patterned gaps rule them out: held-out pairs
    cannot show how factors would stray in a region that was never measured.
    """
    mixed = best.mixture.weights.nnz / best.mixture.placed.sum()
    wanted = (best.locality == LOCALITIES[0] and mixed > WIDE_MIX) or sample.n <= FULL_GRID
    return wanted and not sample.patterned and _is_plain(sample, best.rule)


def _errors(held: Pairs, predicted: np.ndarray) -> np.ndarray:
    return (held.values - predicted)[:: len(predicted) // 5000 + 1]


def _best_flat(
    sample: Sample, best: Fit, fits: list[Fit], score: Scorer, rival: np.ndarray, settings: Settings
) -> flat.Flat | None:
    """Return Euclidean coordinates, if they have lower held-out losses than the `rival`."""
    trial, rule = sample.trial(), best.rule
    if not _is_plain(sample, rule):
        return None
    others = [fit for fit in fits if fit.mixture.clusters != best.mixture.clusters] or fits
    members = [best.mixture, min(others, key=lambda fit: score(fit.predicted).sum()).mixture]
    reported = cells_reported(trial.train, members[0], rule) if sample.patterned else None
    found = geometry(Estimate(members), rule, settings, reported)
    estimate = chained(found, rule, reported)
    if estimate.chain is not None and estimate.chain.part.any():
        return None
    begun = None
    if estimate.curve is None and rule.gain == 1 and _looks_clean(trial.held, best):
        begun = flat.flatten_exact(trial, estimate, found.landmarks)
    if begun is None or score(begun.means(trial.held)).sum() > rival.sum():
        begun = flat.flatten(trial, estimate, found.landmarks)
    return begun and flat.Refiner(trial, rule, score, rival, settings.learns_link).refine(begun)


def _looks_clean(held: Pairs, fit: Fit) -> bool:
    """Whether the fit's error is small beside the distances, so that it may be all misfit."""
    return held.mean((held.values - fit.predicted) ** 2) < 0.02 * held.mean(held.values**2)
