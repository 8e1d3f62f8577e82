"""The report as HTML: a whole page, and a short card for notebooks."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from daskdenoise.config.errors import InputError
from daskdenoise.models.wording import family, sizes
from daskdenoise.queries.run_queries import Queries
from daskdenoise.report.markup import LONGEST_NAME, facts, paragraph, table, text
from daskdenoise.report.verdict import Verdict, judge
from daskdenoise.report.words import LINKS, TERMS, number, percent

if TYPE_CHECKING:
    from daskdenoise.readers.attributes import Attributes

# Residuals of twice the noise, over all of a vertex's pairs, do not come by chance.
BAD_FIT = 2.0
# Normal noise passes this score in one pair of 16,000. So many suspects are shown.
CLEAR_SUSPECT, SHOWN = 4.0, 8
_WARNING = "background:#fdecea;color:#611a15;padding:.5em .8em"
_DESCRIPTIONS = {
    "matrices": "Measured values, denoised values and their difference",
    "link": "Measurements against recovered distance",
    "fit": "Measurements against denoised values",
    "timings": "Time taken by each step",
}


def page(result: Queries, attributes: "Attributes | None" = None) -> str:
    from daskdenoise.report.map import searchable_map  # The card must not wait for Matplotlib.

    report, verdict = result.report, judge(result)
    style, script = (files(__package__).joinpath(f).read_text() for f in ("page.css", "map.js"))
    # The browser fetches nothing, and runs no script but this one.
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src"
    title = text(f"Denoised distances: {report.get('file') or f'{result.n:,} vertices'}")
    scatter = "fit" if result.link is None else "link"
    said = " ".join(
        ["vertex", *dict(verdict.findings).values(), *report["notes"], *report["warnings"]]
    )
    terms = [(term, meaning) for term, meaning in TERMS.items() if term in said]
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy} 'sha256-{digest}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{style}</style></head><body>
<h1>{title}</h1>
<h2>Can I trust this?</h2>
{_verdict(verdict, report)}
{"".join(paragraph(note, "aside") for note in report["notes"])}
<details class="aside"><summary>What the words mean</summary>{facts(terms)}</details>
<h2>What changed?</h2>
{_picture(result, "matrices")}
<div class="columns"><div>{_picture(result, scatter)}</div><div>{_suspects(result)}</div></div>
{_misfits(result)}
{_candidates(report)}
<h2>What does it look like?</h2>
{searchable_map(result, attributes)}
<h2>How was it made?</h2>
<div class="columns"><div>{facts(_origin(report))}</div>
<div>{_picture(result, "timings")}</div></div>
<script>{script}</script></body></html>
"""


def card(result: Queries) -> str:
    title = f"<strong>Denoised distances of {result.n:,} vertices</strong>"
    return f"<div>{title}{_verdict(judge(result), result.report)}</div>"


def _verdict(verdict: Verdict, report: dict[str, Any]) -> str:
    alerts = (f'<p role="alert" style="{_WARNING}">{text(one)}</p>' for one in report["warnings"])
    return paragraph(verdict.headline, verdict.level) + "".join(alerts) + facts(verdict.findings)


def _suspects(result: Queries) -> str:
    title = "<h3>Suspect measurements</h3>"
    try:
        found = result.suspects()
    except InputError:
        return title + paragraph("Not assessed.")
    found = found[found["score"] >= CLEAR_SUSPECT]
    rows = [
        (f"{u[:LONGEST_NAME]} to {v[:LONGEST_NAME]}", number(value), number(mean), f"{score:.0f}")
        for u, v, value, mean, score in found[:SHOWN].tolist()
    ]
    far = f"{CLEAR_SUSPECT:g} or more standard deviations (the score) from the fit"
    if not rows:
        return title + paragraph(f"None was found {far}.")
    count = paragraph(f"Found {far}: {len(found):,}. Export them with --what suspects.", "aside")
    return title + table(["Pair", "Measured", "Estimate", "Score"], rows) + count


def _misfits(result: Queries) -> str:
    worst = result.report["fit"]["worst_vertices"]
    rows = [
        (one["vertex"][:LONGEST_NAME], f"{one['misfit']:.1f} times the noise")
        for one in worst
        if (one["misfit"] or 0) >= BAD_FIT
    ]
    none = f"None is off by {BAD_FIT:g} times the noise." if worst else "Not assessed."
    listed = table(["Vertex", "Its measurements are off by"], rows) if rows else paragraph(none)
    return f"<h3>Vertices that fit badly</h3>{listed}"


def _candidates(report: dict[str, Any]) -> str:
    if not (candidates := report.get("candidates")):
        return ""
    ranked = sorted(
        candidates, key=lambda one: (-(one["share"] or 0), bool(one["skipped"]), one["score"] or 0)
    )
    rows = [
        (
            family(one["family"]).capitalize(),
            "" if one["score"] is None else number(one["score"], 4),
            percent(one["share"]) if one["share"] else "",
            f"Not used: {one['skipped']}" if one["skipped"] else ", ".join(sizes(one["detail"])),
        )
        for one in ranked
    ]
    about = "The score is the loss on held-out pairs; lower is better. Near ties are blended."
    listed = table(["Model", "Score", "Share of the answer", ""], rows)
    return f"<h3>Models compared</h3>{listed}{paragraph(about, 'aside')}"


def _origin(report: dict[str, Any]) -> list[tuple[str, object]]:
    given, settings = report["input"], report["settings"]
    form = ", ".join(given[key] for key in ("format", "layout") if key in given)
    chosen = {name: value for name, value in settings.items() if value not in (None, "auto")}
    rows = {
        "Input": f"{report['file']} ({form})" if report.get("file") else form,
        "Columns": ", ".join(map(str, given.get("columns") or [])),
        "Vertices": f"{given['vertices']:,}",
        "Pairs measured": percent(given["measured_share"]),
        "Absent pairs": given.get("absent"),
        "Dropped": ", ".join(f"{what} ({n:,})" for what, n in given.get("dropped", {}).items()),
        "Values": LINKS[report["choices"]["link"]],
        "Settings": ", ".join(f"{name}={value}" for name, value in chosen.items()),
        "Version": f"daskdenoise {report.get('version', '0.1.0')}",
        "Time": f"{sum(report['seconds'].values()):.1f} s",
    }
    return [(name, value) for name, value in rows.items() if value]


def _picture(result: Queries, what: str) -> str:
    from daskdenoise.report.plots import plot

    data = b64encode(plot(result, what)._repr_png_()).decode()
    return f'<img alt="{_DESCRIPTIONS[what]}" src="data:image/png;base64,{data}">'
