"""Straight-line machine code for a sweep over a small model.

A sweep is ordinary Python. Run here on stand-ins for its arrays, its loops over the state unroll,
products with entries known to be 0 or 1 drop out, and each remaining operation emits one LLVM
instruction. The result keeps the small matrices in registers, and compiles in under a second.

With several lanes, each array but the model's matrices has a last axis of that length, and each
operation is a SIMD instruction along it.
"""

import types
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn, cast

import numpy as np
from llvmlite import ir
from numba import float64, intp
from numba.core import cgutils
from numba.extending import intrinsic, overload

from plq.solver.binding import Unpacker
from plq.solver.compilation import IS_COMPILING, kernel

#: What is known of a matrix at every time step: 0.0, 1.0 or None for each entry, and its shape.
Pattern = tuple[tuple[int, int], tuple[float | None, ...]]

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_MISFIT = "an unrolled sweep needs contiguous arrays, with the axes and kinds of its first call"


class _Unknown:
    """Refuses to be tested: Python would take one branch, and the other would never be compiled."""

    register: Any

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError(
            "an unrolled sweep cannot branch on a number that is known only at run time; "
            "to skip needless work, test it with known_to_be() or known_below()"
        )

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def known_to_be(number: Any, constant: float) -> bool:
    """Test for equality, to skip needless work. The sweep must be right if it never holds."""
    return not isinstance(number, _Unknown) and number == constant


def known_below(number: Any, limit: float) -> bool:
    """Like `known_to_be`, for a number below a limit."""
    return not isinstance(number, _Unknown) and number < limit


class Traced(_Unknown):
    """A number that is known only at run time."""

    def __init__(self, builder: Any, register: Any) -> None:
        self.builder, self.register = builder, register

    def _emit(self, operation: str, left: Any, right: Any) -> "Traced":
        operands = (as_register(number, self.register.type) for number in (left, right))
        return Traced(self.builder, getattr(self.builder, operation)(*operands, flags=["contract"]))

    def __add__(self, other: Any) -> Any:
        return self if known_to_be(other, 0) else self._emit("fadd", self, other)

    def __sub__(self, other: Any) -> Any:
        return self if known_to_be(other, 0) else self._emit("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if known_to_be(other, 0) else self._emit("fsub", other, self)

    def __mul__(self, other: Any) -> Any:
        if known_to_be(other, 0):
            return 0.0
        return self if known_to_be(other, 1) else self._emit("fmul", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._emit("fdiv", other, self)

    def __neg__(self) -> "Traced":
        return Traced(self.builder, self.builder.fneg(self.register))

    __radd__, __rmul__ = __add__, __mul__


class Index(_Unknown):
    """A time index or length that is known only at run time."""

    def __init__(self, tracer: "_Tracer", register: Any) -> None:
        self.tracer, self.register = tracer, register

    def __add__(self, other: int) -> "Index":
        return Index(self.tracer, self.tracer.builder.add(self.register, _INTEGER(other)))

    def __sub__(self, other: int) -> "Index":
        return self + -other


def as_register(number: Any, kind: Any) -> Any:
    """Return the register of a run-time number, or a constant of the given type."""
    if isinstance(number, _Unknown):
        return number.register
    return kind([number] * kind.count if isinstance(kind, ir.VectorType) else number)


def in_all_lanes(builder: Any, number: Any, lanes: int) -> Any:
    """Return a vector register that repeats a number."""
    first = builder.insert_element(
        ir.VectorType(number.type, lanes)(ir.Undefined), number, _INTEGER(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def ascending(count: Any) -> Any:
    """Loop over the time steps 0 to `count` - 1."""
    return count.tracer.loop(count, reverse=False) if isinstance(count, Index) else range(count)


def descending(count: Any) -> Any:
    """Loop over the time steps `count` - 1 to 0."""
    return (
        count.tracer.loop(count, reverse=True) if isinstance(count, Index) else range(count)[::-1]
    )


def within(k: Any, length: Any) -> Any:
    """Index time step `k` in an array of `length` steps, which is 1 if nothing varies."""
    if not isinstance(length, Index):
        return min(k, length - 1)
    builder, k, last = length.tracer.builder, as_register(k, _INTEGER), (length - 1).register
    return Index(length.tracer, builder.select(builder.icmp_signed("<", k, last), k, last))


overload(known_to_be)(lambda number, constant: lambda number, constant: number == constant)
overload(known_below)(lambda number, limit: lambda number, limit: number < limit)
overload(ascending)(lambda count: lambda count: range(count))
overload(descending)(lambda count: lambda count: range(count - 1, -1, -1))
overload(within)(lambda k, length: lambda k, length: min(k, length - 1))


class _Array:
    """Stands in for an array in memory."""

    def __init__(self, tracer: "_Tracer", like: Any, address: Any, pattern: Pattern | None) -> None:
        self.builder, self.pattern, self.number = tracer.builder, pattern, tracer.number
        self.holds_indices, self.entry, self.tracer = like.dtype.kind == "i", _DOUBLE, tracer
        self.data, extents = tracer.unpacker.array(address, like.ndim, self.holds_indices)
        self.shape: list[Any] = [Index(tracer, extent) for extent in extents]
        if pattern is not None:
            self.shape[1:] = pattern[0]
        elif self.number != _DOUBLE and not self.holds_indices:
            self.shape.pop()
            self.entry = self.number
            self.data = self.builder.bitcast(self.data, self.number.as_pointer())

    def _address(self, index: tuple[Any, ...]) -> Any:
        key = self, *(id(i.register) if isinstance(i, Index) else (i,) for i in index)
        if key not in self.tracer.known:
            offset = as_register(index[0], _INTEGER)
            for position, extent in zip(index[1:], self.shape[1:], strict=True):
                offset = self.builder.mul(offset, as_register(extent, _INTEGER))
                offset = self.builder.add(offset, as_register(position, _INTEGER))
            self.tracer.known[key] = self.builder.gep(self.data, [offset])
        return self.tracer.known[key]

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        if self.pattern is not None:
            (_, width), entries = self.pattern
            if (known := entries[index[1] * width + index[2]]) is not None:
                return known
        loaded = self.builder.load(self._address(index), align=8)
        if self.holds_indices:
            return Index(self.tracer, loaded)
        if self.entry != self.number:
            loaded = in_all_lanes(self.builder, loaded, self.number.count)
        return Traced(self.builder, loaded)

    def __setitem__(self, index: tuple[Any, ...], number: Any) -> None:
        self.builder.store(as_register(number, self.number), self._address(index), align=8)


class _Scratch:
    """Stands in for a work array: every entry is a local variable."""

    def __init__(self, tracer: "_Tracer") -> None:
        self.tracer, self.builder = tracer, tracer.builder
        self.slots: dict[Any, Any] = {}

    def __getitem__(self, index: Any) -> Any:
        if (self, index) in self.tracer.written:
            return self.tracer.written[self, index]
        return Traced(self.builder, self.builder.load(self.slots[index]))

    def __setitem__(self, index: Any, number: Any) -> None:
        self.tracer.written[self, index] = number

    def store(self, index: Any, number: Any) -> None:
        if index not in self.slots:
            self.slots[index] = cgutils.alloca_once(self.builder, self.tracer.number)
        self.builder.store(as_register(number, self.tracer.number), self.slots[index])


def _is_scratch(kind: type) -> bool:
    """A named tuple whose name ends in `Work` holds scratch arrays, which become registers."""
    return kind.__name__.endswith("Work")


class _Tracer:
    def __init__(self, builder: Any, patterns: dict[str, Pattern], lanes: int) -> None:
        self.number = _DOUBLE if lanes == 1 else ir.VectorType(_DOUBLE, lanes)
        self.unpacker, self.builder, self.patterns = Unpacker(builder), builder, patterns
        # Within one pass of a loop: the addresses worked out, and what scratch entries hold.
        self.known: dict[Any, Any] = {}
        self.written: dict[tuple[_Scratch, Any], Any] = {}

    def _end_block(self) -> None:
        for (scratch, index), number in self.written.items():
            scratch.store(index, number)
        self.known, self.written = {}, {}

    def loop(self, count: Index, reverse: bool) -> Iterator[Index]:
        last = (count - 1).register
        self._end_block()
        with cgutils.for_range(self.builder, count.register) as loop:
            yield Index(self, self.builder.sub(last, loop.index) if reverse else loop.index)
            self._end_block()

    def total(self, number: Any) -> Any:
        """Return the sum over the lanes."""
        if not isinstance(number, Traced) or self.number == _DOUBLE:
            return as_register(number, _DOUBLE)
        lanes = (
            self.builder.extract_element(number.register, _INTEGER(i))
            for i in range(self.number.count)
        )
        return reduce(self.builder.fadd, lanes)

    def stand_in(self, like: Any, address: Any, name: str = "") -> Any:
        """Mirror an argument: an array or a named tuple of them. A tuple may be scratch."""
        if not hasattr(like, "_fields"):
            return _Array(self, like, address, self.patterns.get(name))
        if _is_scratch(type(like)):
            return like._make(_Scratch(self) for _ in like)
        return like._make(
            self.stand_in(like[i], self.unpacker.item(address, i), field)
            for i, field in enumerate(like._fields)
        )


def _entry(address: int) -> Any:
    return body(address)  # type: ignore[name-defined]  # noqa: F821


def _outline(argument: Any) -> Any:
    """Return an argument with the axes and the kinds of its arrays, but none of their memory."""
    if hasattr(argument, "_fields"):
        return argument._make(map(_outline, argument))
    return np.empty((0,) * argument.ndim, argument.dtype)


def _in_lane(argument: Any, lane: Any, patterns: dict[str, Pattern], name: str = "") -> Any:
    """Mirror an argument for plain Python, as `_Tracer.stand_in` does for the compiler."""
    if not hasattr(argument, "_fields"):
        return argument if name in patterns or argument.dtype != float else argument[lane]
    if _is_scratch(type(argument)):
        return argument._make({} for _ in argument)
    members = argument._asdict().items()
    return argument._make(_in_lane(member, lane, patterns, field) for field, member in members)


def unroll(
    sweep: Callable[..., float], patterns: dict[str, Pattern], lanes: int
) -> Callable[..., float]:
    """Compile `sweep` for matrices that follow `patterns`, given by their field names.

    Its arrays must be contiguous, and in every call have the axes and kinds of the first.
    """

    def lane_by_lane(*arguments: Any) -> float:
        each = [...] if lanes == 1 else [(..., lane) for lane in range(lanes)]
        return sum(sweep(*(_in_lane(own, lane, patterns) for own in arguments)) for lane in each)

    if not IS_COMPILING:
        return kernel(lane_by_lane)

    entry = None

    def run(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or _compile(sweep, list(map(_outline, arguments)), patterns, lanes)
        return entry(id(arguments))

    return run


def _compile(sweep: Any, outlines: list[Any], patterns: dict[str, Pattern], lanes: int) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        tracer = _Tracer(builder, patterns, lanes)
        item = partial(tracer.unpacker.item, values[0])
        arguments = [tracer.stand_in(like, item(i)) for i, like in enumerate(outlines)]
        with builder.if_then(builder.not_(tracer.unpacker.fits), likely=False):
            context.call_conv.return_user_exc(builder, TypeError, (_MISFIT,))
        return tracer.total(sweep(*arguments))

    # A global, since numba's cache would tell this process's closure from the next one's.
    scope = {"__name__": __name__, "body": intrinsic(lambda _, kind: (float64(kind), emit))}
    entry = types.FunctionType(_entry.__code__, scope, sweep.__name__)
    variant = repr((patterns, lanes, _described(outlines)))
    return cast(Any, kernel(entry, variant, is_unrolled=True)).compile((intp,))


def _described(outlines: Any) -> list[Any]:
    return [_described(x) if isinstance(x, tuple) else (x.ndim, x.dtype.kind) for x in outlines]
