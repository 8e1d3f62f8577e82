"""Pictures of a result. Each shows a bounded sample, so its cost does not grow with n."""

from collections.abc import Callable
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from daskdenoise.kernels.answer import UNMEASURED
from daskdenoise.kernels.euclid import classical_scaling
from daskdenoise.kernels.hashing import stream
from daskdenoise.model.scored_pairs import scored_pairs
from daskdenoise.model.settings import check_choice
from daskdenoise.store.result import Contents

MAPPED, MAP_LANDMARKS, SCATTERED, BINS, TIMED_STEPS = 2000, 300, 2500, 16, 12
BLUE, ORANGE, GREY = "#2166ac", "#d95f02", "#9aa0a6"


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
        return buffer.getvalue()


def plot(contents: Contents, what: str) -> Picture:
    check_choice("what", what, tuple(PLOTS))
    figure = Picture(figsize=(10, 3.5) if what == "matrices" else (5, 3.8), layout="constrained")
    PLOTS[what](figure, contents)
    return figure


def _matrices(figure: Figure, contents: Contents) -> None:
    answer, preview = contents.answer, contents.preview
    order = _cluster_order(answer.distances(preview.vertices, preview.vertices))
    vertices = preview.vertices[order]
    observed = preview.observed[np.ix_(order, order)] * answer.rule.gain
    expected = answer.expected(vertices, vertices)
    low, high = _range(expected)
    norm = (
        SymLogNorm(knee, vmin=low, vmax=high)
        if (knee := answer.rule.knee)
        else Normalize(low, high)
    )
    # Bright is close in all three panels.
    closer_bright = colormaps["viridis" if answer.rule.sign > 0 else "viridis_r"]
    panels = figure.subplots(1, 3)
    for axes, values in zip(panels[:2], (observed, expected), strict=True):
        image = axes.imshow(
            values, closer_bright.with_extremes(bad="#dddddd"), norm, interpolation="nearest"
        )
    figure.colorbar(image, ax=panels[:2], shrink=0.8)
    distances = answer.distances(vertices, vertices)
    colours = colormaps["magma_r"].with_extremes(bad="#dddddd")
    image = panels[2].imshow(
        distances, colours, Normalize(0, _range(distances)[1]), interpolation="nearest"
    )
    figure.colorbar(image, ax=panels[2], shrink=0.8)
    for axes, title in zip(panels, ("Observed", "Denoised", "Distance"), strict=True):
        axes.set(title=title, xticks=[], yticks=[])
    panels[0].set_xlabel(f"{len(vertices):,} of {answer.n:,} vertices, in cluster order")
    if np.isnan(observed).sum() > len(observed):
        panels[1].set_xlabel("Grey: no value")


def _range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.998]) if len(finite) else (0, 1)
    return float(low), float(high if high > low else low + 1)


def _finite(distances: np.ndarray) -> np.ndarray:
    """Put unknown and infinite distances just beyond the others, for drawing only."""
    known = np.isfinite(distances)
    filled = np.where(known, distances, 1.5 * distances[known].max(initial=0) or 1)
    return (filled + filled.T) / 2


def _cluster_order(distances: np.ndarray) -> np.ndarray:
    condensed = squareform(_finite(distances), checks=False)
    return np.asarray(leaves_list(linkage(condensed, "average", optimal_ordering=True)))


def _pairs(contents: Contents, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the previewed pairs' values of `across`, rising, and their observations."""
    observed = contents.preview.observed * contents.answer.rule.gain
    usable = np.triu(np.isfinite(observed) & np.isfinite(across), 1)
    order = np.argsort(across[usable], kind="stable")
    return across[usable][order], observed[usable][order]


def _scatter(axes: Axes, x: np.ndarray, y: np.ndarray, knee: float) -> None:
    shown = stream(0, "scatter").permutation(len(x))[:SCATTERED]
    axes.scatter(x[shown], y[shown], 4, GREY, alpha=0.4, linewidths=0, label="measurements")
    bins = np.array_split(np.arange(len(x)), min(BINS, len(x) // 5)) if len(x) >= 5 else []
    means = [[values[at].mean() for at in bins] for values in (x, y)]
    axes.plot(*means, "o", color=ORANGE, markersize=4, zorder=3, label="their means")
    if knee:
        axes.set_yscale("symlog", linthresh=knee)
        axes.set_ylim(bottom=0)
    elif len(y):
        low, high = _range(y)
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.spines[["top", "right"]].set_visible(False)


def _link(figure: Figure, contents: Contents) -> None:
    answer, vertices, axes = contents.answer, contents.preview.vertices, figure.subplots()
    distances, observed = _pairs(contents, answer.distances(vertices, vertices))
    _scatter(axes, distances, observed, answer.rule.knee)
    grid, curve = np.linspace(0, distances.max(initial=0) or 1, 200), answer.estimate.curve
    means = grid if curve is None else answer.rule.unlogged(curve(grid))
    axes.plot(grid, means, color=BLUE, label=f"{contents.report['choices']['link']} link")
    effects = "" if answer.rule.effects == "none" else ", before vertex effects"
    axes.set(title=f"Link{effects}", xlabel="Recovered distance", ylabel="Observation")
    axes.legend(frameon=False, fontsize="small")


def _map(figure: Figure, contents: Contents) -> None:
    answer, axes = contents.answer, figure.subplots()
    vertices = stream(0, "map").permutation(np.flatnonzero(answer.part[0] != UNMEASURED))[:MAPPED]
    lengths = answer.distances(vertices, vertices[:MAP_LANDMARKS])
    lengths[np.isinf(lengths)] = 1.5 * lengths[np.isfinite(lengths)].max(initial=0) or 1
    count = lengths.shape[1]
    points = np.zeros((len(vertices), 2))
    found = classical_scaling(_finite(lengths[:count]), lengths, 2)
    points[:, : found.shape[1]] = found
    axes.scatter(
        points[:, 0], points[:, 1], 9, answer.home[vertices] % 20, cmap="tab20", linewidths=0
    )
    drawn = np.linalg.norm(points[:, None] - points[:count], axis=2)
    stress = np.sqrt(((drawn - lengths) ** 2).sum() / ((lengths**2).sum() or 1))
    axes.set(title="Map, coloured by cluster", aspect="equal", adjustable="datalim")
    axes.set_xlabel(f"{len(vertices):,} vertices; flattening distorts distances by {stress:.0%}")
    axes.spines[["top", "right"]].set_visible(False)


def _fit(figure: Figure, contents: Contents) -> None:
    answer, vertices, fit = contents.answer, contents.preview.vertices, contents.report["fit"]
    top, axes = figure.subplots(2, 1, height_ratios=(1, 4))
    errors = [fit["constant_rmse"] or 0, fit["held_out_rmse"] or 0]
    top.bar_label(top.barh(["a constant", "this fit"], errors, color=[GREY, BLUE]), fmt=" %.3g")
    title = f"Error on {scored_pairs(contents.report)}"
    top.set(title=title, xticks=[], xlim=(0, 1.2 * max(errors) or 1))
    top.spines[["top", "right", "bottom"]].set_visible(False)
    expected, observed = _pairs(contents, answer.expected(vertices, vertices))
    _scatter(axes, expected, observed, answer.rule.knee)
    axes.plot(expected, expected, color=BLUE, label="equal")
    if answer.rule.knee:
        axes.set_xscale("symlog", linthresh=answer.rule.knee)
    axes.set(xlabel="Denoised value", ylabel="Observation")
    axes.legend(frameon=False, fontsize="small")


def _timings(figure: Figure, contents: Contents) -> None:
    seconds, axes = contents.report["seconds"], figure.subplots()
    slowest = sorted(seconds, key=seconds.get, reverse=True)[:TIMED_STEPS]
    shown = {name: value for name, value in seconds.items() if name in slowest}
    if len(shown) < len(seconds):
        shown[f"{len(seconds) - len(shown)} others"] = sum(seconds.values()) - sum(shown.values())
    axes.bar_label(axes.barh(list(shown), list(shown.values()), color=BLUE), fmt=" %.2f")
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set(title="Time by step", xlabel="Seconds")
    axes.spines[["top", "right"]].set_visible(False)


PLOTS: dict[str, Callable[[Figure, Contents], None]] = {
    "matrices": _matrices,
    "link": _link,
    "map": _map,
    "fit": _fit,
    "timings": _timings,
}
