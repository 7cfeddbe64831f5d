"""Work on several cores. The results, and their order, are the same for any number of threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
THREADS_VARIABLE = "ADCS_GROUND_THREADS"
_MOST_THREADS = 8  # beyond this, Python's own lock leaves nothing to gain
_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


def thread_count() -> int:
    """The number in the environment variable, or else that of the cores which this process may use."""
    if (stated := os.environ.get(THREADS_VARIABLE, "")).isdecimal():
        return max(int(stated), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def in_order(function: Callable[[A], B], items: Iterable[A], worthwhile: bool = True) -> Iterator[B]:
    """`map`, with other threads working a few items ahead of the one that is being used.

    Small tasks are not `worthwhile`, since they would only queue for Python's lock. A task's own calls of
    this function stay in its thread.
    """
    threads = thread_count()
    if threads == 1 or not worthwhile or _in_worker.get():
        yield from map(function, items)
        return

    def work(item: A) -> B:
        _in_worker.set(True)
        return function(item)

    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[B]] = deque()
        for item in items:
            waiting.append(pool.submit(copy_context().run, work, item))
            if len(waiting) >= threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
