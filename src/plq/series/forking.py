"""Share out tasks that are mostly Python, which threads cannot, among copies of this process.

A copy is only ever a shortcut. Whatever it does not deliver, because a task raised or warned, or
because it died or hung, is done here as if there had been none.
"""

import os
import pickle
import select
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO, NoReturn, TypeVar

from plq.solver.threads import at_most, is_worker

Task = TypeVar("Task")
Result = TypeVar("Result")

#: In seconds. A copy takes some hundredths to make and to hear from, so it gets at least this.
_LEAST_SHARE = 0.15
#: A copy that takes so many times as long as this process did, for as many tasks, has hung.
_PATIENCE = 3.0
#: So many tasks are done here first: one loads the compiled code, and the others show their cost.
_FIRST = 4


def may_fork() -> bool:
    """Say whether copies are safe, and the caller does not spread its own work already."""
    return sys.platform == "linux" and threading.active_count() == 1 and not is_worker()


@at_most(1)
def run_forked(
    function: Callable[[Task], Result], tasks: Sequence[Task], cores: int
) -> list[Result]:
    """Return `function(task)` for each task, in order."""
    done: dict[int, Result] = {}
    seconds = []
    for i, task in enumerate(tasks[:_FIRST]):
        began = time.perf_counter()
        done[i] = function(task)
        seconds.append(time.perf_counter() - began)
    rest = range(len(done), len(tasks))
    count = min(cores, int(min(seconds) * len(rest) / _LEAST_SHARE))
    with ExitStack() as copies:
        pipes = []
        with suppress(OSError):
            for j in range(1, count):
                pipes.append(_copy(function, tasks, rest[j::count], copies))
        began = time.perf_counter()
        done |= {i: function(tasks[i]) for i in rest[:: max(count, 1)]}
        deadline = began + _PATIENCE * (time.perf_counter() - began)
        for pipe in pipes:
            done |= _delivered(pipe, deadline)
    return [done[i] if i in done else function(task) for i, task in enumerate(tasks)]


def _copy(
    function: Callable[[Task], Any], tasks: Sequence[Task], share: range, copies: ExitStack
) -> BinaryIO:
    """Start a copy, which `copies` ends. Return the pipe through which it answers."""
    reading, writing = os.pipe()
    pipe, parent = copies.enter_context(open(reading, "rb")), os.getpid()  # noqa: SIM115
    with open(writing, "wb") as answer, warnings.catch_warnings():
        # It is about libraries' idle threads, against whose locks the deadline guards.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if not (child := os.fork()):
            pipe.close()
            _serve(function, tasks, share, answer, parent)
    copies.callback(_end, child)
    return pipe


def _serve(
    function: Callable[[Task], Any], tasks: Sequence[Task], share: range, out: BinaryIO, parent: int
) -> NoReturn:
    try:
        for number in signal.valid_signals():  # the program's handlers are not for its copies
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        done: dict[int, Any] = {}
        for i in (i for i in share if os.getppid() == parent):
            with warnings.catch_warnings(record=True) as said, suppress(Exception):
                warnings.simplefilter("always")
                result = function(tasks[i])
                done |= {} if said else {i: result}
        out.write(pickle.dumps(done, pickle.HIGHEST_PROTOCOL))
        out.flush()
    finally:
        os._exit(0)


def _delivered(pipe: BinaryIO, deadline: float) -> dict[int, Any]:
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    if waiting.poll(1000 * max(deadline - time.perf_counter(), 0.0)):
        with suppress(EOFError, pickle.UnpicklingError):
            return dict(pickle.load(pipe))
    return {}


def _end(child: int) -> None:
    with suppress(ChildProcessError, ProcessLookupError):  # the program may reap its children
        if not os.waitpid(child, os.WNOHANG)[0]:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
