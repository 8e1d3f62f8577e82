"""The page's map: an SVG that holds its data as escaped text, which map.js reads."""

import numpy as np
from matplotlib.colors import to_hex

from daskdenoise.queries.drawings import cautions
from daskdenoise.queries.run_queries import Queries
from daskdenoise.readers.attributes import Attributes
from daskdenoise.report.colouring import chooser, display_names
from daskdenoise.report.glimpse import chart
from daskdenoise.report.markup import LONGEST_NAME, paragraph, text
from daskdenoise.report.plots import unsure_colours
from daskdenoise.report.words import number, percent

_WIDTH, _HEIGHT, _MARGIN = 1000, 700, 30


def searchable_map(result: Queries, attributes: Attributes | None = None) -> str:
    drawn, labels = chart(result), result.labels
    titles = display_names(attributes) if attributes else {}
    points = np.asarray(drawn.points) * [1, -1]
    points -= (points.min(0) + points.max(0)) / 2
    room = np.array([_WIDTH, _HEIGHT]) - 2 * _MARGIN
    points /= (np.ptp(points, axis=0) / room).max() or 1
    scale, unsure = unsure_colours(drawn), drawn.unsureness()
    radius = np.clip(110 / np.sqrt(len(points)), 2.5, 8)
    circles = []
    for at, ((x, y), colour) in enumerate(zip(points, scale.to_rgba(unsure), strict=True)):
        columns = drawn.nearest, drawn.distances, drawn.stderr, drawn.measured
        listed = ";".join(
            f"{v} {number(d)} {number(e, 2)}" + f" {number(m, 4)}" * bool(m == m)
            for v, d, e, m in zip(*(column[at] for column in columns), strict=True)
            if d < np.inf
        )
        title = titles.get(drawn.vertices[at])
        titled = f' data-title="{text(title, LONGEST_NAME)}"' if title else ""
        circles.append(
            f'<circle cx="{x:.2f}" cy="{y:.2f}" r="{radius:.1f}" fill="{to_hex(colour)}" '
            f'data-name="{text(labels[drawn.vertices[at]], LONGEST_NAME)}" data-near="{listed}"'
            f"{titled}/>"
        )
    colour_is = "At first, colour is" if attributes else "Colour is"
    about = [
        f"Flattening changes the distances by {percent(drawn.points.distortion)}; the listed "
        f"neighbours and distances are the result's own. {colour_is} the standard error of a "
        f"vertex's distances to them: orange from {number(scale.get_clim()[1], 2)} up, blue if far "
        "less.",
        *cautions("the map", 0, drawn.parts),
    ]
    if len(points) < (measured := int((result.assignment >= 0).sum())):
        about.append(
            f"The map and its lists hold a random {len(points):,} of {measured:,} vertices. "
            "The command daskdenoise query searches all of them."
        )
    menu = chooser(attributes, drawn.vertices) if attributes else ""
    return f"""{menu}<div class="atlas">
<svg id="map" role="img" aria-label="A flat map of the vertices"
 viewBox="{-_WIDTH // 2} {-_HEIGHT // 2} {_WIDTH} {_HEIGHT}"><g id="lines"></g>
{"".join(circles)}<g id="names"></g></svg>
<div><input id="search" type="search" placeholder="Find a vertex" aria-label="Find a vertex">
<p id="status" role="status">Point at a vertex for its name; click for its neighbours.</p>
<table id="found" class="list"></table>
<p><button id="in">Zoom in</button> <button id="out">Zoom out</button></p></div>
</div><div id="tip" hidden></div>{paragraph(" ".join(about), "aside")}"""
