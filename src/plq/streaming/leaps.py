"""The compiled solve of a dense window: a lasso in its leaps, by Goldfarb and Idnani's method.

Whitened, the misses must pull at no leap by more than 1. The leaps are the multipliers of the
nearest point where that holds.
"""

import math
from typing import NamedTuple

from plq.arrays import Array, Indices
from plq.solver.compilation import kernel, plus, step

#: In whitened units: how well the conditions for a minimum must hold, with all rounding.
AGREEMENT = 1e-7
#: The rows of `Lasso.vectors`, of which all but the first two are scratch space.
TARGET, SLOPES, _MISS, _SHARES, VECTORS = range(5)
# A column with less of its squared length to itself depends on the others.
_DEPENDENT = 1e-20
_STEPS_FOR_EACH = 4  # reading, after which rounding must have made the method cycle


class Lasso(NamedTuple):
    """N readings, of which those with no noise variance are absent, and J leaps."""

    cov: Array  # (N, N): without the white noise
    noise: Array  # (N,)
    columns: Array  # (J, N): what each leap adds, at a cost of 1
    vectors: Array  # (VECTORS, N)
    leaps: Array  # (2, J): their sizes, and the pull at each
    root: Array  # (N, N), upper
    #: The active columns, whitened and signed; an orthogonal basis; and them in that basis.
    basis: Array  # (3, N + 1, N + 1)
    active: Indices  # (N + 1,)


@step
def _dot(a: Array, b: Array, start: int, stop: int) -> float:
    total = 0.0
    for i in range(stop - start):
        total = plus(total, a[start:][i] * b[start:][i])
    return total


@step
def _subtract(target: Array, factor: float, source: Array) -> None:
    for i in range(min(len(target), len(source))):
        target[i] -= factor * source[i]


@step
def _whiten(at: Lasso, source: Array, sign: float, white: Array) -> None:
    for k in range(len(source)):
        white[k] = sign * source[k] if at.noise[k] else 0.0
    for k in range(len(source)):
        white[k] /= at.root[k, k]
        _subtract(white[k + 1 :], white[k], at.root[k, k + 1 :])


@step
def _factor(at: Lasso) -> None:
    root, length = at.root, len(at.noise)
    for k in range(length):
        for j in range(k, length):
            root[k, j] = at.cov[k, j] if at.noise[k] and at.noise[j] else 0.0
        root[k, k] += at.noise[k] if at.noise[k] else 1.0
        for i in range(k):
            _subtract(root[k, k:], root[i, k], root[i, k:])
        pivot = math.sqrt(root[k, k])
        for j in range(k, length):
            root[k, j] /= pivot


@step
def _orthogonalise(at: Lasso, place: int) -> float:
    """Take the earlier active columns off one. Return the squared length of what is left."""
    own, length = at.basis[1, place], len(at.noise)
    for k in range(length):
        own[k] = at.basis[0, place, k]
    for i in range(place):
        at.basis[2, i, place] = _dot(own, at.basis[1, i], 0, length) / at.basis[2, i, i]
        _subtract(own, at.basis[2, i, place], at.basis[1, i])
    at.basis[2, place, place] = left = _dot(own, own, 0, length)
    return left


@step
def _most_pulled(at: Lasso) -> int:
    slopes, length, most = at.vectors[SLOPES], len(at.noise), 0
    for k in range(length - 1, -1, -1):
        slopes[k] = (at.vectors[_MISS, k] - _dot(at.root[k], slopes, k + 1, length)) / at.root[k, k]
    for j in range(len(at.columns)):
        at.leaps[1, j] = _dot(at.columns[j], slopes, 0, length)
        most = j if abs(at.leaps[1, j]) > abs(at.leaps[1, most]) else most
    return most


@kernel
def find_leaps(at: Lasso) -> int:
    """Find the leaps and the loss's slopes. Return how many leaps are not 0, or -1 on failure."""
    miss, shares, length = at.vectors[_MISS], at.vectors[_SHARES], len(at.noise)
    _factor(at)
    _whiten(at, at.vectors[TARGET], 1.0, miss)
    sizes, count, new = at.leaps[0], 0, -1
    for j in range(len(sizes)):
        sizes[j] = 0.0
    for _ in range(_STEPS_FOR_EACH * length):
        if new < 0:
            at.active[count] = new = _most_pulled(at)
            if not abs(at.leaps[1, new]) > 1 + AGREEMENT / 100:
                return count
            _whiten(at, at.columns[new], math.copysign(1.0, at.leaps[1, new]), at.basis[0, count])
        column, left, dropped = at.basis[0, count], _orthogonalise(at, count), -1
        is_new = count < length and left > _DEPENDENT * _dot(column, column, 0, length)
        reach = (_dot(column, miss, 0, length) - 1) / left if is_new else math.inf
        for i in range(count - 1, -1, -1):
            shares[i] = at.basis[2, i, count] - _dot(at.basis[2, i], shares, i + 1, count)
            if shares[i] > 0 and abs(sizes[at.active[i]]) < reach * shares[i]:
                reach, dropped = abs(sizes[at.active[i]]) / shares[i], i
        if not reach < math.inf:
            break
        _subtract(miss, reach, at.basis[1, count])
        for i in range(count + 1):
            change = -reach * shares[i] if i < count else reach
            sizes[at.active[i]] += change * math.copysign(1.0, at.leaps[1, at.active[i]])
        if dropped < 0:
            count, new = count + 1, -1
            continue
        sizes[at.active[dropped]], count = 0.0, count - 1
        for i in range(dropped, count + 1):
            at.active[i] = at.active[i + 1]
            for k in range(length):
                at.basis[0, i, k] = at.basis[0, i + 1, k]
            _orthogonalise(at, i)
    return -1
