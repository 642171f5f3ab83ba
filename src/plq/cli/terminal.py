"""Messages and progress on standard error."""

import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import IO, Any

# Control characters, those that turn text round, and what undecodable file names leave behind.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_BAR_DELAY = 1.0  # seconds; quick work shows no bar
_subject = ContextVar("subject", default="")


def printable(text: str) -> str:
    """Spell out the characters that a terminal would act upon."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    """Write one line to standard error, in place of any progress bar."""
    erase = "\r\x1b[K" if _is_terminal() else ""
    if sys.stderr is not None:
        try:
            sys.stderr.write(f"{erase}plq: {printable(_subject.get() + message)}\n")
        except BrokenPipeError:
            silence(sys.stderr)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Start each line that is told within the block with its subject."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)


def tell_error(error: Exception) -> None:
    """Tell what stopped the work, without a traceback."""
    if isinstance(error, MemoryError):
        tell("error: out of memory; smooth fewer rows or columns at a time, or a smaller model")
    elif isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        tell(f"error: {place}{error.strerror or error}")
    else:
        tell(f"error: {error}")


def silence(stream: IO[Any]) -> None:
    """Send a closed pipe's output nowhere, since Python flushes it once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(label: str, total: int = 1) -> Iterator[list[Any]]:
    """On a terminal, show how many of `total` results are in the list that this lends."""
    done: list[Any] = []
    if not _is_terminal():
        yield done
        return
    over = threading.Event()
    # A thread keeps the clock running through one long series.
    painter = threading.Thread(target=_paint, args=(label, total, done, over), daemon=True)
    painter.start()
    try:
        yield done
    finally:
        over.set()
        painter.join()


def _paint(label: str, total: int, done: list[Any], over: threading.Event) -> None:
    from tqdm import tqdm

    layout = "{desc} |{bar}| {n}/{total} [{elapsed}<{remaining}]"
    with tqdm(
        desc=f"plq: {label}",
        total=total,
        bar_format=layout if total > 1 else "{desc} [{elapsed}]",
        delay=_BAR_DELAY,
        miniters=0,
        smoothing=0,
        leave=False,
        # Left to itself, tqdm shows nothing on a terminal that does not report its size.
        ncols=min(shutil.get_terminal_size().columns or 80, 80) - 1,
        nrows=20,
    ) as bar:
        while not over.wait(0.2):
            bar.update(len(done) - bar.n)


def compile_notice() -> AbstractContextManager[Any]:
    """On a terminal, explain the wait if numba has to compile a kernel within the block."""
    if not _is_terminal():
        return nullcontext()
    from numba.core import event

    class Notice(event.Listener):
        is_given = False

        def on_start(self, event: Any) -> None:
            if not self.is_given:
                self.is_given = True
                tell("compiling the solver for this kind of model; later runs will skip this")

        def on_end(self, event: Any) -> None:
            pass

    return event.install_listener("numba:compile", Notice())
