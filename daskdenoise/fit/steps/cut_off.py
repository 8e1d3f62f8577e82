"""A list of distances that stops at a largest value: its absent pairs are at least that far."""

from dataclasses import replace
from functools import partial

import numpy as np

from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.observe import Stage, stated
from daskdenoise.fit.steps.sample import Sample, draw_sample
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.graph.pairs import thinning
from daskdenoise.metric.truncation import common_cut
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.far import FarGraph
from daskdenoise.store.views import Laid

COMPARED_VERTICES = 200
THIRD_VERTICES = 400
FEWEST_ABSENT = 20
# With no more distinct patterns of gaps than this share of the vertices, those lie in batches.
BATCH_SHARE = 1 / 3
# A detour shorter than this share of the largest value shows that a pair is near.
NEAR_DETOUR = 0.8
# Absent pairs are far if such detours are rarer among theirs, by this factor: the second one if
# `NOISY_SHARE` of the measured pairs have a detour that much shorter than themselves.
RARELY = (0.2, 0.9)
NOISY_SHARE = 0.3
# Where under this share are short, those of absent pairs must be longer by this many deviations,
# and by more among n vertices: `BY_CHANCE` over the root of n.
TELLING_SHARE = 0.005
LONGER = 0.5
BY_CHANCE = 2.0


def with_cut_off(
    runner: Runner, graph: Laid, survey: Survey, stage: Stage, log: RunLog
) -> tuple[Laid, Stage]:
    """Return the graph and the stage with the absent pairs as bounds, if the list has a cut-off.

    A local graph needs no bounds, and a thin one has no room for them. The run then only says so.
    """
    sample, problem, settings = stage.sample, stage.problem, stage.problem.settings
    free = settings.identity and settings.polish and problem.sources == graph.n
    if not free or log.absent_stated or sample.share == 1:
        return graph, stage
    cut = runner.step("sample_cut", lambda: runner.task("sample", cut_off, sample)).load()
    if cut is None:
        return graph, stage
    if problem.local or graph.absent:
        return graph, replace(stage, sample=replace(sample, cut_off=cut))
    far = partial(FarGraph, value=cut, bound=1, weight=sample.values.repeats)
    graph, log.replicates = replace(graph, graph=far(graph)), list(map(far, log.replicates))
    filled = draw_sample(runner, graph, survey, sample.share, settings, "sample_far")
    return graph, stated(replace(filled.of_input(sample), cut_off=cut), settings, graph.n, graph.n)


def cut_off(sample: Sample) -> float | None:
    """Return the largest value, if the values stop there abruptly and only far pairs are absent."""
    if sample.share != sample.seen or sample.absent == "zero":
        return None
    values = sample.some_pairs().values
    if not common_cut(values):
        return None
    usable = np.flatnonzero(sample.counts)
    some = usable[thinning(len(usable), COMPARED_VERTICES)]
    third = np.union1d(some, usable[thinning(len(usable), THIRD_VERTICES)])
    legs = np.nan_to_num(sample.tile().take(some, third).to_array(), nan=np.inf)
    own = legs[:, np.searchsorted(third, some)]
    measured, absent = np.isfinite(own), np.isinf(own) & (some[:, None] != some)
    if absent.sum() < 2 * FEWEST_ABSENT or not measured.any():
        return None
    if len(np.unique(absent, axis=0)) <= BATCH_SHARE * len(some):
        return None
    return float(values.max()) if _are_far(legs, own, absent, values.max()) else None


def _are_far(legs: np.ndarray, own: np.ndarray, absent: np.ndarray, largest: float) -> bool:
    """Compare the detours of the absent pairs with those of the pairs with their `own` value."""
    seen, measured = np.isfinite(legs).astype(np.float32), np.isfinite(own)
    detours = seen @ seen.T
    if not (detours[absent].any() and detours[measured].any()):
        return False
    near = np.array([(row + legs < NEAR_DETOUR * largest).sum(1) for row in legs])
    rates = [near[which].sum() / detours[which].sum() for which in (absent, measured)]
    if rates[1] < TELLING_SHARE:  # In many dimensions no detour is short, but some are longer.
        sums = np.nan_to_num(legs, posinf=0) @ seen.T
        means = [
            (sums + sums.T)[at] / detours[at]
            for at in (absent & (detours > 0), measured & (detours > 0))
        ]
        needed = LONGER + BY_CHANCE / len(legs) ** 0.5
        return bool(means[0].mean() - means[1].mean() > needed * means[1].std())
    # Much noise makes near pairs absent too. But it would also smear a natural end of the values,
    # and junk would leave only a few there.
    best = np.array([(row + legs).min(1) for row in legs])[measured]
    noisy = np.mean(best < NEAR_DETOUR * own[measured]) > NOISY_SHARE
    noisy &= np.mean(own[measured] > NEAR_DETOUR * largest) > (1 - NEAR_DETOUR) / 2
    return bool(rates[0] < RARELY[int(noisy)] * rates[1])
