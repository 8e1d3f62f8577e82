"""Reading results of format 1, which held each kind of model in arrays of its own name."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.link import Curve
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.detail import Detail, Keeping
from daskdenoise.metric.chaining import Chain
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.models.blend import Blend
from daskdenoise.models.coordinates.model import Points
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.factors.model import Factors
from daskdenoise.models.mixture.model import Member
from daskdenoise.models.model import Model
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import Noise
from daskdenoise.observation.values import Values


def answer_of(notes: dict[str, Any], arrays: dict[str, np.ndarray]) -> Answer:
    link, chain, factors = (group(arrays, name) for name in ("link", "chain", "factors"))
    rule, curve = notes["rule"], Curve(**link) if link else None
    models: list[Model] = [
        Member(**group(arrays, f"member{at}"), locality=locality, kind_of_effects=rule["effects"])
        for at, locality in enumerate(notes["localities"])
    ]
    share = notes["factors"]["share"] if factors else 0.0
    blend = Blend(models, [(1 - share) / len(models)] * len(models))
    if factors:
        low_rank = Factors(**factors, level=notes["factors"]["level"])
        blend = Blend([*models, low_rank], [*blend.shares, share])
    if "points" in arrays:
        blend = Blend.of(Points(arrays["points"], curve))
    errors, detail, keeping = Uncertainty(**group(arrays, "uncertainty")), None, None
    if (measured := arrays.get("measured")) is not None:
        u, v = np.triu_indices(len(measured), 1)
        values, everyone = np.maximum(measured[u, v], 0), np.arange(len(measured))
        stderr = errors.stderr(everyone, everyone, np.maximum(measured, 0).astype(float))[u, v]
        detail, keeping = Detail.of(len(measured), u, v, values, stderr, values), Keeping.exact()
    noise, shape = rule["noise"], rule["noise"]["values"]
    shape["fence"] = tuple(shape["fence"])
    noise |= {"values": Values(**shape), "terms": tuple(noise["terms"])}
    return Answer(
        Estimate(blend, curve, Chain(**chain, reach=notes["reach"]) if chain else None),
        errors,
        arrays["part"],
        group(arrays, "sets")["rows"],
        arrays["home"],
        Observation(
            rule["gain"],
            rule["sign"],
            Noise(**noise),
            rule["effects"],
            rule["knee"],
            None,
            (measured is not None,) * 2,
        ),
        detail,
        keeping,
    )


def group(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, Any]:
    """Return the arrays named prefix_field; four make a sparse matrix."""
    fields: dict[str, Any] = {}
    for name, values in arrays.items():
        match name.split("_"):
            case [first, field] if first == prefix:
                fields[field] = values
            case [first, field, "shape"] if first == prefix:
                parts = (arrays[f"{prefix}_{field}_{p}"] for p in ("data", "indices", "indptr"))
                fields[field] = csr_array(tuple(parts), shape=tuple(values))
                fields[field].check_format(full_check=True)  # Kernels do not check bounds.
    return fields
