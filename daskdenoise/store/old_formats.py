"""Results of formats 1 and 2, converted to the document of format 3, with its arrays in place.

This goes from stored names to stored names, so no change to the package's classes reaches it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Node: TypeAlias = dict[str, Any]

# Format 2 named a module and a class. Here is each one's type, and its fields that were renamed.
_TYPES: dict[str, tuple[str, dict[str, str]]] = {
    "config.link:Curve": ("link", {}),
    "fit.answer:Answer": ("answer", {"estimate": "fit", "uncertainty": "errors"}),
    "fit.stored:Preview": ("preview", {}),
    "fit.detail:Suspects": ("suspects", {}),
    "metric.chaining:Chain": ("chain", {}),
    "metric.trees:Tree": ("branches", {}),
    "metric.uncertainty:Uncertainty": ("errors", {"thinness": "inverse_degree"}),
    "models.blend:Blend": ("blend", {}),
    "models.constant:Level": ("constant", {}),
    "models.coordinates.model:Points": ("coordinates", {"curve": "link"}),
    "models.estimate:Estimate": ("fit", {"model": "blend", "curve": "link"}),
    "models.factors.model:Factors": ("factors", {}),
    "models.groups.model:Grouped": ("groups", {"chance": "overall"}),
    "models.groups.model:Overall": ("overall", {}),
    "models.mixture.model:Member": ("mixture", {"kind_of_effects": "effects"}),
    "models.mixture.model:PairAverages": ("pair_averages", {"kind_of_effects": "effects"}),
    "models.paths.model:Traced": ("paths", {"curve": "link", "uncertainty": "errors"}),
    "models.profiles.model:Profiles": ("profiles", {}),
    "models.sharpening:Sharpening": ("sharpening", {}),
    "models.tree.model:Leaves": ("tree", {"tree": "branches"}),
    "observation.bad_values:BadValues": ("bad_values", {}),
    "observation.model:Observation": ("observation", {"noise": "residuals"}),
    "observation.noise:Noise": ("residuals", {}),
    "observation.values:Values": ("values", {}),
    # These have no type of their own any more; `_format_2` takes them apart.
    **{f"fit.detail:{name}": ("", {}) for name in ("Belief", "Detail", "Keeping", "Plan")},
}


def converted(notes: Node, load: Callable[[str], np.ndarray]) -> Node:
    arrays = {name: load(name) for name in notes["arrays"]}
    if "tree" in notes:
        return _format_2(*_unpacked(notes["tree"], list(arrays.values())))
    return _format_1(notes, arrays)


def sparse(data: Any, indices: Any, indptr: Any, shape: Any) -> Node:
    return {"type": "sparse", "data": data, "indices": indices, "indptr": indptr, "shape": shape}


def _pairs(matrix: Node, **columns: np.ndarray) -> Node:
    return {"type": "pairs", "indptr": matrix["indptr"], "indices": matrix["indices"]} | {
        "columns": columns
    }


def _account(distances: np.ndarray, weights: np.ndarray) -> Node:
    """Return tables under which the rule for a pair gives a measurement these weights."""
    detail = 0.9 * weights
    return {"type": "noise", "distances": distances, "detail": detail, "unexplained": 1 - detail}


def _unpacked(tree: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(tree, list):
        return [_unpacked(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((tag, body),) = tree.items()
    match tag:
        case "float":
            return float(body)
        case "array":
            return arrays[body]
        case "csr":
            return sparse(*_unpacked(body, arrays))
        case "tuple":
            return _unpacked(body, arrays)
        case "dict":
            return {key: _unpacked(item, arrays) for key, item in body.items()}
    (name, renamed), fields = _TYPES[body[0]], _unpacked(body[1], arrays)
    return {"type": name} | {renamed.get(key, key): item for key, item in fields.items()}


def _format_2(answer: Node, preview: Node) -> Node:
    detail, keeping, plan = (answer.pop(name) for name in ("detail", "keeping", "patches"))
    measurements = None
    if detail:
        pairs, values = detail["pairs"], detail["measured"]
        answer["refitted"] = _pairs(pairs, distance=pairs["data"], stderr=detail["stderr"])
        held = _pairs(pairs, values=pairs["data"] if values is None else values)
        measurements = {"type": "measurements", "pairs": held, "complete": False}
    if keeping:
        answer["noise"] = _kept(keeping)
    if plan:
        answer["patches"] = {
            "type": "patches",
            "dimensions": [recipe[1] if recipe[0] == "flat" else 0 for recipe in plan["recipes"]],
            "shares": plan["shares"],
            "observation": plan["observation"],
            "noise": _kept(plan["keeping"]),
            "distances": plan["distances"],
            "variances": plan["variances"],
        }
    return {"answer": answer, "preview": preview, "measurements": measurements}


def _kept(keeping: Node) -> Node:
    """Format 2 held the share of noise at each distance, from which the weights followed."""
    left = keeping["left"] / (1 if keeping["supple"] else keeping["left"].max())
    weights = np.interp(keeping["noise"] * left**0.75, (0.1, 0.3, 0.45, 0.7), (1, 0.78, 0.55, 0))
    return _account(keeping["distances"], weights)


def _format_1(notes: Node, arrays: dict[str, np.ndarray]) -> Node:
    rule, link = notes["rule"], _group(arrays, "link", "link")
    chain, errors = _group(arrays, "chain", "chain"), _group(arrays, "uncertainty", "errors")
    assert errors is not None
    errors["inverse_degree"] = errors.pop("thinness")
    noise = rule.pop("noise")
    residuals = {"type": "residuals", **noise, "values": {"type": "values", **noise["values"]}}
    exact = "measured" in arrays
    answer = {
        "type": "answer",
        "fit": {
            "type": "fit",
            "blend": _blend(notes, arrays, link),
            "link": link,
            "chain": chain and chain | {"reach": notes["reach"]},
        },
        "errors": errors,
        "part": arrays["part"],
        "sets": _sparse_array(arrays, "sets_rows"),
        "home": arrays["home"],
        "observation": {key: rule[key] for key in ("gain", "sign", "effects", "knee")}
        | {"type": "observation", "residuals": residuals, "believes": [exact, exact]},
    }
    measurements = None
    if exact:
        answer["refitted"] = kept = _kept_whole(arrays["measured"], errors)
        answer["noise"] = _account(np.zeros(1), np.ones(1))
        held = _pairs(kept, values=kept["columns"]["distance"])
        measurements = {"type": "measurements", "pairs": held, "complete": False}
    preview = _group(arrays, "preview", "preview")
    return {"answer": answer, "preview": preview, "measurements": measurements}


def _blend(notes: Node, arrays: dict[str, np.ndarray], link: Node | None) -> Node:
    if "points" in arrays:
        points = {"type": "coordinates", "points": arrays["points"], "link": link}
        return {"type": "blend", "models": [points], "shares": [1.0]}
    models = [
        (_group(arrays, f"member{at}", "mixture") or {})
        | {"locality": locality, "effects": notes["rule"]["effects"]}
        for at, locality in enumerate(notes["localities"])
    ]
    factors = _group(arrays, "factors", "factors")
    share = notes["factors"]["share"] if factors else 0.0
    shares = [(1 - share) / len(models)] * len(models)
    if factors:
        models, shares = [*models, factors | {"level": notes["factors"]["level"]}], [*shares, share]
    return {"type": "blend", "models": models, "shares": shares}


def _kept_whole(measured: np.ndarray, errors: Node) -> Node:
    """Return a square matrix of distances as a table of pairs, with the errors that it had."""
    n = len(measured)
    u, v = np.triu_indices(n, 1)
    distances = np.maximum(measured[u, v], 0)
    sampling, modelling = (
        np.interp(distances, errors["distances"], errors[part])
        for part in ("sampling", "modelling")
    )
    variances = sampling * (errors["inverse_degree"][u] + errors["inverse_degree"][v]) + modelling
    matrix = {"indptr": np.searchsorted(u, np.arange(n + 1)), "indices": v}
    return _pairs(matrix, distance=distances, stderr=np.sqrt(variances))


def _group(arrays: dict[str, np.ndarray], prefix: str, kind: str) -> Node | None:
    """Return the arrays named prefix_field, if there are any, as an object of this type."""
    fields: Node = {}
    for name, values in arrays.items():
        match name.split("_"):
            case [first, field] if first == prefix:
                fields[field] = values
            case [first, field, "shape"] if first == prefix:
                fields[field] = _sparse_array(arrays, f"{prefix}_{field}")
    return {"type": kind, **fields} if fields else None


def _sparse_array(arrays: dict[str, np.ndarray], name: str) -> Node:
    return sparse(*(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr", "shape")))
