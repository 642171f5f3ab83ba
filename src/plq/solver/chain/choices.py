"""Comparisons for unrolled sweeps, which cannot branch on a number in the usual way.

Each function takes plain numbers too. A comparison with NaN is false.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir

from plq.solver.chain.unrolling import Index, Traced, as_register, ascending


def _emitting(*numbers: Any) -> tuple[Any, list[Any]]:
    """Return a builder and each number's register, unless the first two are both known."""
    for number in numbers[:2]:
        if isinstance(number, Traced):
            return number.builder, [as_register(each, number.register.type) for each in numbers]
    return None, []


def if_below(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` if left < right, and else `otherwise`."""
    builder, registers = _emitting(left, right, then, otherwise)
    if builder is None:
        return then if left < right else otherwise
    is_below = builder.fcmp_ordered("<", *registers[:2])
    return Traced(builder, builder.select(is_below, *registers[2:]))


def at_least(number: Any, low: Any) -> Any:
    return if_below(number, low, low, number)


def at_most(number: Any, high: Any) -> Any:
    return if_below(high, number, high, number)


def size_of(number: Any) -> Any:
    """Return the absolute value."""
    if not isinstance(number, Traced):
        return abs(number)
    builder, kind = number.builder, number.register.type
    name = f"llvm.fabs.v{kind.count}f64" if isinstance(kind, ir.VectorType) else "llvm.fabs.f64"
    fabs = builder.module.declare_intrinsic(name, (), ir.FunctionType(kind, [kind]))
    return Traced(builder, builder.call(fabs, [number.register]))


def quotient(top: Any, bottom: Any) -> Any:
    builder, registers = _emitting(top, bottom)
    return top / bottom if builder is None else Traced(builder, builder.fdiv(*registers))


def once_if_below(left: Any, right: Any, length: Any) -> Iterable[Any]:
    """Return a loop that runs once if left < right in all lanes. `length` is that of any array."""
    if not isinstance(length, Index):
        return range(int(left < right))
    tracer = length.tracer
    failures = tracer.total(if_below(left, right, 0.0, 1.0))
    holds = tracer.builder.fcmp_ordered("==", failures, failures.type(0.0))
    return ascending(Index(tracer, tracer.builder.zext(holds, length.register.type)))
