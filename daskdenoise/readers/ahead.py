"""Working out the next item of a stream while the last is being used."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """Yield the same items, none of them None. An error comes up in its turn."""
    with ThreadPoolExecutor(1, "daskdenoise-read") as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


def mapped_ahead(function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
    """Like `map`, but two items are worked on at once."""
    coming: deque[Future[R]] = deque()
    with ThreadPoolExecutor(2, "daskdenoise-read") as threads:
        for item in items:
            coming.append(threads.submit(function, item))
            if len(coming) > 2:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
