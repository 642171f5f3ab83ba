"""Independent parts of one solve, on the cores that are free."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from plq.solver.interruption import stop_if_interrupted

Task = TypeVar("Task")
Result = TypeVar("Result")

# The parts hold the GIL between their kernels, and each has memory of its own.
_MOST_THREADS = ContextVar("most_threads", default=4)


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_worker() -> bool:
    """Say whether this is one of some threads or processes, whose fellows have the other cores."""
    pool = sys.modules.get("multiprocessing")
    is_child = pool is not None and pool.parent_process() is not None
    return is_child or threading.current_thread() is not threading.main_thread()


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """Keep the solves within to so many threads each."""
    token = _MOST_THREADS.set(min(threads, _MOST_THREADS.get()))
    try:
        yield
    finally:
        _MOST_THREADS.reset(token)


def spare_threads() -> int:
    """Count the threads for one solve."""
    return 1 if is_worker() else min(usable_cores(), _MOST_THREADS.get())


def in_order(
    function: Callable[[Task], Result], tasks: Sequence[Task], is_long: bool
) -> Iterator[Result]:
    """Yield each task's result. They share the cores if each is long enough to repay a thread."""
    if is_long and len(tasks) > 1 and (threads := spare_threads()) > 1:
        begun: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(threads, "plq") as pool:
            for task in tasks:  # few at once, which bounds the memory and the wait after Ctrl-C
                begun.append(pool.submit(function, task))
                if len(begun) > threads:
                    yield begun.popleft().result()
            while begun:
                yield begun.popleft().result()
        return
    for task in tasks:
        stop_if_interrupted()
        yield function(task)
