"""Waiting on a cluster without hanging: the caller keeps asking the scheduler how things stand."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, WeakSet

import dask

from daskdenoise.config.errors import InputError
from daskdenoise.runtime import watchdog

T = TypeVar("T")
WAIT_KEY = "daskdenoise.wait"
# Long enough for a lost worker to be replaced, short enough to sit and watch.
_WAIT_SECONDS = 30.0
# A worker is examined after the wait, held within these bounds: more than a few heartbeats, and
# less than a wait that was meant for a batch queue.
_LEAST_SILENCE, _MOST_SILENCE = 5.0, 20.0
# A scheduler may take this long over a large graph, however short the wait.
_LEAST_ANSWER = 10.0
# How often a running step reports its progress. Its end is not polled for.
_PULSE_SECONDS = 0.2

_log = logging.getLogger("daskdenoise")
# The request that each client's scheduler has left unanswered, so as not to wait for it twice.
_unanswered: WeakKeyDictionary[Any, Future[Any]] = WeakKeyDictionary()
_watched: WeakSet[Any] = WeakSet()


class ClusterError(InputError):
    """The cluster cannot do the run. The input and the finished steps are not at fault."""


def wait_seconds() -> float:
    """How long a cluster may be out of reach, or have no workers."""
    return float(dask.config.get(WAIT_KEY, _WAIT_SECONDS))


def start_watchdog(client: Any) -> None:
    on_scheduler(client, watchdog.install)
    _watched.add(client)


def pulse(client: Any, run: str = "") -> dict[str, Any]:
    """Return the watchdog's report, and log what it has to say about workers."""
    if client not in _watched:
        start_watchdog(client)
    patience = min(max(wait_seconds(), _LEAST_SILENCE), _MOST_SILENCE)

    async def ask() -> Any:
        return await client.scheduler.daskdenoise_pulse(
            client=client.id, run=run, patience=patience
        )

    loop = client.loop.asyncio_loop
    report = _answer(client, lambda: asyncio.run_coroutine_threadsafe(ask(), loop))
    for notice in report["notices"]:
        _log.warning(notice)
    return report


def pulses(client: Any, ended: Future[Any], run: str = "") -> Iterator[dict[str, Any]]:
    """Yield reports until `ended` is done."""
    waited = False
    while not wait([ended], _PULSE_SECONDS).done:
        waited = True
        yield pulse(client, run)
    if waited:
        pulse(client, run)  # For its notices: dropping a worker may be what ended the wait.


def on_scheduler(client: Any, function: Callable[..., T]) -> T:
    return _answer(client, lambda: _in_thread(lambda: client.run_on_scheduler(function)))


def on_workers(client: Any, function: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """Return what `function` gives on each worker that can be reached."""
    call = _in_thread(lambda: client.run(function, *args, on_error="ignore"))
    for _ in pulses(client, call):
        pass
    return call.result()


def _in_thread(call: Callable[[], T]) -> Future[T]:
    """Not an executor's thread, for which Python would wait at exit."""
    future: Future[T] = Future()

    def fill() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=fill, daemon=True).start()
    return future


def _answer(client: Any, send: Callable[[], Future[T]]) -> T:
    seconds = max(wait_seconds(), _LEAST_ANSWER)
    if client not in _unanswered or _unanswered[client].done():
        request = send()
        # Counted in ticks, so that a pause of this process, such as Ctrl-Z, does not count.
        for _ in range(round(seconds / _PULSE_SECONDS)):
            if wait([request], _PULSE_SECONDS).done:
                return request.result()
        _unanswered[client] = request
    raise ClusterError(
        f"the scheduler has not answered for {seconds:g} s. Once it does, run the same command "
        "again to resume, or wait longer with --wait."
    )
