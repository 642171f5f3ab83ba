"""Calls of a kernel that skip numba's look at the types, which can outlast a short sweep."""

from collections.abc import Callable
from functools import partial
from inspect import CO_VARARGS
from typing import Any

import numba

from plq.solver.compilation import IS_COMPILING

_entries: dict[Any, Any] = {}


def bound(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """Fix all of a kernel's arguments. Their types must be those of its first binding."""
    if not IS_COMPILING:
        return partial(kernel, *arguments)
    if kernel.py_func.__code__.co_flags & CO_VARARGS:  # as for an unrolled sweep
        arguments = (arguments,)
    if (entry := _entries.get(kernel)) is None:
        kinds = [numba.typeof(argument) for argument in arguments]
        entry = _entries[kernel] = kernel.compile(tuple(kinds))
    return partial(entry, *arguments)
