"""Pairs that were chosen for being near: the fit does not see them, but the rule and patches do.

Such pairs are shorter than others between the same clusters, so a fit that followed them would
shrink the whole space.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.examine import Vertices, choose_blocks, examine, may_patch
from daskdenoise.fit.steps.finish import Finished, preview_of
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.sample import Sample, draw_sample, lay_out
from daskdenoise.fit.steps.survey import Surveyed, count_pairs
from daskdenoise.graph.protocol import Graph
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Laid

# Together they hold about as many pairs as the block of random vertices.
NEIGHBOURHOODS = 12
NEIGHBOURS = 36


class Fit(NamedTuple):
    """The pairs as `listed`, and as the `graph` that was fitted; and the `first` answer."""

    listed: Laid
    graph: Laid
    stage: Stage
    surveyed: Surveyed
    first: Checkpoint


def with_near_pairs(runner: Runner, graph: Graph, blind: Fit, core: int) -> Fit:
    """Return the `blind` fit with a `graph` that has the near pairs too.

    A design with a `core` is too large for patches, which would take longer than all else together.
    """
    stage, saved = blind.stage, count_pairs(runner, "survey_near", graph)
    surveyed = blind.surveyed._replace(graph=graph, survey=saved.load(), saved=saved)
    listed, share = lay_out(graph, surveyed.survey)
    scaled, settings = replace(listed, graph=stage.sample.scaled(graph)), stage.problem.settings
    sample = draw_sample(runner, scaled, surveyed.survey, share, settings, "sample_all")
    sample = replace(sample, observation=stage.sample.observation)
    task = partial(runner.task, "distances", _examine, stage, sample, blind.first, saved, not core)
    first = runner.step("distances_near", task)
    return Fit(listed, listed, replace(stage, sample=sample), surveyed, first)


def _examine(
    blind: Stage, sample: Sample, fitted: Checkpoint, surveyed: Checkpoint, small: bool
) -> Finished:
    """Draw up the account of noise again. The fit's own errors stay: it has not changed."""
    done: Finished = fitted.load()
    settings, chosen = blind.problem.settings, _blocks(done.answer, blind.sample, sample)
    answer, leverage, noise, _ = examine(done.answer, sample, settings, [], chosen)
    answer = replace(answer, uncertainty=done.answer.uncertainty, degree=surveyed.load().measured)
    patchy = small and may_patch(answer.rule, sample, settings)
    done = replace(done, preview=preview_of(sample, answer.observation), review=None)
    return replace(done, answer=answer, leverage=leverage, noise=noise, patchy=patchy)


def _blocks(answer: Answer, blind: Sample, sample: Sample) -> list[Vertices]:
    """Return blocks with many triangles: random vertices of the `blind` sample, and some with their
    nearest partners. Neighbourhoods by the fit would have few in a large graph.
    """
    rng, typical = stream(sample.seed, "near blocks"), answer.estimate.model.vertices.typical
    random = choose_blocks(answer.rule, blind, rng)[0]
    first, others = (np.flatnonzero(np.isin(sample.vertices, blind.vertices[x])) for x in random)
    usable = np.flatnonzero((answer.sound & typical)[sample.vertices])
    centres = np.sort(rng.permutation(usable)[:NEIGHBOURHOODS])
    rows, blocks = sample.tile().take(centres, usable).to_array(), [(first, others)]
    for centre, row in zip(centres, -sample.observation.sign * rows, strict=True):
        nearest = np.argsort(row, kind="stable")[:NEIGHBOURS]
        blocks.append((np.union1d(centre, usable[nearest[~np.isnan(row[nearest])]]), others[:0]))
    return blocks
