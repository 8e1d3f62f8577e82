"""Is the answer ever worse than the input, or surer than it may be? A sweep over random surveys.

    python workflows/benchmark_never_worse.py [--first K] [--count N] [--sizes 30 70 ...] [WORD ...]

Each line gives the RMSE over the input's, on all measured pairs and on those among each vertex's
five nearest; the coverage of nominal 90% intervals; and the share of pairs off by over four
standard errors. Words pick the surveys whose names hold them. Exits 1 if any survey is marked.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
from surveys import SIZES, draw

import daskdenoise as dd

NEAREST = 5
WORSE, LEAST_COVERAGE, MOST_FAR_OFF = 1.1, 0.7, 0.04
# What storing the values in 32 bits leaves of an error of zero.
ROUNDING = 1e-6


class Scores(NamedTuple):
    overall: float
    near: float
    coverage: float
    far_off: float

    @property
    def harmless(self):
        return max(self.overall, self.near) <= WORSE

    @property
    def honest(self):
        return self.coverage >= LEAST_COVERAGE and self.far_off <= MOST_FAR_OFF


def solve(survey):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        return dd.denoise(survey.observed, kind="distance")


def score(survey, result):
    sound = np.flatnonzero(~survey.broken)
    truth, observed = (table[np.ix_(sound, sound)] for table in (survey.truth, survey.observed))
    found, measured = result.distances(sound, sound), ~np.isnan(observed)
    close = truth <= np.sort(truth)[:, [NEAREST]]

    def errors(values):
        squares = (values - truth) ** 2
        sums = [squares[at].sum() / max(at.sum(), 1) for at in (measured, measured & close)]
        return np.sqrt(sums) + ROUNDING

    answered = np.isfinite(found) & ~np.eye(len(sound), dtype=bool)
    off = np.abs(found - truth)[answered] / (result.stderr(sound, sound)[answered] + ROUNDING)
    return Scores(*(errors(found) / errors(observed)), np.mean(off <= 1.645), np.mean(off > 4))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--first", type=int, default=0, help="The first survey's number.")
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    options, found = parser.parse_args(), []
    for number in range(options.first, options.first + options.count):
        survey = draw(number, options.sizes)
        if all(word in survey.name for word in options.words):
            found.append(scores := score(survey, solve(survey)))
            shown = "  ".join(f"{one:.3f}" for one in scores)
            marks = "WORSE " * (not scores.harmless) + "TOO SURE" * (not scores.honest)
            print(f"{number:5} {survey.name:42} {shown}  {marks}", flush=True)
    if not found:
        parser.error("no survey has all those words in its name")
    overall, near, coverage, far_off = np.transpose(found)
    print(
        f"{len(found)} surveys. Error over the input's: median {np.median(overall):.2f}, worst "
        f"{overall.max():.2f}; near pairs {np.median(near):.2f} and {near.max():.2f}; "
        f"{sum(not one.harmless for one in found)} are worse than the input. Coverage: median "
        f"{np.median(coverage):.2f}, least {coverage.min():.2f}. Off by four standard errors: "
        f"mean {far_off.mean():.4f}, worst {far_off.max():.3f}; "
        f"{sum(not one.honest for one in found)} are too sure."
    )
    return all(one.harmless and one.honest for one in found)


if __name__ == "__main__":
    sys.exit(not main())
