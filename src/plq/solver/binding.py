"""Calls of a kernel that skip numba's look at the types, which can outlast a short sweep.

An unrolled sweep gets the address of its tuple of arguments, and reads the arrays from the objects
themselves. The code with which numba would unpack them takes longer to compile than most sweeps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir

_entries: dict[Any, Any] = {}

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
# Offsets in the structures of Python's and NumPy's C interfaces.
_DATA, _AXES, _SHAPE, _, _, _DTYPE, _FLAGS = (object.__basicsize__ + 8 * i for i in range(7))
_TYPE_CODE, _CONTIGUOUS = object.__basicsize__ + 9, 1
_INDEX_CODES = [code for code in "lq" if np.dtype(code).itemsize == 8]


def bound(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """Fix all of a kernel's arguments. Their types must be those of its first binding."""
    if not hasattr(kernel, "py_func"):  # as with NUMBA_DISABLE_JIT
        return partial(kernel, *arguments)
    if (entry := _entries.get(kernel)) is None:
        kinds = [numba.typeof(argument) for argument in arguments]
        entry = _entries[kernel] = kernel.compile(tuple(kinds))
    return partial(entry, *arguments)


class Unpacker:
    """Emits reads of Python objects. `fits` says whether all arrays so far were as expected."""

    def __init__(self, builder: Any) -> None:
        self.builder, self.fits = builder, ir.IntType(1)(1)

    def _read(self, address: Any, offset: int, kind: Any = _WORD) -> Any:
        place = self.builder.add(address, _WORD(offset))
        return self.builder.load(self.builder.inttoptr(place, kind.as_pointer()))

    def _expect(self, found: Any, *allowed: int) -> None:
        is_allowed = ir.IntType(1)(0)
        for each in allowed:
            is_this = self.builder.icmp_signed("==", found, found.type(each))
            is_allowed = self.builder.or_(is_allowed, is_this)
        self.fits = self.builder.and_(self.fits, is_allowed)

    def item(self, address: Any, place: int) -> Any:
        """Return the address of a tuple's item."""
        return self._read(address, tuple.__basicsize__ + 8 * place)

    def array(self, address: Any, axes: int, holds_indices: bool) -> tuple[Any, list[Any]]:
        """Return a pointer to the entries of a contiguous array, and its shape."""
        code = self._read(self._read(address, _DTYPE), _TYPE_CODE, _BYTE)
        self._expect(code, *map(ord, _INDEX_CODES if holds_indices else "d"))
        self._expect(self._read(address, _AXES, _INT), axes)
        self._expect(self.builder.and_(self._read(address, _FLAGS, _INT), _INT(_CONTIGUOUS)), 1)
        entry, shape = _WORD if holds_indices else ir.DoubleType(), self._read(address, _SHAPE)
        data = self._read(address, _DATA, entry.as_pointer())
        return data, [self._read(shape, 8 * axis) for axis in range(axes)]
