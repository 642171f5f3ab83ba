"""Floating point numbers of hundreds of bits, for compiled loops.

A number is a signed integer m times 2 to a power e, and LLVM supplies the long integers. The
reference's loops would run about ten times slower on Python objects such as Decimal.
"""

import math
import operator

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, types, void
from numba.extending import intrinsic, models, overload, register_model

_LONG, _POWER_OF_ZERO = ir.IntType(64), -(2**40)


def storage(bits):
    return np.dtype([("m", np.int64, bits // 64), ("e", np.int64)])


class Number(types.Type):
    def __init__(self, bits):
        self.bits = bits
        super().__init__(f"Number({bits})")


@register_model(Number)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, ir.LiteralStructType([ir.IntType(kind.bits), _LONG]))


def _parts(b, number):
    return b.extract_value(number, 0), b.extract_value(number, 1)


def _joined(b, m, e):
    blank = ir.LiteralStructType([m.type, _LONG])(ir.Undefined)
    return b.insert_value(b.insert_value(blank, m, 0), e, 1)


def _magnitude(b, m):
    return b.select(b.icmp_signed("<", m, m.type(0)), b.neg(m), m)


def _normalised(b, m, e):
    """Shift m up to just below its sign bit."""
    shift = b.sub(b.trunc(b.ctlz(_magnitude(b, m), ir.IntType(1)(0)), _LONG), _LONG(1))
    e = b.select(b.icmp_signed("==", m, m.type(0)), _LONG(_POWER_OF_ZERO), b.sub(e, shift))
    return _joined(b, b.shl(m, b.zext(shift, m.type)), e)


@intrinsic
def _add(_, x, y):
    def emit(context, b, signature, values):
        swap = b.icmp_signed("<", *(b.extract_value(value, 1) for value in values))
        (m, e), (n, f) = (_parts(b, b.select(swap, *pair)) for pair in (values[::-1], values))
        shift, most = b.add(b.sub(e, f), _LONG(2)), _LONG(x.bits - 1)  # room for the carry
        shift = b.zext(b.select(b.icmp_signed("<", shift, most), shift, most), m.type)
        return _normalised(b, b.add(b.ashr(m, m.type(2)), b.ashr(n, shift)), b.add(e, _LONG(2)))

    return x(x, y), emit


@intrinsic
def _multiply(_, x, y):
    def emit(context, b, signature, values):
        (m, e), (n, f), double = *(_parts(b, value) for value in values), ir.IntType(2 * x.bits)
        product = b.mul(*(b.zext(_magnitude(b, factor), double) for factor in (m, n)))
        top = b.trunc(b.lshr(product, double(x.bits)), m.type)
        top = b.select(b.icmp_signed("<", b.xor(m, n), m.type(0)), b.neg(top), top)
        return _normalised(b, top, b.add(b.add(e, f), _LONG(x.bits)))

    return x(x, y), emit


@intrinsic
def _negate(_, x):
    def emit(context, b, signature, values):
        m, e = _parts(b, values[0])
        return _joined(b, b.neg(m), e)

    return x(x), emit


@intrinsic
def _scaled_integer(_, like, integer, power):
    def emit(context, b, signature, values):
        return _normalised(b, b.sext(values[1], ir.IntType(like.bits)), values[2])

    return like(like, int64, int64), emit


@intrinsic
def _leading(_, x):
    """Return the first 64 bits, and the power of 2 that goes with them."""

    def emit(context, b, signature, values):
        (m, e), rest = _parts(b, values[0]), x.bits - 64
        pair = b.sitofp(b.trunc(b.ashr(m, m.type(rest)), _LONG), ir.DoubleType())
        return context.make_tuple(b, signature.return_type, [pair, b.add(e, _LONG(rest))])

    return types.Tuple([float64, int64])(x), emit


def _addresses(context, b, signature, values):
    kind = signature.args[0]
    words = kind.dtype.size // 8
    data = b.bitcast(context.make_array(kind)(context, b, values[0]).data, _LONG.as_pointer())
    m = b.gep(data, [b.mul(values[1], _LONG(words))])
    return b.bitcast(m, ir.IntType(64 * words - 64).as_pointer()), b.gep(m, [_LONG(words - 1)])


@intrinsic
def get(_, array, index):
    def emit(context, b, signature, values):
        return _joined(
            b, *(b.load(at, align=8) for at in _addresses(context, b, signature, values))
        )

    return Number(8 * array.dtype.size - 64)(array, int64), emit


@intrinsic
def put(_, array, index, x):
    def emit(context, b, signature, values):
        places = _addresses(context, b, signature, values)
        for part, at in zip(_parts(b, values[2]), places, strict=True):
            b.store(part, at, align=8)
        return context.get_dummy_value()

    return void(array, int64, x), emit


def _for_numbers(operation, function):
    overload(operation, strict=False)(lambda *kinds: function if type(kinds[0]) is Number else None)


_for_numbers(operator.add, lambda x, y: _add(x, y))
_for_numbers(operator.sub, lambda x, y: _add(x, _negate(y)))
_for_numbers(operator.mul, lambda x, y: _multiply(x, y))
_for_numbers(operator.neg, lambda x: _negate(x))


@njit
def from_float(like, value):
    fraction, power = math.frexp(value)
    return _scaled_integer(like, int(fraction * 2.0**53), power - 53)


@njit
def to_float(x):
    leading, power = _leading(x)
    return math.ldexp(leading, max(power, -2000))


@njit
def reciprocal(x, steps):
    """Each of Newton's steps doubles the 50 bits of the start."""
    guess, two = from_float(x, 1.0 / (to_float(x) or 1e-300)), _scaled_integer(x, 2, 0)
    for _ in range(steps):
        guess = guess * (two - x * guess)
    return guess
