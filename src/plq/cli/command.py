"""Arguments in, exit status out."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from plq.atomic import discard_unfinished
from plq.cli.arguments import parse
from plq.cli.status import Status
from plq.cli.terminal import silence, tell, tell_error
from plq.errors import PLQError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    Without `argv` this is the whole process, and takes charge of its signals and its memory.
    """
    if argv is not None:
        return _run(argv)
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    gc.set_threshold(200_000)  # imports make many objects and next to no garbage
    status = _run(None)
    gc.freeze()  # spares a last search through them all
    return status


def _stop(number: int, _: Any) -> None:
    """End at once: an exception could be lost, or printed, inside an import or the compiler."""
    discard_unfinished()
    if os.isatty(2):
        os.write(2, b"\n")
    os._exit(128 + number)


def _run(argv: Sequence[str] | None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return _smooth(argv)
    except BrokenPipeError:  # a reader such as `head` has seen enough
        silence(sys.stdout)
        return Status.DONE
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    except (MemoryError, OSError, PLQError) as error:
        tell_error(error)
    return Status.BAD_INPUT


def _smooth(argv: Sequence[str] | None) -> int:
    try:
        arguments = parse(argv)
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()  # the help, too, may meet a closed pipe
    # Imported late, so that --help and usage errors do not wait for pandas.
    if arguments.follow:
        from plq.cli.follow import follow

        return follow(arguments)
    if arguments.folders:
        from plq.cli.batch import smooth_files

        return smooth_files(arguments)
    from plq.cli.smooth import smooth_file

    return smooth_file(arguments)
