"""The report as HTML: a whole page, and a short card for notebooks. All text is escaped."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from typing import Any

from daskdenoise.model.scored_pairs import scored_pairs
from daskdenoise.store.result import Contents

# Messages can quote long vertex names; this keeps the page small all the same.
LONGEST_TEXT = 1500
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #202124; background: #fff;
       max-width: 1020px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { font-size: 1.1em; border-bottom: 1px solid #ddd; margin-top: 1.6em }
img { max-width: 100% }
th { text-align: left; font-weight: normal; color: #5f6368; padding-right: 1.5em }
.columns { display: flex; flex-wrap: wrap; gap: 0 20px }
.columns > * { flex: 1 1 420px; min-width: 0; max-width: 500px }
"""
_WARNING = "background:#fdecea;color:#611a15;border-left:4px solid #c62828;padding:.5em .8em"
_DESCRIPTIONS = {
    "matrices": "Observed values, denoised values and distances, in cluster order",
    "link": "The link, with measurements against recovered distance",
    "map": "A flat map of the vertices",
    "fit": "The error of the fit, and measurements against denoised values",
    "timings": "Time taken by each step",
}


def page(contents: Contents) -> str:
    report = contents.report
    worst = [
        (v["vertex"], f"{v['misfit']:.2f} times the noise") for v in report["fit"]["worst_vertices"]
    ]
    pictures = {what: _picture(contents, what) for what in _DESCRIPTIONS}
    small = "".join(f"<div>{pictures[what]}</div>" for what in ("link", "map", "fit", "timings"))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>daskdenoise report</title><style>{_STYLE}</style></head><body>
<h1>daskdenoise report</h1>
{_warnings(report) or "<p>The run gave no warnings.</p>"}
<div class="columns">
<div><h2>Summary</h2>{_table(_summary(report))}</div>
<div><h2>Vertices that fit worst</h2>{_table(worst) if worst else "<p>Not assessed.</p>"}</div>
</div>
{"".join(f"<p>{_text(note)}</p>" for note in report["notes"])}
<h2>Observed and denoised</h2>{pictures["matrices"]}
<h2>Link, map, fit and time</h2><div class="columns">{small}</div>
</body></html>
"""


def card(contents: Contents) -> str:
    report = contents.report
    body = _warnings(report) + _table(_summary(report))
    return f"<div><strong>daskdenoise result</strong>{body}</div>"


def _summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    given, choices, fit = report["input"], report["choices"], report["fit"]
    model = f"{choices['model']}, {choices['clusters']:,} clusters"
    if factors := choices.get("factors"):
        model += f", and {factors['rank']} factors with a share of {factors['share']:.0%}"
    if choices["dimensions"]:
        model = f"{choices['model']}, {choices['dimensions']} dimensions"
    rows = [
        ("Vertices", f"{given['vertices']:,}"),
        ("Pairs measured", f"{100 * given['measured_share']:.3g}%"),
        ("Model", model),
        ("Link", choices["link"]),
        ("Vertex effects", choices["vertex_effects"]),
        ("Variance", choices["variance"]),
        ("Outliers left out", f"{100 * fit['outlier_share']:.2g}% of pairs"),
    ]
    if fit["held_out_rmse"] is not None:
        errors = f"{fit['held_out_rmse']:.4g}, against {fit['constant_rmse']:.4g} for a constant"
        rows.append((f"RMSE on {scored_pairs(report)}", errors))
    if given["probes"]:
        rows.append(("Probes", f"{given['probes']:,}"))
    return [*rows, ("Time", f"{sum(report['seconds'].values()):.1f} s")]


def _warnings(report: dict[str, Any]) -> str:
    return "".join(
        f'<p role="alert" style="{_WARNING}">{_text(text)}</p>' for text in report["warnings"]
    )


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cells = (f"<tr><th>{_text(name)}</th><td>{_text(value)}</td></tr>" for name, value in rows)
    return f"<table>{''.join(cells)}</table>"


def _text(text: str) -> str:
    cut = text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}..."
    return escape(cut.encode(errors="replace").decode())


def _picture(contents: Contents, what: str) -> str:
    from daskdenoise.report.plots import plot  # The card must not wait for Matplotlib.

    data = b64encode(plot(contents, what)._repr_png_()).decode()
    return f'<img alt="{_DESCRIPTIONS[what]}" src="data:image/png;base64,{data}">'
