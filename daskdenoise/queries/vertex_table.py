"""What is known of each vertex: its pairs, its noise, its errors, and whether it is doubted."""

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tiles import slices
from daskdenoise.observation.account import Compared
from daskdenoise.store.measurements import Measurements

# A vertex's typical standard error is the median of those to this many others.
PARTNERS = 128
ROWS_AT_ONCE = 4096


def vertex_table(answer: Answer, held: Measurements | None) -> dict[str, np.ndarray]:
    placed, doubted = answer.part[0] != UNMEASURED, answer.estimate.model.vertices.doubted.copy()
    doubted[[] if answer.hubs is None else answer.hubs] = True
    return {
        "vertex": np.arange(answer.n),
        "pairs": _pairs(answer, held),
        "noise": np.where(placed, _noise(answer), np.nan),
        "stderr": _typical_stderr(answer, np.flatnonzero(placed & ~doubted)),
        "cluster": np.ma.masked_less(answer.home, 0),
        "doubted": doubted,
    }


def _pairs(answer: Answer, held: Measurements | None) -> np.ndarray:
    """An older result has no counts, but may have all its measurements."""
    if answer.degree is not None:
        return answer.degree
    if not (held and held.complete and held.zero_for is None):
        return np.ma.masked_all(answer.n, int)
    return np.diff(held.pairs.indptr) + np.bincount(held.pairs.indices, minlength=answer.n)


def _noise(answer: Answer) -> np.ndarray:
    """Return the deviation of an average measurement between two such vertices, in its units."""
    observation, traits = answer.observation, answer.estimate.model.vertices
    means = np.full(answer.n, observation.noise.values.mean)
    pairs = Compared(means, means, means, noisiness=traits.noisiness)
    variance = sum(answer.noise.variances(pairs, answer.estimate.invert(means), observation)[1:])
    junk = observation.noise.pair_variance(means) * traits.noisiness
    slope = observation.knee * np.exp(means) if observation.knee else 1
    return slope * np.sqrt(np.where(traits.doubted, junk, variance))


def _typical_stderr(answer: Answer, sound: np.ndarray) -> np.ndarray:
    others, found = sound[thinning(len(sound), PARTNERS)], np.full(answer.n, np.nan)
    for some in slices(answer.n, ROWS_AT_ONCE):
        rows = np.arange(answer.n)[some]
        errors = np.sort(np.where(rows[:, None] == others, np.nan, answer.stderr(rows, others)))
        middle = np.maximum(np.count_nonzero(~np.isnan(errors), axis=1) - 1, 0) // 2
        found[some] = errors[np.arange(len(rows)), middle] if len(others) else np.nan
    return found
