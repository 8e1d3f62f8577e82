"""The library's entry points."""

import inspect
import os
import warnings
from dataclasses import asdict, fields
from difflib import get_close_matches
from functools import cache, partial
from typing import Any

from daskdenoise import readers
from daskdenoise.model.errors import DataWarning, InputError
from daskdenoise.model.link import Link
from daskdenoise.model.scales import Bounds, Phi
from daskdenoise.model.settings import Settings, check_choice, check_whole
from daskdenoise.result import Result
from daskdenoise.stages import pipeline
from daskdenoise.stages.extract import extract_three_blocks
from daskdenoise.stages.identity import describe, function_identity
from daskdenoise.stages.jobs import Job
from daskdenoise.stages.residence import resident
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.session import open_session
from daskdenoise.stages.sources import PairFunction
from daskdenoise.stages.user_oracle import UserOracle
from daskdenoise.store.graph import Graph
from daskdenoise.store.output import result_url
from daskdenoise.store.result import Contents, read_result, write_result

Path = str | os.PathLike[str]


def denoise(
    data: Any,
    *,
    kind: str | None = None,
    link: Link | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: Any = None,
    seed: int = 0,
    polish: bool = True,
    vertex_effects: str | bool | None = "auto",
    probes: int | str | None = None,
    n: int | None = None,
    search: str = "auto",
    r: float | None = None,
    phi: Phi | None = None,
    bounds: Bounds | None = None,
    sparsity: float | None = None,
    **reading: Any,
) -> Result:
    """Recover the distances behind noisy pairwise measurements.

    Parameters
    ----------
    data
        A square array, sparse matrix, table or graph; a path or URL; or a function
        ``(rows, cols) -> block``. NaN means not measured, and the diagonal is ignored.
    kind, link
        Give one. Kind 'distance' is a noisy distance; with 'similarity', larger is closer and
        the link is learnt. A `Link` gives the mean observation at each distance.
    out, overwrite
        Where to store the result. An unfinished run there resumes; a finished one is replaced
        only with `overwrite`.
    client, progress
        The Dask client: by default the active one, else threads. True shows progress bars.
    seed
        The same seed gives the same result on any workers and for any chunking.
    polish
        False gives the paper's own clusters and pair averages.
    vertex_effects
        'auto', 'none', 'multiplicative' (popularity) or 'additive' (access delay).
    probes
        Use only the pairs with this many random vertices; 'auto' takes the number from `r`.
    n
        The number of vertices, where `data` is a function without an attribute `n`.
    search, r, phi, bounds, sparsity
        The paper's inputs; see docs/paper.md.
    **reading
        How to read `data`, such as `columns` and `absent`; see docs/data.md.

    Raises `InputError` for bad input, and warns with `DataWarning` where a result needs care.
    """
    settings = Settings(
        kind, link, seed, polish, search, r, phi, bounds, sparsity, vertex_effects, probes
    )
    session = {"out": out, "overwrite": overwrite, "client": client, "progress": progress}
    return _run(data, settings, reading | {"n": n}, session)


def extract(
    data: Any, *, route: str = "local", oracle: UserOracle | None = None, **keywords: Any
) -> Result:
    """Run one of the paper's three-block extractions, so that every vertex gets its cluster.

    `route` is 'local' or 'oracle'. The oracle route builds its own oracle unless given one: a
    boolean n x n array, or a function ``(rows, cols) -> block`` of verdicts. Other keywords are
    those of `denoise`, except `polish`.
    """
    check_choice("route", route, ("local", "oracle"))
    if keywords.pop("polish", False):
        raise InputError("extract never polishes. Drop polish, or call denoise.")
    given = {f.name: keywords.pop(f.name) for f in fields(Settings) if f.name in keywords}
    session = {
        name: keywords.pop(name, None) for name in ("out", "overwrite", "client", "progress")
    }
    extractor = partial(extract_three_blocks, route=route, oracle=oracle)
    return _run(data, Settings(polish=False, **given), keywords, session, extractor)


def submit(data: Any, **keywords: Any) -> Job[Result]:
    """Start `denoise` without waiting for it. The job can be polled, awaited or cancelled."""
    return Job(partial(denoise, data, **keywords))


def open(path: Path) -> Result:
    """Return the result that a run stored at `path`."""
    return Result(read_result(result_url(path)))


def _run(
    data: Any,
    settings: Settings,
    reading: dict[str, Any],
    session: dict[str, Any],
    extractor: partial | None = None,
) -> Result:
    function = _as_function(data, reading.pop("n", None), reading)
    options = _read_options(reading)
    identity = describe(settings, extractor.keywords if extractor else {}) | asdict(options)
    if session["out"] is not None:
        identity["input"] = function_identity(function) if function else readers.fingerprint(data)
    location = None if function else readers.input_location(data)
    with open_session(**session, identity=identity, input_url=location) as held:
        runner = held.runner
        with resident(runner.client):
            source, account = _source(runner, function or data, options, settings)
            answer, report, preview = pipeline.run(runner, source, settings, account, extractor)
        report |= {"settings": describe(settings, {}), "seconds": dict(runner.seconds)}
        contents = Contents(answer, account.names(), report, preview)
        if session["out"] is not None:
            held.publish(partial(write_result, contents=contents))
    for text in report["warnings"]:
        warnings.warn(text, DataWarning, stacklevel=3)
    return Result(contents)


def _as_function(data: Any, n: int | None, reading: dict[str, Any]) -> PairFunction | None:
    if not callable(data):
        if n is not None:
            raise InputError("n is only for data given as a function. Drop it.")
        return None
    if given := [name for name, value in reading.items() if value is not None]:
        raise InputError(f"{given[0]} does not apply to data given as a function. Drop it.")
    n = getattr(data, "n", None) if n is None else n
    if n is None:
        raise InputError(
            "data is a function, so its size is unknown. Give n, the number of vertices."
        )
    check_whole("n", n, 1)
    return PairFunction(data, int(n))


def _read_options(reading: dict[str, Any]) -> readers.ReadOptions:
    known = [field.name for field in fields(readers.ReadOptions)]
    for name in reading.keys() - set(known):
        close = get_close_matches(name, [*known, *inspect.signature(denoise).parameters], 1)
        hint = f"Did you mean {close[0]!r}?" if close else "See help(daskdenoise.denoise)."
        raise InputError(f"there is no keyword {name!r}. {hint}")
    return readers.ReadOptions(**reading)


def _source(
    runner: Runner, data: Any, options: readers.ReadOptions, settings: Settings
) -> tuple[Graph | PairFunction, pipeline.Account]:
    if isinstance(data, PairFunction):
        names = cache(lambda: [str(vertex) for vertex in range(data.n)])
        return data, pipeline.Account(names, {"format": "function"}, [])
    url, thinned = f"{runner.workspace}/graph", settings.sparsity is not None
    read = partial(readers.read, data, url, options, settings.sign > 0, thinned)
    found: readers.Reading = runner.local_step("read", read).load()
    runner.note("input", found.summary)
    return found.graph, pipeline.Account(
        cache(found.names), dict(found.summary), list(found.warnings)
    )
