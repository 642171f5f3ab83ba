"""Straight-line machine code for a sweep over a small model.

A sweep is ordinary Python. Run here on stand-ins for its arrays, its loops over the state unroll,
products with entries known to be 0 or 1 drop out, and each remaining operation emits one LLVM
instruction. The result keeps the small matrices in registers, and compiles in under a second.

With several lanes, each array but the model's matrices has a last axis of that length, and each
operation is a SIMD instruction along it.
"""

import types
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NoReturn

from llvmlite import ir
from numba import float64
from numba.core import cgutils
from numba.extending import intrinsic, overload

from plq.solver.compilation import IS_COMPILING, kernel

#: What is known of a matrix at every time step: 0.0, 1.0 or None for each entry, and its shape.
Pattern = tuple[tuple[int, int], tuple[float | None, ...]]

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)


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

    def __init__(self, tracer: "_Tracer", kind: Any, value: Any, pattern: Pattern | None) -> None:
        self.builder, self.pattern, self.number = tracer.builder, pattern, tracer.number
        array = tracer.context.make_array(kind)(tracer.context, self.builder, value)
        extents = cgutils.unpack_tuple(self.builder, array.shape)
        self.shape: list[Any] = [Index(tracer, extent) for extent in extents]
        self.data, self.entry, self.tracer = array.data, _DOUBLE, tracer
        self.holds_indices = kind.dtype != float64
        if pattern is not None:
            self.shape[1:] = pattern[0]
        elif self.number != _DOUBLE and not self.holds_indices:
            self.shape.pop()
            self.entry = self.number
            self.data = self.builder.bitcast(array.data, self.number.as_pointer())

    def _address(self, index: tuple[Any, ...]) -> Any:
        offset = _INTEGER(0)
        for position, extent in zip(index, self.shape, strict=True):
            offset = self.builder.mul(offset, as_register(extent, _INTEGER))
            offset = self.builder.add(offset, as_register(position, _INTEGER))
        return self.builder.gep(self.data, [offset])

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
        slot = self.slots[index]
        if id(slot) in self.tracer.known:
            return self.tracer.known[id(slot)]
        return Traced(self.builder, self.builder.load(slot))

    def __setitem__(self, index: Any, number: Any) -> None:
        if index not in self.slots:
            self.slots[index] = cgutils.alloca_once(self.builder, self.tracer.number)
        self.tracer.known[id(self.slots[index])] = number
        self.builder.store(as_register(number, self.tracer.number), self.slots[index])


def _is_scratch(kind: type) -> bool:
    """A named tuple whose name ends in `Work` holds scratch arrays, which become registers."""
    return kind.__name__.endswith("Work")


class _Tracer:
    def __init__(
        self, context: Any, builder: Any, patterns: dict[str, Pattern], lanes: int
    ) -> None:
        self.number = _DOUBLE if lanes == 1 else ir.VectorType(_DOUBLE, lanes)
        self.context, self.builder, self.patterns = context, builder, patterns
        self.known: dict[int, Any] = {}  # what scratch entries hold, within one pass of a loop

    def loop(self, count: Index, reverse: bool) -> Iterator[Index]:
        last = (count - 1).register
        with cgutils.for_range(self.builder, count.register) as loop:
            self.known.clear()
            yield Index(self, self.builder.sub(last, loop.index) if reverse else loop.index)
        self.known.clear()

    def total(self, number: Any) -> Any:
        """Return the sum over the lanes."""
        if not isinstance(number, Traced) or self.number == _DOUBLE:
            return as_register(number, _DOUBLE)
        lanes = (
            self.builder.extract_element(number.register, _INTEGER(i))
            for i in range(self.number.count)
        )
        return reduce(self.builder.fadd, lanes)

    def stand_in(self, kind: Any, value: Any, name: str = "") -> Any:
        """Mirror an argument: an array or a named tuple of them. A tuple may be scratch."""
        if not hasattr(kind, "fields"):
            return _Array(self, kind, value, self.patterns.get(name))
        if _is_scratch(kind.instance_class):
            return kind.instance_class(*(_Scratch(self) for _ in kind.fields))
        members = zip(kind, cgutils.unpack_tuple(self.builder, value), kind.fields, strict=True)
        return kind.instance_class(*(self.stand_in(*member) for member in members))


def _entry(*arguments: Any) -> Any:
    return body(arguments)  # type: ignore[name-defined]  # noqa: F821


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
    """Compile `sweep` for matrices that follow `patterns`, given by their field names."""

    def lane_by_lane(*arguments: Any) -> float:
        each = [...] if lanes == 1 else [(..., lane) for lane in range(lanes)]
        return sum(sweep(*(_in_lane(own, lane, patterns) for own in arguments)) for lane in each)

    if not IS_COMPILING:
        return kernel(lane_by_lane)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tracer = _Tracer(context, builder, patterns, lanes)
        arguments = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        return tracer.total(sweep(*(tracer.stand_in(*argument) for argument in arguments)))

    # A global, since numba's cache would tell this process's closure from the next one's.
    scope = {"__name__": __name__, "body": intrinsic(lambda _, kinds: (float64(kinds), emit))}
    entry = types.FunctionType(_entry.__code__, scope, sweep.__name__)
    return kernel(entry, variant=repr((patterns, lanes)))
