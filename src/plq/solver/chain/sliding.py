"""A window of one channel that slides along a stream: its arrival cost, and its problem.

These are the compiled forms of `streaming/departure.py` and of the set-up of a window's problem,
for an arrival cost that has settled and penalties that are ramps.
"""

import math
from typing import NamedTuple

from plq.arrays import Array, Indices
from plq.solver.chain.trajectory import follow
from plq.solver.compilation import kernel, step

#: The rows of `Frame.readings`: as given, on the working scale, less any rejected, and their sigma.
GIVEN, WORKING, USED, SIGMA = range(4)
#: The rows of `Frame.vectors`: the arrival cost's mean, what the states lack, and scratch space.
MEAN, ORIGIN, _DISTANCE, _GAIN, _ROW, _MOVED, VECTORS = range(7)
#: The first columns of `Ramps.table`.
_CURVATURE, _SHIFT, _LOW, _HIGH = range(4)


class Frame(NamedTuple):
    """One position of the window. The arrival cost is that of mean + factorᵀ a, at |a|² / 2."""

    ticks: Indices  # (N,): the bits of the times
    readings: Array  # (4, N)
    G: Array  # (N - 1, n, n)
    S: Array  # (N - 1, p, n)
    factor: Array  # (1, n, n)
    vectors: Array  # (VECTORS, n)
    scale: Array  # (1, N)
    x: Array  # (N, n)
    residual: Array


class Constants(NamedTuple):
    """What all positions share."""

    H: Array  # (n,)
    shift: Array  # (1, n): of the dynamics
    level: Array  # (n,): 1 for the state that takes up a constant, if any does
    offset: float  # of the readings
    ramps: Array  # (1 + p, fields): of the reading and of each input
    least_weights: Array  # (1 + p,)
    reading_reach: float
    input_reach: float


@kernel
def set_up(frame: Frame, fixed: Constants) -> None:
    """Put the states on the path from the arrival cost's mean, and the residuals with them."""
    x, vectors, (length, n) = frame.x, frame.vectors, frame.x.shape
    origin = 0.0
    for i in range(n):
        origin += fixed.level[i] * vectors[MEAN, i]
    for i in range(n):
        vectors[ORIGIN, i] = fixed.level[i] * origin
        x[0, i] = vectors[MEAN, i] - vectors[ORIGIN, i]
    follow(frame.G, fixed.shift, x)
    for k in range(length):
        miss = frame.readings[USED, k] - (fixed.offset + origin)
        for i in range(n):
            miss -= fixed.H[i] * x[k, i]
        precision = 1.0 / frame.readings[SIGMA, k]
        frame.scale[0, k] = -precision if miss == miss else 0.0
        frame.residual[k] = miss * precision if miss == miss else 0.0
    for k in range(length, frame.residual.size):
        frame.residual[k] = 0.0


@step
def _slope(ramps: Array, row: int, residual: float) -> float:
    free = ramps[row, _CURVATURE] * residual + ramps[row, _SHIFT]
    return float(min(max(free, ramps[row, _LOW]), ramps[row, _HIGH]))


@step
def _root(fixed: Constants, row: int, centre: float, reach: float) -> float:
    """Return the root of a ramp's mean curvature around a centre."""
    if fixed.ramps[row, _HIGH] == math.inf:
        return math.sqrt(fixed.ramps[row, _CURVATURE])
    rise = _slope(fixed.ramps, row, centre + reach) - _slope(fixed.ramps, row, centre - reach)
    return math.sqrt(max(rise / (2 * reach), fixed.least_weights[row]))


@step
def _add_row(triangle: Array, vectors: Array) -> None:
    """Rotate the row `_MOVED` into an upper triangle, whose Gram matrix gains its outer product."""
    n = vectors.shape[1]
    for i in range(n):
        length = math.hypot(triangle[0, i, i], vectors[_MOVED, i])
        if length > 0:
            cosine, sine = triangle[0, i, i] / length, vectors[_MOVED, i] / length
            for j in range(i, n):
                upper, entry = triangle[0, i, j], vectors[_MOVED, j]
                triangle[0, i, j] = cosine * upper + sine * entry
                vectors[_MOVED, j] = cosine * entry - sine * upper


@step
def _carry(G: Array, vectors: Array, source: int) -> None:
    """Set the row `_MOVED` to the first G times another row."""
    for i in range(vectors.shape[1]):
        vectors[_MOVED, i] = 0.0
        for j in range(vectors.shape[1]):
            vectors[_MOVED, i] += G[0, i, j] * vectors[source, j]


@step
def _reach(factor: Array, row: int, H: Array, scale: float) -> float:
    total = 0.0
    for i in range(H.size):
        total += factor[0, row, i] * H[i]
    return total * scale


@step
def _observe(old: Frame, fixed: Constants, vectors: Array) -> float:
    """Find the first reading's gain, and the mean's distance from the solution after it.

    Return the factor on H with which the reading acts.
    """
    n, residual = fixed.H.size, old.residual[0]
    root = _root(fixed, 0, residual, fixed.reading_reach)
    scale, miss, variance = root * old.scale[0, 0], _slope(fixed.ramps, 0, residual) / root, 1.0
    for i in range(n):
        vectors[_DISTANCE, i] = (old.vectors[MEAN, i] - old.vectors[ORIGIN, i]) - old.x[0, i]
        vectors[_GAIN, i] = 0.0
        miss += scale * fixed.H[i] * vectors[_DISTANCE, i]
    for row in range(n):
        reach = _reach(old.factor, row, fixed.H, scale)
        variance += reach * reach
        for i in range(n):
            vectors[_GAIN, i] += reach * old.factor[0, row, i]
    for i in range(n):
        vectors[_GAIN, i] /= variance
        vectors[_DISTANCE, i] -= miss * vectors[_GAIN, i]
    return float(scale)


@step
def _carry_factor(old: Frame, new: Frame, fixed: Constants, scale: float) -> None:
    """Take the factor through the reading, in Joseph's form, and then through G."""
    n, vectors = fixed.H.size, new.vectors
    for row in range(n):
        for i in range(n):
            new.factor[0, row, i] = 0.0
    for row in range(n + 1):
        reach = _reach(old.factor, row, fixed.H, scale) if row < n else -1.0
        for i in range(n):
            vectors[_ROW, i] = (old.factor[0, row, i] if row < n else 0.0) - reach * vectors[
                _GAIN, i
            ]
        _carry(old.G, vectors, _ROW)
        _add_row(new.factor, vectors)


@step
def _add_inputs(old: Frame, new: Frame, fixed: Constants) -> None:
    """Add the first step's noise to the factor, and its pull to the mean's distance."""
    (length, n), vectors = old.x.shape, new.vectors
    for j in range(old.S.shape[1]):
        value = old.residual[length + j * (length - 1)]
        root = _root(fixed, 1 + j, 0.0, max(abs(value), fixed.input_reach))
        pull = _slope(fixed.ramps, 1 + j, value) / root
        for i in range(n):
            vectors[_MOVED, i] = old.S[0, j, i] / root
            vectors[_DISTANCE, i] -= pull * vectors[_MOVED, i]
        _add_row(new.factor, vectors)


@step
def _shift_matrices(old: Array, new: Array) -> None:
    """The last step keeps its matrices, which is right if the next is as long."""
    for k in range(len(old)):
        for i in range(old.shape[1]):
            for j in range(old.shape[2]):
                new[k, i, j] = old[min(k + 1, len(old) - 1), i, j]


@kernel
def slide(old: Frame, new: Frame, fixed: Constants) -> None:
    """Fold a solved frame's first row into the arrival cost, and move the others up by one."""
    vectors = new.vectors
    _carry_factor(old, new, fixed, _observe(old, fixed, vectors))
    _carry(old.G, vectors, _DISTANCE)
    for i in range(fixed.H.size):
        vectors[_DISTANCE, i] = vectors[_MOVED, i]
    _add_inputs(old, new, fixed)
    for i in range(fixed.H.size):
        vectors[MEAN, i] = (vectors[_DISTANCE, i] + old.x[1, i]) + old.vectors[ORIGIN, i]
    _shift_matrices(old.G, new.G)
    _shift_matrices(old.S, new.S)
    for k in range(len(old.ticks) - 1):
        new.ticks[k] = old.ticks[k + 1]
        for row in range(len(old.readings)):
            new.readings[row, k] = old.readings[row, k + 1]
