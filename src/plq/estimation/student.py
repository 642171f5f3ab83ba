"""The deviance of innovations under Student's t, and its derivatives."""

import math
from functools import cache
from typing import Any

import numpy as np

from plq.arrays import Array, Mask
from plq.gaussian.kalman import LANES, LEAST_NOISE
from plq.solver.compilation import kernel, plus

#: Degrees of freedom, and the scale at which each t has the Gaussian's median size. With heavier
#: tails than these, the quietest stretch of a series would set every scale.
_SCALES = {4.0: 0.9106, 8.0: 0.9548, 20.0: 0.9819, math.inf: 1.0}
DEGREES_OF_FREEDOM = tuple(_SCALES)
_NARROWNESS = tuple(1 / (dof * _SCALES[dof] ** 2) for dof in DEGREES_OF_FREEDOM[:-1])
#: Rounding alone can take a variance below that of the least noise.
_LEAST_VARIANCE = LEAST_NOISE**2 * 1e-3
#: A running product is folded into its logarithm before it can overflow.
_LARGE = 1e100
#: So many rows are turned into columns at a time, which stay in the cache.
_BLOCK = 128


def deviances(v: Array, F: Array, dof: float) -> Array:
    """Return -2 log of the density of each innovation."""
    squares = v * v / F
    if dof == math.inf:
        return squares + np.log(2 * np.pi * F)
    width = dof * _SCALES.get(dof, 1.0) ** 2
    constant = 2 * (math.lgamma(dof / 2) - math.lgamma(dof / 2 + 0.5))
    return (dof + 1) * np.log1p(squares / width) + np.log(np.pi * width * F) + constant


def tail(dof: float, x: Any) -> Any:
    """Return the chance that a t of scale 1 exceeds x. Its degrees of freedom are even, or inf."""
    if dof == math.inf:
        return np.vectorize(math.erfc, otypes=[float])(x / math.sqrt(2)) / 2
    sine = x / np.hypot(x, math.sqrt(dof))
    series = sum(math.comb(2 * j, j) * ((1 - sine**2) / 4) ** j for j in range(int(dof) // 2))
    return (1 - sine * series) / 2


@cache
def tail_level(dof: float, chance: float) -> float:
    """Invert `tail`, for a chance below a half."""
    level = 0.0
    for power in range(20, -40, -1):
        level += 2.0**power * bool(tail(dof, level + 2.0**power) > chance)
    return level


_CONSTANTS = tuple(float(deviances(np.zeros(1), np.ones(1), dof)[0]) for dof in DEGREES_OF_FREEDOM)
_POWERS = (*(dof + 1 for dof in DEGREES_OF_FREEDOM[:-1]), 1.0)


def total_deviances(v: Array, F: Array, used: Mask) -> list[float]:
    """Return the sums of `deviances` over the first column's used rows, by degrees of freedom."""
    count, variances, *misses = _log_products(v, F, used)
    terms = zip(_POWERS, misses, _CONSTANTS, strict=True)
    return [power * miss + variances + count * constant for power, miss, constant in terms]


@kernel
def _log_products(v: Array, F: Array, used: Mask) -> tuple[float, ...]:
    """A product needs one logarithm for dozens of rows, where a sum would need one for each."""
    count = squares = log_F = log_a = log_b = log_c = 0.0
    variances = a = b = c = 1.0
    for k in range(len(used)):
        if used[k]:
            variance = max(F[k, 0], _LEAST_VARIANCE)
            square = v[k, 0] * v[k, 0] / variance
            count, squares, variances = count + 1, squares + square, variances * variance
            a *= 1 + square * _NARROWNESS[0]
            b *= 1 + square * _NARROWNESS[1]
            c *= 1 + square * _NARROWNESS[2]
        if k == len(used) - 1 or not (a < _LARGE and 1 / _LARGE < variances < _LARGE):
            log_F, log_a = log_F + math.log(variances), log_a + math.log(a)
            log_b, log_c = log_b + math.log(b), log_c + math.log(c)
            variances = a = b = c = 1.0
    return count, log_F, log_a, log_b, log_c, squares


def derivatives(v: Array, F: Array, used: Mask, dof: float, count: int) -> Array:
    """Return the deviance's change from lane 0 to each of `count` more, and its expected curvature.

    v and F have shape (sweeps, N, LANES). In the lower triangle of the result, the first column has
    the changes and the others the curvature.
    """
    sums = np.zeros((count + 1, count + 1))
    _add_derivatives(v, F, used, 1 / dof, _SCALES[dof], np.empty((count + 1, 2 * _BLOCK)), sums)
    return sums


@kernel
def _add_derivatives(
    v: Array, F: Array, used: Mask, inverse: float, scale: float, rows: Array, sums: Array
) -> None:
    """Each row holds a lane's changes of log F and of v, scaled so that products are the sums."""
    of_log = 1 / math.sqrt(1 + 3 * inverse)
    of_mean = of_log * math.sqrt(2 * (1 + inverse)) / scale
    for start in range(0, len(used), _BLOCK):
        size = 0
        for k in range(start, min(start + _BLOCK, len(used))):
            if used[k]:
                miss, precision = v[0, k, 0], 1 / max(F[0, k, 0], _LEAST_VARIANCE)
                root, square = math.sqrt(precision), miss * miss * precision
                weight = (1 + inverse) / (scale * scale + inverse * square)
                rows[0, size] = (1 - weight * square) * (1 / of_log)
                rows[0, size + 1] = 2 * weight * miss * root * (1 / of_mean)
                for i in range(1, len(rows)):
                    variance = max(F[i // LANES, k, i % LANES], _LEAST_VARIANCE)
                    rows[i, size] = (variance * precision - 1) * of_log
                    rows[i, size + 1] = (v[i // LANES, k, i % LANES] - miss) * (root * of_mean)
                size += 2
        for i in range(1, len(rows)):
            for j in range(i + 1):
                total = 0.0
                for k in range(size):
                    total = plus(total, rows[i, k] * rows[j, k])
                sums[i, j] += total
