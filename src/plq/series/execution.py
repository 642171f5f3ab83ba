"""Run independent tasks on threads, on a `concurrent.futures` executor or on a Dask cluster."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from operator import call
from typing import Any, TypeVar

from plq.arrays import as_count
from plq.data.libraries import is_a
from plq.errors import InputError
from plq.solver.interruption import watch
from plq.solver.threads import at_most, usable_cores

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 2.0  # seconds of waiting for a task, before asking whether any worker is there


def run_all(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    executor: Any = None,
) -> list[Result]:
    """Return `function(task)` for each task, in order. An error or Ctrl-C cancels the rest.

    Parameters
    ----------
    function : callable
    tasks : iterable
    workers : int, optional
        How many threads to use; by default, one for each core that this process may run on.
    executor : Dask client or concurrent.futures.Executor, optional
        Runs the tasks in place of those threads, and is left open. If it has processes of its own,
        the function, the tasks and the results must be picklable.
    """
    return list(run_each(function, tasks, workers=workers, executor=executor, tell=_warn))


def run_each(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    executor: Any = None,
    tell: Callable[[str], None] | None = None,
) -> Generator[Result, None, None]:
    """Yield the results of `run_all` as they come. Closing the generator cancels the rest.

    `tell` gets a message if the tasks wait for a cluster that has no workers.
    """
    # Bound into calls, the tasks are opaque to Dask, which takes lists and dataclasses apart.
    calls = [partial(function, task) for task in tasks]
    threads = usable_cores() if workers is None else as_count(workers, "workers")
    if is_a(executor, "distributed", "Client"):
        yield from _on_cluster(executor, calls, tell)
    elif executor is not None:
        yield from _submitted(_submitter(executor), calls)
    elif threads == 1 or len(calls) <= 1:
        yield from map(at_most(threads)(call), calls)
    else:
        # A pool that outlived the call would have no threads in a forked child.
        interrupted = threading.Event()
        pool = ThreadPoolExecutor(threads, "plq", initializer=watch, initargs=(interrupted,))
        try:
            yield from _submitted(pool.submit, calls)
        except KeyboardInterrupt:
            interrupted.set()
            raise
        finally:
            pool.shutdown(wait=not interrupted.is_set())  # a compile under way takes seconds


def _submitter(executor: Any) -> Callable[..., Any]:
    if isinstance(executor, Executor):
        return executor.submit
    given = f"the class {executor.__name__}" if isinstance(executor, type) else repr(executor)
    raise InputError(
        f"executor must be a Dask client or a concurrent.futures executor, got {given}; pass "
        "dask.distributed.Client(address) or ProcessPoolExecutor(), or use workers= for threads"
    )


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def _on_cluster(
    client: Any, calls: list[Any], tell: Callable[[str], None] | None
) -> Generator[Any, None, None]:
    """Release each future once it is read, or Dask would compute it again if its worker died."""
    futures: deque[Any] = deque()
    try:
        futures.extend(client.submit(call, each, pure=False) for each in calls)
        while futures:
            while tell and not futures[0].done():
                with suppress(TimeoutError):
                    futures[0].exception(timeout=_PATIENCE)
                if not futures[0].done() and not client.nthreads():
                    tell(
                        f"the Dask cluster at {client.scheduler.address} has no workers; waiting "
                        f"for one to run {len(futures)} of {len(calls)} tasks"
                    )
                    tell = None
            result = futures[0].result()
            futures.popleft().release()
            yield result
    finally:
        for future in reversed(futures):  # Dask drops the tasks that nobody wants
            future.release()


def _submitted(submit: Callable[..., Any], calls: list[Any]) -> Generator[Any, None, None]:
    futures = []
    try:
        for each in calls:
            futures.append(submit(call, each))
        for future in futures:
            yield future.result()
    finally:
        for future in reversed(futures):  # the last first, so that none starts meanwhile
            if not future.done():
                future.cancel()
