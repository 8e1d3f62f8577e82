"""Settings as plain data, for the report and to tell one run from another."""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from daskdenoise.config.settings import Settings
from daskdenoise.runtime.function_identity import code_identity

# Radii at which a function phi is compared.
RADII = (0.003, 0.01, 0.03, 0.1, 0.3)


def describe(settings: Settings, extra: dict[str, Any]) -> dict[str, Any]:
    link, phi = settings.link, settings.phi
    table = link and hashlib.sha256(link.distances.tobytes() + link.values.tobytes()).hexdigest()
    plain = {
        "kind": settings.kind,
        "link": link and f"{link!r} #{str(table)[:12]}",
        "window": link and link.window,
        "seed": settings.seed,
        "polish": settings.polish,
        "vertex_effects": settings.effects,
        "probes": settings.probes,
        "budget": settings.budget,
        "search": settings.search,
        "r": settings.r,
        "phi": [float(phi(radius)) for radius in RADII] if callable(phi) else phi,
        "bounds": settings.bounds and {k: _plain(v) for k, v in asdict(settings.bounds).items()},
        "sparsity": settings.sparsity,
        "space": settings.space,
        "dimensions": settings.dimensions,
        "exact": settings.exact,
        "noise": settings.noise
        if isinstance(settings.noise, str | None)
        else float(settings.noise),
    }
    plain |= {name: v if isinstance(v, str | None) else _token(v) for name, v in extra.items()}
    return {name: _plain(value) for name, value in plain.items()}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _token(value: Any) -> str:
    return tokenize(value, code_identity(value)) if callable(value) else tokenize(value)
