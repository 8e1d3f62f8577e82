"""How often NO GEOMETRY FOUND and HUBS DOMINATE are given, on noise and on solved graphs."""

import sys
import warnings

import numpy as np
from planted_graphs import edges, groups

import daskdenoise as dd


def symmetric(values: np.ndarray) -> np.ndarray:
    return np.triu(values, 1) + np.triu(values, 1).T


def noise(n: int, seed: int, seen: float = 1.0) -> tuple[np.ndarray, str]:
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((n, n)) < seen, 1 + 0.2 * rng.standard_normal((n, n)), np.nan)
    return symmetric(values), "distance"


def circle(n: int, seed: int, spread: float, seen: float = 1.0) -> tuple[np.ndarray, str]:
    return dd.Simulation("circle", n, noise=spread, sparsity=seen, seed=seed)(), "distance"


def blocks(n: int, seed: int, *shape: float) -> tuple[np.ndarray, str]:
    return edges(groups(n, int(shape[0]), seed), *shape[1:], seed=seed), "similarity"


CASES = {
    "noise": {
        "15 vertices": (noise, 15),
        "60 vertices, 30% of pairs": (noise, 60, 0.3),
        "200 vertices": (noise, 200),
        "random graph, 80 vertices": (blocks, 80, 1, 0.2, 0.2),
        "random graph, 8 edges a vertex": (blocks, 800, 1, 0.01, 0.01),
        "random graph with hubs, 150 vertices": (blocks, 150, 1, 0.1, 0.1, 0.8),
        "random graph with hubs, 800 vertices": (blocks, 800, 1, 0.02, 0.02, 0.8),
    },
    "solved": {
        "circle, 15 vertices": (circle, 15, 0.1),
        "circle, 60 vertices, 30% of pairs": (circle, 60, 0.15, 0.3),
        "2 groups, 40 vertices": (blocks, 40, 2, 0.6, 0.1),
        "10 groups, 200 vertices": (blocks, 200, 10, 0.7, 0.1),
        "4 groups, 8 edges a vertex": (blocks, 800, 4, 0.03, 0.003),
        "4 groups with hubs": (blocks, 800, 4, 0.08, 0.008, 0.8),
    },
}


def main(seeds: int) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    for kind, cases in CASES.items():
        for name, (draw, n, *shape) in cases.items():
            reports = []
            for seed in range(seeds):
                values, meaning = draw(n, seed, *shape)
                reports.append(dd.denoise(values, kind=meaning, seed=seed).report)
            counts = [
                sum(any(text.startswith(title) for text in one["warnings"]) for one in reports)
                for title in ("NO GEOMETRY FOUND", "HUBS DOMINATE")
            ]
            evidence = np.round(sorted(one["fit"]["evidence"] for one in reports), 1)
            print(f"{kind}: {name}: no geometry, hubs {counts} of {seeds}; evidence {evidence}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8)
