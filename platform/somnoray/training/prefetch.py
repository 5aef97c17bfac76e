"""Work done ahead of its use, in background threads."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from queue import Empty, Queue
from threading import Event, Thread
from typing import Any, Generic, Self, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# Enough to cover the slowest answers of object storage, as far as they fit in so many bytes.
_MOST_AHEAD, _BYTES_AHEAD = 12, 2**27


def items_ahead(item_bytes: int) -> int:
    return max(2, min(_MOST_AHEAD, _BYTES_AHEAD // item_bytes))


def map_ahead(
    function: Callable[[_Item], _Result], items: Iterable[_Item], ahead: int
) -> Generator[_Result, None, None]:
    """Like `map`, with so many calls under way at once."""
    threads, pending = ThreadPoolExecutor(ahead, "somnoray-ahead"), deque[Future[_Result]]()
    try:
        for item in items:
            pending.append(threads.submit(function, item))
            if len(pending) == ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


class Prefetcher(Generic[_Item]):
    """An iterator whose generator runs in a thread from now on, up to `depth` items ahead.

    An error of the generator is raised where its item would have come. Close it after use.
    """

    def __init__(self, items: Generator[_Item, None, None], depth: int) -> None:
        self._queue: Queue[tuple[Any, BaseException | None]] = Queue(depth)
        self._closed = Event()
        Thread(target=self._produce, args=[items], name="somnoray-prefetch", daemon=True).start()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        if self._closed.is_set():
            raise StopIteration
        item: _Item
        item, error = self._queue.get()
        if error:
            self.close()
            raise error
        return item

    def close(self) -> None:
        self._closed.set()
        with suppress(Empty):
            while True:  # The thread may be waiting to put one more.
                self._queue.get_nowait()

    def _produce(self, items: Generator[_Item, None, None]) -> None:
        with closing(items):
            while not self._closed.is_set():
                try:
                    self._queue.put((next(items), None))
                except BaseException as error:  # StopIteration too.
                    self._queue.put((None, error))
                    return
