"""What the two rounds and the search for groups add: the error with their sets shuffled."""

import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from planted_graphs import edges, groups

import daskdenoise as dd
from daskdenoise import pipeline
from daskdenoise.models.groups import family

N, SEEDS = 1000, 3
GROUPS = [(50, 0.8, 0.1), (30, 0.5, 0.1), (16, 0.3, 0.1), (5, 0.3, 0.1)]
SPACES = ["circle", "sphere", "tree"]


def run(values: np.ndarray, shuffled: bool, **options: object) -> dd.Result:
    order = np.random.default_rng(0).permutation(N) if shuffled else np.arange(N)
    find_groups, extract = family.find_groups, pipeline.extract

    def searched(*args: object) -> object:
        found = find_groups(*args)
        return replace(found, members=found.members[:, order])

    def extracted(*args: object, **keywords: object) -> object:
        found = extract(*args, **keywords)
        return replace(found, sets=found.sets[order], home=found.home[order])

    with (
        patch.object(family, "find_groups", searched),
        patch.object(pipeline, "extract", extracted),
    ):
        return dd.denoise(values, **options)


def missed(result: dd.Result, group: np.ndarray) -> float:
    """Return the share of the pairs within groups that are not among so many closest pairs."""
    pairs = np.triu_indices(N, 1)
    found, together = result.distances()[pairs], (group[:, None] == group)[pairs]
    return 1 - together[np.argsort(found, kind="stable")[: together.sum()]].mean()


def main() -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    print(f"median of {SEEDS}: as found, shuffled")
    for count, *chances in GROUPS:
        errors = []
        for seed in range(SEEDS):
            values = edges(group := groups(N, count, seed), *chances, seed=seed)
            errors.append([missed(run(values, s, kind="similarity"), group) for s in (False, True)])
        print(f"{count} groups, {chances}: pairs missed", np.median(errors, 0).round(3))
    for space in SPACES:
        errors = []
        for seed in range(SEEDS):
            made = dd.Simulation(space, N, noise=0.3, seed=seed)
            gaps = [run(made(), s, kind="distance").distances() - made.distances() for s in (0, 1)]
            errors.append([np.sqrt(np.mean(gap**2)) for gap in gaps])
        print(f"{space}: root mean square error", np.median(errors, 0).round(4))


if __name__ == "__main__":
    main()
