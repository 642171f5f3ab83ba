"""Penalties that are quadratic, or so between two linear tails, by the slopes that they have."""

import math
from typing import NamedTuple

import numpy as np

from plq.penalties import Interval, Penalty, decompose

# In whitened units. A residual beyond this would wreck a least squares step.
_WILD = 1e4


class Ramp(NamedTuple):
    """A penalty whose slope at r is curvature * r + shift, clipped to lie from low to high."""

    curvature: float
    shift: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    middle: float = 0.0  # of low and high, if they are finite
    wild: float = math.inf  # beyond this slope, a residual weighs little in a least squares step
    unit: float = 1.0  # turns an error in the slope into one in the condition on u
    compliance: float = 1.0  # 1 / curvature, or 0 where there is none

    @property
    def vanishes_at_zero(self) -> bool:
        return self.shift == 0 and self.low <= 0 <= self.high


SQUARE, FREE = Ramp(1.0), Ramp(0.0, compliance=0.0)


def ramp_of(penalty: Penalty) -> Ramp | None:
    """Return a scalar penalty's ramp, if it is quadratic or has two linear tails."""
    if penalty.dimension != 1 or len(atoms := decompose(penalty, 1)) != 1:
        return None
    if not isinstance(atom := atoms[0], Interval):
        return None
    low, high, M, b, B = map(float, atom[1:])
    if not (M > 0 and B and low < high and math.isinf(low) == math.isinf(high)):
        return None
    low, high = sorted((B * low, B * high))
    tails = ((low + high) / 2, _WILD * abs(B) / M) if high < math.inf else (0.0, math.inf)
    return Ramp(B * B / M, B * b / M, low, high, *tails, M / abs(B), M / (B * B))


def corner_of(penalty: Penalty) -> tuple[float, float] | None:
    """Return the two slopes of a scalar penalty that is two lines which meet at its minimum, 0."""
    if penalty.dimension != 1 or len(atoms := decompose(penalty, 1)) != 1:
        return None
    if not isinstance(atom := atoms[0], Interval) or atom.M or atom.b:
        return None
    low, high = sorted((float(atom.B * atom.low), float(atom.B * atom.high)))
    return (low, high) if -math.inf < low < 0 < high < math.inf else None


def least_curvature(ramps: list[Ramp]) -> float:
    """Return the least curvature of those that have tails, or infinity."""
    return min((ramp.curvature for ramp in ramps if ramp.high < math.inf), default=math.inf)


class Ramps:
    """A ramp for each component of the rows, of the inputs and of the start of a chain."""

    def __init__(self, rows: list[Ramp], inputs: list[Ramp], start: list[Ramp]) -> None:
        self.parts, self.table = (rows, inputs, start), np.array([rows + inputs + start])
        #: Inputs under the plain square are most of the work, so they get a kernel of their own.
        self.has_square_inputs = all(ramp == SQUARE for ramp in inputs)
        self.has_tails = any(ramp.high < math.inf for ramp in rows + inputs + start)
        self.input_curvature = least_curvature(inputs)
