"""The local route against the oracle route, as the link goes flat ever sooner."""

import numpy as np
from figures import log_ticks, panels, save

import daskdenoise as dd

BLOCK, TRIALS, WINDOWS = 500, 2, [0.0625, 0.125, 0.18, 0.25, 0.5, 1]
ROUTES = {
    "local route": "o-",
    "oracle route, true oracle": "s--",
    "oracle route, own oracle (six blocks)": "^-",
}


def trial(space: str, window: float, seed: int) -> list[float]:
    """Return each route's mean distance from a vertex to the members of its cluster."""
    # Noise is a fixed part of the link's range, so only the window changes.
    simulation = dd.Simulation(space, 6 * BLOCK, window=window, noise=0.3 * window, seed=seed)
    values, truth = simulation(), simulation.distances()
    # Three blocks get half the vertices, so that blocks are equally large on all routes.
    half, link = np.s_[: 3 * BLOCK, : 3 * BLOCK], simulation.link
    results = [
        dd.extract(values[half], link=link, route="local"),
        dd.extract(values[half], link=link, route="oracle", oracle=truth[half] < window),
        dd.extract(values, link=link, route="oracle"),
    ]
    return [np.mean([truth[v, one.cluster(v)].mean() for v in range(one.n)]) for one in results]


def main() -> None:
    figure, axes = panels(2)
    for one, space in zip(axes, ("circle", "sphere"), strict=True):
        means = np.mean([[trial(space, w, k) for k in range(TRIALS)] for w in WINDOWS], axis=1)
        print(space, *ROUTES, means.T.round(3), sep="\n", flush=True)
        for values, (name, style) in zip(means.T, ROUTES.items(), strict=True):
            one.semilogx(WINDOWS, values, style, label=name)
        one.set(title=space, xlabel="window", ylabel="mean distance from v to U_v", ylim=0)
        log_ticks(one.xaxis, WINDOWS)
    save(figure, "routes")


if __name__ == "__main__":
    main()
