"""How often local search finds the maximum that exhaustive search finds."""

from math import comb

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.paper.exhaustive import scan
from daskdenoise.paper.local_search import RESTARTS, SHARD_DIVISORS, local_search
from daskdenoise.paper.subset_pairs import assemble, compact
from daskdenoise.simulate import Simulation

N1, M, TRIALS = 48, 6, 100
CASES = {
    "circle, noise 0.1": {"space": "circle", "noise": 0.1},
    "circle, noise 0.3": {"space": "circle", "noise": 0.3},
    "square, noise 0.3": {"space": "square", "noise": 0.3},
    "sphere, Bernoulli": {"space": "sphere", "observation": "bernoulli"},
    "noise alone": {"space": "blocks", "blocks": 1},
}


def shortfall(simulation: Simulation) -> float:
    """Return how far local search ends below the maximum, as a share of its rise over the mean."""
    values = simulation() * np.float32(-1 if simulation.kind == "distance" else 1)
    working = assemble([[compact(DenseTile(np.arange(N1), np.arange(N1), values))]])
    exact = working.average(scan(working.values.toarray(), M, (0, comb(N1, M))).maximum, comb(M, 2))
    found = max(
        local_search(working, None, M, RESTARTS, stream(simulation.seed, "search", shard)).maximum
        for shard in range(SHARD_DIVISORS.count(1))
    )
    return (exact - found) / (exact - working.centre)


def main() -> None:
    print(f"| Graph | Same maximum, of {TRIALS} | Worst shortfall |\n|---|---|---|")
    for name, options in CASES.items():
        gaps = np.array([shortfall(Simulation(n=N1, seed=k, **options)) for k in range(TRIALS)])
        print(f"| {name} | {(gaps < 1e-6).sum()} | {max(0, gaps.max()):.1%} |")


if __name__ == "__main__":
    main()
