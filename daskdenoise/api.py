"""The library's entry points."""

import inspect
import os
import warnings
from contextlib import nullcontext
from dataclasses import fields
from functools import cache, partial
from typing import Any, TypedDict, Unpack

from daskdenoise import pipeline, readers
from daskdenoise._version import __version__
from daskdenoise.asking.rehearsal import as_function
from daskdenoise.asking.schedule import Schedule
from daskdenoise.asking.steps.resume import Claim, mark_finished, take_over
from daskdenoise.asking.steps.rounds import Asking
from daskdenoise.config.errors import DataWarning, InputError
from daskdenoise.config.link import Link
from daskdenoise.config.scales import Bounds, Phi
from daskdenoise.config.settings import Settings, check_choice, check_whole
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.sources import PairFunction
from daskdenoise.fit.stored import write_result
from daskdenoise.fit.warm_up import compiling_ahead
from daskdenoise.graph.protocol import Graph
from daskdenoise.paper.steps.extract import extract_three_blocks
from daskdenoise.paper.steps.user_oracle import UserOracle
from daskdenoise.result import Result
from daskdenoise.runtime.function_identity import code_identity, function_identity
from daskdenoise.runtime.identity import describe
from daskdenoise.runtime.jobs import Job
from daskdenoise.runtime.runner import Runner
from daskdenoise.runtime.session import open_session
from daskdenoise.runtime.worker_memory import resident
from daskdenoise.store.answers import Answers
from daskdenoise.store.output import ANSWERS, check_output, locate_output

Path = str | os.PathLike[str]


class ReadKeywords(TypedDict, total=False):
    """Those of `ReadOptions`, which checks them."""

    columns: Any
    header: Any
    row_names: Any
    layout: Any
    diagonal: Any
    absent: Any
    repeats: Any
    missing: Any
    separator: Any
    decimal: Any
    comment: Any
    encoding: Any
    member: Any
    weights: Any
    censored: Any
    replicate: Any
    triangle: Any
    exclude: Any


class Keywords(ReadKeywords, total=False):
    """Those of `denoise`."""

    kind: str | None
    link: Link | None
    out: Path | None
    overwrite: bool
    client: Any
    progress: Any
    seed: int
    polish: bool
    vertex_effects: str | bool | None
    probes: int | str | None
    n: int | None
    search: str
    r: float | None
    phi: Phi | None
    bounds: Bounds | None
    sparsity: float | None
    space: str
    dimensions: int | None
    exact: bool | str
    noise: float | str | None
    budget: int | None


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
    space: str = "auto",
    dimensions: int | None = None,
    exact: bool | str = "auto",
    noise: float | str | None = None,
    budget: int | None = None,
    **reading: Unpack[ReadKeywords],
) -> Result:
    """Recover the distances behind noisy pairwise measurements.

    Parameters
    ----------
    data
        A square array, sparse matrix, table or graph; a path or URL; or a function
        ``(rows, cols) -> block``. NaN means not measured, and the diagonal is ignored.
        A stack, or a list of matrices or paths, holds replicates or the parts of one log.
        A `Result`, or the path of a stored one, stands for its measurements.
    kind, link
        Give one. Kind 'distance' is a noisy distance; with 'similarity', larger is closer and
        the link is learnt. A `Link` gives the mean observation at each distance. A result
        among the inputs brings its kind.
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
    space, dimensions
        Impose a geometry: 'tree', or 'euclidean', with or without its number of dimensions.
    exact
        True keeps every measurement and only fills the gaps. False never keeps one for want of
        evidence that it is noisy. By default the data decide.
    noise
        The standard deviation of one measurement, in the data's units, or a percentage of the
        value such as '5%'. By default it is learnt from repeats, counts or broken triangles.
    probes
        Use only the pairs with this many random vertices; 'auto' takes the number from `r`.
    budget
        The most values to ask a costly function for. The run chooses the pairs, so as to find each
        vertex's neighbours too. Answers stay in `out`, where a larger budget goes on from them.
    n
        The number of vertices, where `data` is a function without an attribute `n`.
    search, r, phi, bounds, sparsity
        The paper's inputs; see docs/paper.md.
    **reading
        How to read `data`, such as `columns`, `absent`, `weights`, `censored`, `replicate`,
        `repeats`, `triangle` and `exclude`; see docs/data.md.

    Returns
    -------
    Result
        Distances, their standard errors and a report, for any block of pairs.

    Raises
    ------
    InputError
        For bad input. A result that needs care comes with a `DataWarning`.

    Examples
    --------
    >>> import daskdenoise as dd
    >>> made = dd.Simulation("square", 60, noise=0.1)
    >>> found = dd.denoise(made(), kind="distance")
    >>> bool(abs(found.distances() - made.distances()).mean() < 0.03)
    True
    """
    kind = kind if kind or link else readers.stored_kind(data)
    settings = Settings(
        *(kind, link, seed, polish, search, r, phi, bounds, sparsity, vertex_effects, probes),
        *(space, dimensions, exact, noise, budget),
    )
    session = {"out": out, "overwrite": overwrite, "client": client, "progress": progress}
    return _run(data, settings, {**reading, "n": n}, session)


def extract(
    data: Any,
    *,
    route: str = "local",
    oracle: UserOracle | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Run one of the paper's three-block extractions, so that every vertex gets its cluster.

    `route` is 'local' or 'oracle'. The oracle route builds its own oracle unless given one: a
    boolean n x n array, or a function ``(rows, cols) -> block`` of verdicts. Other keywords are
    those of `denoise`, except `polish`.

    Returns
    -------
    Result
        Its `cluster` gives the paper's U_v, and its distances come from pair averages.

    Examples
    --------
    >>> import daskdenoise as dd
    >>> made = dd.Simulation("blocks", 300, blocks=2, noise=0.1)
    >>> members = dd.extract(made(), kind="distance").cluster(0)
    >>> float(made.distances([0], members).max())
    0.0
    """
    rest: dict[str, Any] = dict(keywords)
    check_choice("route", route, ("local", "oracle"))
    if rest.pop("polish", False):
        raise InputError("extract never polishes. Drop polish, or call denoise.")
    given = {f.name: rest.pop(f.name) for f in fields(Settings) if f.name in rest}
    if not (given.get("kind") or given.get("link")):
        given["kind"] = readers.stored_kind(data)
    session = {name: rest.pop(name, None) for name in ("out", "overwrite", "client", "progress")}
    extractor = partial(extract_three_blocks, route=route, oracle=oracle)
    return _run(data, Settings(polish=False, **given), rest, session, extractor)


def submit(data: Any, **keywords: Unpack[Keywords]) -> Job[Result]:
    """Start `denoise` without waiting for it. The keywords are the same.

    Returns
    -------
    Job
        It can be polled, awaited or cancelled, and its `result` is that of `denoise`.

    Examples
    --------
    >>> import daskdenoise as dd
    >>> job = dd.submit(dd.Simulation("square", 30, noise=0.1)(), kind="distance")
    >>> job.result().n
    30
    """
    return Job(partial(denoise, data, **keywords))


# `help` and notebooks read signatures at run time, where the keywords would be one name.
for _function, _without in ((extract, "polish"), (submit, "")):
    _own, _shared = (list(inspect.signature(f).parameters.values()) for f in (_function, denoise))
    _listed = [*_own[:-1], *(one for one in _shared[1:] if one.name != _without)]
    _function.__signature__ = inspect.signature(_function).replace(parameters=_listed)  # type: ignore[union-attr]


def _run(
    data: Any,
    settings: Settings,
    reading: dict[str, Any],
    session: dict[str, Any],
    extractor: partial | None = None,
) -> Result:
    function = _as_function(data, reading.pop("n", None), reading)
    options = readers.read_options(reading, inspect.signature(denoise).parameters)
    identity = describe(settings, extractor.keywords if extractor else {}) | options.plain()
    claim = None
    if function and settings.budget is not None:
        claim = _claim(function, settings, session)
        identity |= {"input": claim.identity}
    elif session["out"] is not None:
        identity |= (
            {"input": function_identity(function)} if function else readers.identify(data, options)
        )
    inputs = [] if function else readers.input_locations(data, options)
    location = inputs[0] if inputs else None
    for other in inputs[1:] if session["out"] is not None else ():
        check_output(locate_output(session["out"]), other, session["overwrite"])
    with open_session(**session, identity=identity, input_url=location) as held:
        runner = held.runner
        spare_core = runner.client is None and runner.capacity().threads > 1
        with resident(runner.client), compiling_ahead() if spare_core else nullcontext():
            source, log = _source(runner, function or data, options, settings)
            asked = _asking(runner, source, settings, log, claim, held.output.answers)
            contents = pipeline.run(runner, asked or source, settings, log, extractor)
        report = contents.report
        report |= {"settings": describe(settings, {}), "seconds": dict(runner.seconds)}
        file = os.path.basename(location) if location else None
        report |= {"file": file, "version": __version__}
        if session["out"] is not None:
            held.publish(partial(write_result, contents=contents), keep_answers=bool(claim))
            mark_finished(held.output.answers)
    for text in report["warnings"]:
        warnings.warn(text, DataWarning, stacklevel=3)
    return Result(contents)


def _claim(function: PairFunction, settings: Settings, session: dict[str, Any]) -> Claim:
    """A run that goes on from stored answers loses none, so it needs no leave to overwrite."""
    Schedule.of(function.n, settings.budget or 0)
    identity = code_identity(function.function, function.n)  # Sample values would cost.
    claim = Claim(function, settings, identity, bool(session["overwrite"]))
    if session["out"] is not None and claim.earlier(f"{locate_output(session['out'])}/{ANSWERS}"):
        session["overwrite"] = True
    return claim


def _asking(
    runner: Runner, source: Any, settings: Settings, log: RunLog, claim: Claim | None, url: str
) -> Asking | None:
    if claim:
        return take_over(runner, url, claim, log)
    if settings.budget is None:
        return None
    Schedule.of(source.n, settings.budget)
    stored = as_function(runner, source, settings.seed, log)
    return Asking(stored, Answers(f"{runner.workspace}/{ANSWERS}", stored.n), settings)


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


def _source(
    runner: Runner, data: Any, options: readers.ReadOptions, settings: Settings
) -> tuple[Graph | PairFunction, RunLog]:
    if isinstance(data, PairFunction):
        names = cache(lambda: list(map(str, range(data.n))))
        return data, RunLog(names, {"format": "function"}, [])
    url, thinned = f"{runner.workspace}/graph", settings.sparsity is not None
    read = partial(readers.read, data, url, options, settings.sign > 0, thinned)
    found: readers.Reading = runner.local_step("read", read).load()
    runner.note("input", found.summary)
    return found.graph, RunLog(
        cache(found.names),
        dict(found.summary),
        list(found.warnings),
        [],
        found.replicates,
        found.weight,
        options.absent is not None,
        not options.keeps_codes,
    )
