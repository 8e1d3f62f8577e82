"""Exact recovery of a block model along s n phi r^2 / log n, beside a genie.

The blocks are r apart under a link of slope 1: an edge has probability (1 + r) / 2 within a
block and (1 - r) / 2 between two.
"""

import numpy as np
from figures import log_ticks, panels, save

import daskdenoise as dd

N, BLOCKS, TRIALS = 1200, 3, 5
LEVELS = [0.25, 0.5, 1, 2, 4]
METHODS = ["genie that knows all other labels", "polished", "without the polish"]


def trial(level: float, seed: int) -> list[float]:
    """Return, for each method, the share of pairs that it puts on the wrong side."""
    r = np.sqrt(level * np.log(N) * BLOCKS / N)
    link = dd.Link(lambda d: (1 + r) / 2 - r * d, diameter=1.0)
    simulation = dd.Simulation(
        "blocks", N, blocks=BLOCKS, observation="bernoulli", link=link, seed=seed
    )
    edges, labels = simulation(), simulation.points()[:, 0]
    # The likeliest label, given the others, has the most edges in excess of one half.
    genie = (np.nan_to_num(edges - 0.5) @ np.eye(BLOCKS)[labels]).argmax(1)
    verdicts = [genie[:, None] != genie]
    verdicts += [dd.denoise(edges, link=link, polish=p).distances() > 0.5 for p in (True, False)]
    return [np.mean(apart != (labels[:, None] != labels)) for apart in verdicts]


def main() -> None:
    figure, (left, right) = panels(2)
    wrong = np.array([[trial(level, seed) for seed in range(TRIALS)] for level in LEVELS])
    for k, (name, style) in enumerate(zip(METHODS, ("o-", "s--", "^-"), strict=True)):
        exact, share = (wrong[..., k] == 0).mean(1), wrong[..., k].mean(1)
        print(name, "exact, wrong pairs", exact, share.round(4), sep="\n")
        left.semilogx(LEVELS, exact, style, label=name)
        right.semilogx(LEVELS, share, style, label=name)
    left.set(ylabel=f"share of {TRIALS} trials recovered exactly", ylim=(-0.05, 1.35))
    left.set_yticks([0, 0.5, 1])
    right.set(ylabel="share of pairs on the wrong side")
    for axes in (left, right):
        axes.set(xlabel="s n phi r² / log n")
        log_ticks(axes.xaxis, LEVELS)
    save(figure, "blocks")


if __name__ == "__main__":
    main()
