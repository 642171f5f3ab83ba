"""Comparisons for unrolled sweeps, which cannot branch on a number in the usual way.

Each function takes plain numbers too. A comparison with NaN is false.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir

from plq.solver.chain.unrolling import Index, Traced, as_register, ascending

_DOUBLE = ir.DoubleType()


def _builder(*numbers: Any) -> Any:
    return next((number.builder for number in numbers if isinstance(number, Traced)), None)


def _test(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered("<", as_register(left, _DOUBLE), as_register(right, _DOUBLE))


def if_below(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` if left < right, and else `otherwise`."""
    if (builder := _builder(left, right)) is None:
        return then if left < right else otherwise
    sides = (as_register(side, _DOUBLE) for side in (then, otherwise))
    return Traced(builder, builder.select(_test(builder, left, right), *sides))


def at_least(number: Any, low: Any) -> Any:
    return if_below(number, low, low, number)


def at_most(number: Any, high: Any) -> Any:
    return if_below(high, number, high, number)


def size_of(number: Any) -> Any:
    """Return the absolute value."""
    if (builder := _builder(number)) is None:
        return abs(number)
    fabs = builder.module.declare_intrinsic("llvm.fabs", [_DOUBLE])
    return Traced(builder, builder.call(fabs, [number.register]))


def quotient(top: Any, bottom: Any) -> Any:
    if (builder := _builder(top, bottom)) is None:
        return top / bottom
    return Traced(builder, builder.fdiv(as_register(top, _DOUBLE), as_register(bottom, _DOUBLE)))


def once_if_below(left: Any, right: Any, length: Any) -> Iterable[Any]:
    """Return a loop that runs once if left < right. `length` is that of any array of the sweep."""
    if not isinstance(length, Index):
        return range(int(left < right))
    builder = length.tracer.builder
    count = builder.zext(_test(builder, left, right), length.register.type)
    return ascending(Index(length.tracer, count))
