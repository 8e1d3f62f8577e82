"""The paper's two obstructions: a duplicated cap, and two balls beyond the window."""

import numpy as np
from figures import log_ticks, panels, save

import daskdenoise as dd

N, NOISE, TRIALS = 2000, 0.3, 3
CAPS, GAPS = [0.05, 0.1, 0.2, 0.3, 0.5], [0.05, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 1.0]
METHODS = {"genie": "o-", "polished": "s--", "the paper's extraction": "^-"}


def cap_trial(cap: float, seed: int) -> list[float]:
    """Return the share of vertices, in the middle half of the caps, put in the right copy."""
    simulation = dd.Simulation("cap", N, cap=cap, noise=NOISE, seed=seed)
    values, (edge, along) = simulation(), simulation.points().T
    inside = np.flatnonzero(edge < 2)
    same = edge[inside, None] == edge[inside]
    x, y = along[inside, None], along[inside]
    direct, around = np.abs(x - y), np.minimum(x + y, 2 * cap - x - y)
    # The distances from each vertex to the others, as they are and if it changed copy.
    true, swapped = np.where(same, direct, around), np.where(same, around, direct)
    estimates = [values[np.ix_(inside, inside)]]
    for polish in (True, False):
        result = dd.denoise(values, kind="distance", polish=polish)
        estimates.append(result.distances(inside, inside))
    middle = np.abs(along[inside] / cap - 0.5) < 0.25
    shares = []
    for estimate in estimates:
        evidence = (estimate - swapped) ** 2 - (estimate - true) ** 2
        np.fill_diagonal(evidence, 0)
        shares.append(np.mean(evidence.sum(1)[middle] > 0))
    return shares


def balls_trial(gap: float) -> tuple[float, float, float]:
    """Return the true and the recovered mean distance across, and the error within a ball."""
    simulation = dd.Simulation("balls", N, gap=gap, noise=0.05)
    truth, side = simulation.distances(), simulation.points()[:, 0] > 0
    found, across = (
        dd.denoise(simulation(), link=simulation.link).distances(),
        side[:, None] != side,
    )
    within = np.sqrt(np.mean((found - truth)[~across] ** 2))
    return truth[across].mean(), found[across].mean(), within


def main() -> None:
    figure, (left, right) = panels(2)
    shares = np.mean([[cap_trial(cap, k) for k in range(TRIALS)] for cap in CAPS], axis=1)
    print("cap", *METHODS, shares.T.round(2), sep="\n", flush=True)
    for values, (name, style) in zip(shares.T, METHODS.items(), strict=True):
        left.semilogx(CAPS, values, style, label=name)
    left.set(xlabel="length of the cap", ylabel="share put in the right copy", ylim=(0, 1.03))
    log_ticks(left.xaxis, CAPS)

    true, found, within = np.array([balls_trial(gap) for gap in GAPS]).T
    print("balls: true, recovered, error within", np.round([true, found, within], 3), sep="\n")
    unknown = np.isinf(found)
    right.plot(GAPS, true, ":", c="grey", label="true")
    right.plot(np.array(GAPS)[~unknown], found[~unknown], "o", label="recovered")
    right.plot(np.array(GAPS)[unknown], true[unknown], "x", c="C3", label="reported as inf")
    right.axvline(dd.Simulation("balls", N).link.window, c="k", lw=0.8, label="the window")
    right.set(xlabel="gap between the balls", ylabel="mean distance across", ylim=0)
    save(figure, "obstructions")


if __name__ == "__main__":
    main()
