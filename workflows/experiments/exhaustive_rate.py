"""How many subsets a second the exhaustive kernel visits on one core. Run it on an idle machine."""

import time
from math import comb

import numpy as np

from daskdenoise.paper.exhaustive import scan
from daskdenoise.simulate import Simulation

# Nearer to m = n / 2, more of the partial sums change at each step.
SIZES = [(100, 5), (54, 8), (36, 12), (30, 15)]
SUBSETS = 50_000_000


def rate(values: np.ndarray, m: int, floor: float) -> float:
    start = comb(len(values), m) // 4
    started = time.perf_counter()
    scan(values, m, (start, start + SUBSETS), floor)
    return SUBSETS / (time.perf_counter() - started) / 1e6


def main() -> None:
    scan(np.zeros((4, 4)), 2, (0, 6))  # Compile first.
    print("| n1 | m | Maximum, millions/s | Family, millions/s |\n|---|---|---|---|")
    for n, m in SIZES:
        values = -Simulation("circle", n)()
        values = np.nan_to_num(values - np.nanmean(values))
        # A floor of zero puts about half of all subsets in the family.
        print(f"| {n} | {m} | {rate(values, m, np.inf):.0f} | {rate(values, m, 0):.0f} |")


if __name__ == "__main__":
    main()
