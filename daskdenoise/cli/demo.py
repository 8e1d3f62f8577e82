"""`daskdenoise demo`."""

import shlex
import time
from pathlib import Path
from typing import Any

import click

from daskdenoise.cli.cluster_options import ClusterOptions
from daskdenoise.cli.text import printable

_VERTICES = 2000
_NOISE = 0.3
_WORKERS = 2
# Few enough that each pair is a pixel: shrinking the picture would average its noise away.
_DRAWN = 400


@click.command()
@click.option(
    "-o",
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="daskdenoise-demo",
    show_default=True,
    help="The folder for the demo's files. Those of an earlier demo are replaced.",
)
def demo(folder: Path) -> None:
    """Denoise simulated distances on a tree, and draw the outcome."""
    started = time.perf_counter()
    from daskdenoise.api import denoise
    from daskdenoise.cli import display
    from daskdenoise.simulate import Simulation
    from daskdenoise.store.files import writing

    observed, out, picture = (
        folder / f"demo-{name}" for name in ("observed.zarr", "result.zarr", "distances.png")
    )
    click.echo(
        f"Simulating {_VERTICES:,} points on a tree of diameter 1, a space that is not Euclidean. "
        f"Each distance is measured once, with noise of {_NOISE}."
    )
    tree = Simulation("tree", _VERTICES, noise=_NOISE)
    with writing(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
    tree.write(observed, overwrite=True)
    click.echo(f"Denoising on {_WORKERS} worker processes. A first run also compiles the kernels.")
    with display.watched(ClusterOptions(workers=_WORKERS)) as where:
        result = denoise(observed, kind="distance", out=out, overwrite=True, **where)
    display.show_summary(result, time.perf_counter() - started)

    truth = tree.distances()
    panels = {"Observed": tree(), "Recovered": result.distances(), "True": truth}
    errors = {name: _rmse(panels[name], truth) for name in ("Observed", "Recovered")}
    click.echo(
        f"Error against the true distances (RMSE): {errors['Observed']:.4f} before, "
        f"{errors['Recovered']:.4f} after."
    )
    with writing(str(picture)):
        _draw(panels, errors).savefig(picture, dpi=130)
    click.echo(f"Picture: {printable(str(picture))}")
    click.echo(f"Next: daskdenoise query {printable(shlex.quote(str(out)))} 0")
    display.show_warnings(result.report)


def _rmse(estimate: Any, truth: Any) -> float:
    import numpy as np

    return float(np.sqrt(np.mean((estimate - truth)[np.triu_indices(len(truth), 1)] ** 2)))


def _draw(panels: dict[str, Any], errors: dict[str, float]) -> Any:
    import numpy as np
    from matplotlib.figure import Figure
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    pairs = squareform(panels["True"][:_DRAWN, :_DRAWN], checks=False)
    order = leaves_list(linkage(pairs, "average", optimal_ordering=True))
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    axes = figure.subplots(1, len(panels))
    for axis, (name, values) in zip(axes, panels.items(), strict=True):
        image = axis.imshow(values[np.ix_(order, order)], vmin=0, vmax=1, interpolation="nearest")
        axis.set_title(f"{name}: error {errors[name]:.3f}" if name in errors else name)
        axis.set_axis_off()
    figure.colorbar(image, ax=axes, label="distance", shrink=0.8)
    figure.suptitle(f"Distances among {_DRAWN} of {_VERTICES:,} points on a tree, sorted by branch")
    return figure
