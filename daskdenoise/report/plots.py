"""Pictures of a result. Each shows a bounded sample, so its cost does not grow with n."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import check_choice
from daskdenoise.config.step_words import in_words
from daskdenoise.queries.run_queries import Queries
from daskdenoise.report.glimpse import Chart, chart, glimpse
from daskdenoise.report.words import percent

SCATTERED, BINS, TIMED_STEPS, NAMED, NAME_LENGTH = 2500, 16, 8, 100, 20
# Values whose largest are this many times their median need a log scale to be seen.
SKEWED = 15
BLUE, ORANGE, GREY = "#2166ac", "#d95f02", "#9aa0a6"


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
        return buffer.getvalue()


def plot(result: Queries, what: str) -> Picture:
    check_choice("what", what, tuple(PLOTS))
    size = {"matrices": (10, 3.4), "map": (7, 5)}.get(what, (5, 3.6))
    figure = Picture(figsize=size, layout="constrained")
    PLOTS[what](figure, result)
    return figure


def unsure_colours(drawn: Chart) -> ScalarMappable:
    """Errors that hardly differ get hardly different colours."""
    errors = drawn.unsureness()
    high = max(np.quantile(errors, 0.99), 2 * np.median(errors)) or 1
    colours = LinearSegmentedColormap.from_list("unsure", [BLUE, BLUE, GREY, ORANGE])
    return ScalarMappable(Normalize(0, high), colours)


def _matrices(figure: Figure, result: Queries) -> None:
    seen, link = glimpse(result), result.link
    order = np.ix_(*[_similar_together(seen.distances)] * 2)
    measured, expected = seen.measured[order], seen.expected[order]
    np.fill_diagonal(expected, np.nan)
    knee, change = _knee(expected), measured - expected
    reach = _range(np.abs(change), 0.99)[1]
    closer_bright = "viridis" if link and not link.increasing else "viridis_r"
    values = closer_bright, _norm(knee, *_range(expected))
    panels = {
        "Measured": (measured, *values),
        "Denoised": (expected, *values),
        "Measured minus denoised": (change, "RdBu_r", _norm(knee, -reach, reach)),
    }
    row = figure.subplots(1, 3)
    for axes, (title, (matrix, colours, norm)) in zip(row, panels.items(), strict=True):
        axes.imshow(
            matrix, colormaps[colours].with_extremes(bad="#ccc"), norm, interpolation="none"
        )
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(row[1].images[0], ax=row[:2], shrink=0.8)
    figure.colorbar(row[2].images[0], ax=row[2], shrink=0.8)
    shown = f"{len(measured):,} of {result.n:,} vertices, near ones together"
    figure.supxlabel(f"{shown}. Bright means close, and grey no value.", fontsize="medium")


def _range(values: np.ndarray, share: float = 0.998) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [1 - share, share]) if len(finite) else (0, 1)
    return float(low), float(high if high > low else low + 1)


def _knee(values: np.ndarray) -> float:
    """Return where a log scale should begin, or 0 for a linear one."""
    high, positive = _range(values)[1], values[values > 0]
    middle = np.median(positive) if len(positive) else high
    return (
        10 ** np.floor(np.log10(max(middle, high / 1000))) if high > max(SKEWED * middle, 2) else 0
    )


def _norm(knee: float, low: float, high: float) -> Normalize:
    return SymLogNorm(knee, vmin=low, vmax=high) if knee else Normalize(low, high)


def _similar_together(distances: np.ndarray) -> np.ndarray:
    known = np.isfinite(distances)
    filled = np.where(known, distances, 1.5 * distances[known].max(initial=0) or 1)
    condensed = squareform(np.maximum(filled, 0), checks=False)
    return np.asarray(leaves_list(linkage(condensed, "average", optimal_ordering=True)))


def _scatter(axes: Axes, across: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Draw the measurements against `across`, and return its values, rising."""
    usable = np.triu(np.isfinite(measured + across), 1)
    order = np.argsort(across[usable], kind="stable")
    x, y = across[usable][order], measured[usable][order]
    shown = stream(0, "scatter").permutation(len(x))[:SCATTERED]
    axes.scatter(x[shown], y[shown], 5, GREY, alpha=0.5, linewidths=0, label="measurements")
    bins = np.array_split(np.arange(len(x)), min(BINS, len(x) // 5)) if len(x) >= 5 else []
    means = [[values[at].mean() for at in bins] for values in (x, y)]
    axes.plot(*means, "o", color=ORANGE, markersize=4, zorder=3, label="their means")
    if knee := _knee(y):
        axes.set_yscale("symlog", linthresh=knee)
        axes.set_ylim(bottom=min(y.min(), 0))
    elif len(y):
        low, high = _range(y)
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.spines[["top", "right"]].set_visible(False)
    return x


def _link(figure: Figure, result: Queries) -> None:
    seen, axes, link = glimpse(result), figure.subplots(), result.link or np.asarray
    distances = np.where(np.isfinite(seen.distances), seen.distances, np.nan)
    plain, measured = link(distances), seen.measured
    effects = result.report["choices"]["vertex_effects"]
    if effects == "additive":
        measured = measured - seen.expected + plain
    elif effects == "multiplicative":
        measured = measured * plain / np.where(seen.expected > 0, seen.expected, np.nan)
    grid = np.linspace(0, _scatter(axes, distances, measured).max(initial=0) or 1, 200)
    axes.plot(grid, link(grid), color=BLUE, label="the link")
    axes.set(title="How measurements depend on distance", xlabel="Recovered distance")
    axes.set_ylabel("Measured" + ", less each vertex's own level" * (effects != "none"))
    axes.legend(frameon=False, fontsize="small")


def _fit(figure: Figure, result: Queries) -> None:
    seen, axes = glimpse(result), figure.subplots()
    expected = _scatter(axes, seen.expected, seen.measured)
    axes.plot(expected, expected, color=BLUE, label="unchanged")
    if axes.get_yscale() == "symlog":
        axes.set_xscale("symlog", linthresh=_knee(expected) or 1)
    axes.set(title="Each pair, before and after", xlabel="Denoised", ylabel="Measured")
    axes.legend(frameon=False, fontsize="small")


def _map(figure: Figure, result: Queries) -> None:
    drawn, axes, labels = chart(result), figure.subplots(), result.labels
    points, scale = np.asarray(drawn.points), unsure_colours(drawn)
    size = np.clip(5000 / len(points), 5, 30)
    axes.scatter(points[:, 0], points[:, 1], size, scale.to_rgba(drawn.unsureness()), linewidths=0)
    figure.colorbar(scale, ax=axes, shrink=0.7, label="Standard error, to the nearest vertices")
    axes.set(title="Map", aspect="equal", adjustable="datalim")
    axes.set_xlabel(
        f"{len(points):,} of {result.n:,} vertices; flattening changes distances by "
        f"{percent(drawn.points.distortion)}"
    )
    axes.spines[["top", "right"]].set_visible(False)
    if len(points) <= NAMED:
        _name(axes, points, [labels[vertex][:NAME_LENGTH] for vertex in drawn.vertices])


def _name(axes: Axes, points: np.ndarray, names: list[str]) -> None:
    """Write each name above or below its point, unless it would cover another."""
    axes.margins(0.08)
    axes.figure.figure.draw_without_rendering()
    taken: list[Bbox] = []
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": 7, "parse_math": False}
    for name, point in zip(names, points, strict=True):
        for rise in 7, -8:
            label = axes.annotate(name, point, (0, rise), textcoords="offset points", **style)
            if not (box := label.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def _timings(figure: Figure, result: Queries) -> None:
    seconds: dict[str, float] = {}
    for step, taken in result.report["seconds"].items():
        words = in_words(step) or step
        seconds[words] = seconds.get(words, 0) + taken
    slowest, axes = sorted(seconds, key=lambda name: -seconds[name]), figure.subplots()
    shown = {name: value for name, value in seconds.items() if name in slowest[:TIMED_STEPS]}
    if len(shown) < len(seconds):
        shown["Other steps"] = sum(seconds.values()) - sum(shown.values())
    axes.bar_label(axes.barh(list(shown), list(shown.values()), color=BLUE), fmt=" %.2f")
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.set(title="Time by step", xlabel="Seconds")
    axes.spines[["top", "right"]].set_visible(False)


PLOTS: dict[str, Callable[[Figure, Queries], None]] = {
    "matrices": _matrices,
    "link": _link,
    "map": _map,
    "fit": _fit,
    "timings": _timings,
}
