"""Ctrl-C for solves on other threads, since Python raises it on the main thread alone."""

import threading

_thread = threading.local()


def watch(interrupted: threading.Event) -> None:
    """Make this thread's solves end once the event is set."""
    _thread.interrupted = interrupted


def stop_if_interrupted() -> None:
    if (interrupted := getattr(_thread, "interrupted", None)) and interrupted.is_set():
        raise KeyboardInterrupt
