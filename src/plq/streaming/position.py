"""A steady window at one place in its stream: fixed arrays, and a way to solve and move them."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.gaussian.arrival import Arrival
from plq.solver.binding import bound
from plq.solver.chain import sliding
from plq.solver.chain.newton import ChainNewton
from plq.solver.chain.sliding import MEAN, ORIGIN, Constants, Frame
from plq.solver.chain.sweeps import Chain
from plq.solver.ramps import Ramps
from plq.streaming.sensor import Sensor
from plq.streaming.steps import StepMatrices

#: What would be read but for the white noise, and that without the noise terms.
EXPECTED, SIGNAL = 0, -1


class Position(ABC):
    """A frame, and what else changes as the window moves."""

    #: What any fixed seasons add to `EXPECTED` and to `SIGNAL`.
    pattern: tuple[Array, Array] | None = None
    zone: Any = None

    def __init__(self, steps: StepMatrices, fixed: Constants, length: int) -> None:
        system, (p, n) = steps.system, steps.system.S.shape[1:]
        G, S = (np.repeat(matrices[:1], length - 1, axis=0) for matrices in (system.G, system.S))
        shapes = (1, n, n), (sliding.VECTORS, n), (1, length), (length, n)
        rest = map(np.zeros, (*shapes, length + p * (length - 1) + n))
        frame = self.frame = Frame(np.zeros(length, np.int64), np.zeros((4, length)), G, S, *rest)
        self.fixed, self._shifts = fixed, np.repeat(fixed.shift, length - 1, axis=0)
        self.offsets: Array | None = None
        self.set_up = bound(sliding.set_up, frame, fixed._replace(shift=self._shifts))
        self.given, self.working, self.used, self.sigma = frame.readings
        self.origin, self.has_sigmas = frame.vectors[ORIGIN], False
        self.silence, self.last_step = 0.0, math.nan
        self.sensors: tuple[Sensor, ...] = ()

    def set_offsets(self, offsets: Array | None) -> None:
        """Take the known input on the way to each row. The array is shared, and never changed."""
        self.offsets = offsets
        np.add(self.fixed.shift, 0.0 if offsets is None else offsets[1:], out=self._shifts)

    def keep_times_as(self, dtype: Any) -> None:
        """`numbers` are the times, or for dates their ticks."""
        self.times = self.frame.ticks.view(dtype)
        self.numbers = self.frame.ticks if dtype.kind in "mM" else self.times

    @abstractmethod
    def start_from(self, arrival: Arrival) -> None:
        """Take an arrival cost, ahead of new times."""

    @abstractmethod
    def arrival(self) -> Arrival:
        """Undo `start_from`."""

    @abstractmethod
    def slide_to(self, other: Any) -> None:
        """Fold the first row into another position's arrival cost, and give it the other rows."""

    @abstractmethod
    def solve(self, tol: float, max_iter: int) -> bool:
        """Fit the states to the `used` readings, and say whether the result is certain."""


class RampPosition(Position):
    """For a small chain under penalties that are ramps, where each step is a compiled call."""

    def __init__(self, steps: StepMatrices, fixed: Constants, length: int, ramps: Ramps) -> None:
        super().__init__(steps, fixed, length)
        at, H = self.frame, np.ascontiguousarray(steps.system.H)
        chain = Chain(at.G, at.S, at.factor, H, at.scale)
        self._newton = ChainNewton(chain, steps.patterns, ramps, at.x, at.residual)
        self._slide: Any = None

    def arrival(self) -> Arrival:
        mean, factor = self.frame.vectors[MEAN, None], self.frame.factor[0]
        return Arrival(mean.copy(), factor.copy(), np.zeros((0, 1)))

    def start_from(self, arrival: Arrival) -> None:
        self.frame.factor[0], self.frame.vectors[MEAN] = arrival.factor, arrival.mean

    def slide_to(self, other: Position) -> None:
        self._slide = self._slide or bound(sliding.slide, self.frame, other.frame, self.fixed)
        self._slide()

    def solve(self, tol: float, max_iter: int) -> bool:
        self.set_up()
        return self._newton.solve(tol, max_iter) is not None
