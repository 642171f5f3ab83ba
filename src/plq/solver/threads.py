"""Independent parts of one solve, on the cores that are free."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from plq.solver.interruption import stop_if_interrupted

Task = TypeVar("Task")
Result = TypeVar("Result")

# The parts hold the GIL between their kernels, and each has memory of its own.
_MOST_THREADS = 4


def spare_threads() -> int:
    """Count the threads for one solve. A worker gets one, since its fellows have the cores."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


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
