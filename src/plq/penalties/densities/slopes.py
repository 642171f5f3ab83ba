"""The derivative of a scalar PLQ penalty, which is piecewise linear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.penalties.atoms import Interval

_ROUNDING = 4 * np.finfo(float).eps


class Slopes(NamedTuple):
    """ρ'(y) = intercept[i] + curvature[i] y, from starts[i] up to the next start.

    The first start is -inf. The intercept is -inf below the domain and +inf above it.
    """

    starts: Array
    intercept: Array
    curvature: Array


def interval_slopes(atom: Interval) -> Slopes:
    """Differentiate an atom: its slope is B times the maximising u."""
    _, low, high, M, b, B = atom
    if B == 0:
        is_outside = M == 0 and b != 0 and np.isinf(high if b > 0 else low)
        return Slopes(np.array([-np.inf]), np.array([np.inf if is_outside else 0.0]), np.zeros(1))
    if B < 0:
        low, high, b, B = -high, -low, -b, -B
    if M == 0:
        return Slopes(np.array([-np.inf, -b / B]), np.array([B * low, B * high]), np.zeros(2))
    return Slopes(
        np.array([-np.inf, (M * low - b) / B, (M * high - b) / B]),
        np.array([B * low, B / M * b, B * high]),
        np.array([0.0, B / M * B, 0.0]),
    )


def add_slopes(terms: Sequence[Slopes]) -> Slopes:
    """Differentiate a sum. The intercept is NaN between domains that do not meet."""
    starts = np.unique(np.concatenate([[-np.inf], *(term.starts for term in terms)]))
    starts = starts[starts < np.inf]
    intercept, curvature, size = np.zeros((3, len(starts)))
    for term in terms:
        piece = np.searchsorted(term.starts, starts, side="right") - 1
        with np.errstate(invalid="ignore"):
            intercept += term.intercept[piece]
        size += np.abs(term.intercept[piece])
        curvature += term.curvature[piece]
    # What rounding leaves of slopes that cancel must not pass for growth.
    intercept[np.abs(intercept) < _ROUNDING * size] = 0.0
    return Slopes(starts, intercept, curvature)
