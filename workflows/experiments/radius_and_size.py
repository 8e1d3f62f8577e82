"""The radius and size of U_v against the target scale r."""

import numpy as np
from figures import log_ticks, panels, save

import daskdenoise as dd

N, NOISE, SCALES = 6000, 0.1, [0.025, 0.05, 0.1, 0.2, 0.4]
# The mass of a ball of radius r.
PHI = {"circle": lambda r: r, "sphere": lambda r: np.sin(np.pi * r / 2) ** 2}


def measure(simulation: dd.Simulation, r: float) -> tuple[float, float, float]:
    """Return the median and the largest radius about v, and the least size."""
    result = dd.denoise(simulation(), kind="distance", polish=False, r=r)
    clusters = [result.cluster(v) for v in range(N)]
    radii = [simulation.distances([v], members).max() for v, members in enumerate(clusters)]
    return np.median(radii), max(radii), min(map(len, clusters))


def main() -> None:
    figure, (left, right) = panels(2)
    for colour, (space, phi) in zip(("C0", "C1"), PHI.items(), strict=True):
        rows = np.array([measure(dd.Simulation(space, N, noise=NOISE), r) for r in SCALES])
        print(space, "median radius, largest radius, least size", rows.T.round(3), sep="\n")
        left.loglog(SCALES, rows[:, 0], "o-", c=colour, label=f"{space}, median")
        left.loglog(SCALES, rows[:, 1], "^--", c=colour, label=f"{space}, largest")
        right.loglog(SCALES, rows[:, 2], "o-", c=colour, label=f"{space}, smallest cluster")
        bound = [phi(r) * N / 13 for r in SCALES]
        right.loglog(SCALES, bound, ":", c=colour, label=f"{space}, phi(r) n / 13")
    left.loglog(SCALES, SCALES, ":", c="grey", label="r")
    left.set(xlabel="target scale r", ylabel="radius of U_v about v")
    right.set(xlabel="target scale r", ylabel="vertices")
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        log_ticks(axis, SCALES)
    save(figure, "radius")


if __name__ == "__main__":
    main()
