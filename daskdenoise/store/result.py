"""A result as Zarr arrays and attributes. docs/format.md describes the layout."""

import json
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import zarr
from scipy.sparse import csr_array

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.answer import Answer
from daskdenoise.kernels.estimate import Chain, Curve, Estimate
from daskdenoise.kernels.factors import Factors
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.noise import Noise, Values
from daskdenoise.kernels.uncertainty import Uncertainty
from daskdenoise.model.records import record
from daskdenoise.store.arrays import load_array, open_store, reading, save_array


@record
class Preview:
    """The measurements among a few vertices, kept so that a report needs no input."""

    vertices: np.ndarray
    observed: np.ndarray


class Contents(NamedTuple):
    answer: Answer
    labels: list[str]
    report: dict[str, Any]
    preview: Preview


def write_result(url: str, contents: Contents) -> None:
    answer, estimate = contents.answer, contents.answer.estimate
    chain, factors = estimate.chain, estimate.factors
    notes = {
        "vertices": answer.n,
        "localities": answer.localities,
        "rule": asdict(answer.rule),
        "reach": chain and chain.reach,
        "factors": factors and {"level": factors.level, "share": factors.share},
        "report": contents.report,
    }
    arrays = {
        "part": answer.part,
        "home": answer.home,
        "points": estimate.points,
        "measured": estimate.measured,
        **_named("sets", {"rows": answer.sets}),
        **_named("uncertainty", vars(answer.uncertainty)),
        **_named("preview", vars(contents.preview)),
        **_named("link", _arrays_of(estimate.curve)),
        **_named("chain", _arrays_of(chain)),
        **_named("factors", _arrays_of(factors)),
    }
    for index, member in enumerate(estimate.members):
        arrays |= _named(f"member{index}", vars(member))
    stored = {name: values for name, values in arrays.items() if values is not None}
    # As checksummed bytes, since attributes have no checksum and numbers depend on these.
    stored |= {
        "labels": _encoded(contents.labels),
        "notes": _encoded(notes | {"arrays": list(stored)}),
    }
    zarr.create_group(open_store(url, writable=True), zarr_format=3)
    for name, values in stored.items():
        save_array(f"{url}/{name}", values, compress=True)


def read_result(url: str) -> Contents:
    with reading(url):
        notes = json.loads(load_array(f"{url}/notes").tobytes())
        arrays = {name: load_array(f"{url}/{name}") for name in notes["arrays"]}
        labels = json.loads(load_array(f"{url}/labels").tobytes())
        members = [
            Mixture(**_group(arrays, f"member{at}")) for at in range(len(notes["localities"]))
        ]
        link, chain, factors = (_group(arrays, name) for name in ("link", "chain", "factors"))
        estimate = Estimate(
            members,
            Curve(**link) if link else None,
            arrays.get("points"),
            arrays.get("measured"),
            Chain(**chain, reach=notes["reach"]) if chain else None,
            Factors(**factors, **notes["factors"]) if factors else None,
        )
        answer = Answer(
            estimate,
            Uncertainty(**_group(arrays, "uncertainty")),
            arrays["part"],
            _group(arrays, "sets")["rows"],
            arrays["home"],
            _rule(notes["rule"]),
            notes["localities"],
        )
        return Contents(answer, labels, notes["report"], Preview(**_group(arrays, "preview")))


def _encoded(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value, allow_nan=False).encode(), np.uint8)


def _arrays_of(part: Curve | Chain | Factors | None) -> dict[str, Any]:
    fields = vars(part) if part else {}
    return {name: v for name, v in fields.items() if isinstance(v, np.ndarray | csr_array)}


def _named(group: str, fields: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return arrays named group_field; a sparse matrix becomes four."""
    named: dict[str, np.ndarray] = {}
    for field, value in fields.items():
        if isinstance(value, csr_array):
            parts = {"data": value.data, "indices": value.indices, "indptr": value.indptr}
            named |= _named(f"{group}_{field}", parts | {"shape": np.array(value.shape)})
        else:
            named[f"{group}_{field}"] = value
    return named


def _group(arrays: dict[str, np.ndarray], group: str) -> dict[str, Any]:
    """Undo `_named`."""
    fields: dict[str, Any] = {}
    for name, values in arrays.items():
        match name.split("_"):
            case [first, field] if first == group:
                fields[field] = values
            case [first, field, "shape"] if first == group:
                parts = (arrays[f"{group}_{field}_{p}"] for p in ("data", "indices", "indptr"))
                fields[field] = csr_array(tuple(parts), shape=tuple(values))
                fields[field].check_format(full_check=True)  # Kernels do not check bounds.
    return fields


def _rule(fields: dict[str, Any]) -> Rule:
    noise, values = fields["noise"], fields["noise"]["values"]
    values["fence"] = tuple(values["fence"])
    noise |= {"values": Values(**values), "terms": tuple(noise["terms"])}
    return Rule(fields["gain"], fields["sign"], Noise(**noise), fields["effects"], fields["knee"])
