"""Work on a second core, and threads that may still be at work when the process ends."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds its own piece of the work, so more would raise the peak of memory.
_THREADS = 2


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `work(item)` for each item, in order, computing a few at a time in threads.

    It saves time where NumPy and Arrow do the work, as they release the GIL.
    """
    with ThreadPoolExecutor(_THREADS) as threads:
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(threads.submit(work, item))
            if len(running) > _THREADS:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield the items, while a thread makes the next one. No item may be None, which marks the end."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class Task(threading.Thread):
    """A background thread of the worker. Nothing waits for it, since it may hang on a server that is down."""


def exit_if_tasks_run(status: int) -> None:
    """End the process at once with this status if a `Task` is still running.

    That skips the interpreter's shutdown, which aborts the process if it ends a thread inside C++ code.
    """
    if any(isinstance(thread, Task) for thread in threading.enumerate()):
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)
