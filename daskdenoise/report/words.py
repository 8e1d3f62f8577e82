"""A report's numbers and terms, as a reader would say them."""

from typing import Any

import numpy as np

from daskdenoise.models.wording import composition, family, sizes

_EFFECTS = {"additive": "an offset for each vertex", "multiplicative": "a factor for each vertex"}
LINKS = {
    "identity": "A measurement is a distance plus noise.",
    "known": "You gave the mean measurement at each distance (the link).",
    "learnt": "The mean measurement at each distance (the link) was learnt from the data.",
}
EVIDENCE = {
    "stated": "You stated the noise, with {}.",
    "repeats": "The noise was learnt from pairs measured more than once, or in both directions.",
    "counts": "The noise is at least that of counting.",
    "triangles": "The noise was judged by how often a detour is shorter than the direct way.",
    "none": "Nothing in the data tells noise from true detail.",
}
# Explained on a page that uses them.
TERMS = {
    "vertex": "one of the things that were measured in pairs",
    "held-out": "hidden from the fit, and then predicted, to test it",
    "RMSE": "root mean square error",
    "standard error": "the likely size of an estimate's error, if the model holds",
    "link": "the mean measurement at each distance",
    "own level": "how large all of a vertex's values run, as from popularity or a slow connection",
    "hyperbolic": "said of a curved space that widens as a tree does",
    "geodesic": "said of a space where any long distance is the sum of short steps along a route",
    "triangle inequality": "no detour is shorter than the direct way",
}


def model(report: dict[str, Any]) -> str:
    """Say what the answer is made of."""
    choices = report["choices"]
    shares, found = composition(report)
    parts = []
    for name in sorted(shares, key=lambda name: -shares[name]):
        details = sizes(found.get(name, {})) + [percent(shares[name])] * (len(shares) > 1)
        parts.append(family(name) + (f" ({', '.join(details)})" if details else ""))
    text = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    if effects := _EFFECTS.get(choices["vertex_effects"]):
        text += f", with {effects}"
    return text[0].upper() + text[1:] + ", on a log scale" * (choices["scale"] == "log")


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, with an exponent only for the very large or small."""
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def percent(share: float) -> str:
    """Never round some to none, or most to all."""
    if 0 < share < 0.01:
        return f"{number(100 * share, 2)}%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
