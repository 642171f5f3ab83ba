"""Exact motion under a Gaussian, with reflections at linear limits (Pakman and Paninski, 2014).

Between walls a point turns on an ellipse around the mean. A bounce adds a multiple of the wall's
column of the covariance to the velocity. Only the walls' own values follow each bounce; the whole
point gets the sum of the impulses at the end, in two solves.
"""

import math

import numpy as np

from plq.arrays import Array, Indices
from plq.gaussian.simulation import SimulationSmoother
from plq.solver.compilation import kernel

_KEPT_NUMBERS = 1 << 24  # of the covariance's columns
_ARRIVED, _TOO_MANY = -1, -2
#: A solve takes about as long as so many bounces.
_SOLVE_COST = 20


@kernel
def _bounce(motion: Array, columns: Array, slots: Indices, clock: Array) -> int:
    """Move on until the time or the bounces in `clock` are spent, or return a wall not in `slots`.

    A wall's value is centre + offset cos t + speed sin t, a quadratic in u = tan(t / 2).
    """
    centre, offset, speed, shift, push = motion[0], motion[1], motion[2], motion[3], motion[4]
    while True:
        first, soonest = _ARRIVED, math.tan(clock[0] / 2)
        for i in range(len(centre)):
            slack, bend = max(-centre[i] - offset[i], 0.0), centre[i] - offset[i]
            if soonest * (max(bend, 0.0) * soonest + 2 * speed[i]) <= slack:
                continue
            square = speed[i] * speed[i] + bend * slack
            if square > 0:
                root = math.sqrt(square)
                u = slack / (speed[i] + root) if speed[i] > 0 else (root - speed[i]) / bend
                if u < soonest:
                    first, soonest = i, u
        if first >= 0 and slots[first] < 0:
            return first
        time = 2 * math.atan(soonest)
        cos, sin = math.cos(time), math.sin(time)
        for i in range(len(centre)):
            offset[i], speed[i] = cos * offset[i] + sin * speed[i], cos * speed[i] - sin * offset[i]
        clock[0] = max(clock[0] - time, 0.0)
        if first == _ARRIVED:
            return _ARRIVED
        column = columns[slots[first]]
        if clock[1] < 1 or not column[first] < 0:
            return _TOO_MANY
        clock[1] -= 1
        impulse = -2 * speed[first] / column[first]
        for i in range(len(centre)):
            speed[i] += impulse * column[i]
        shift[first] += impulse * math.sin(clock[0])
        push[first] += impulse * math.cos(clock[0])


class Walls:
    """Some residuals that must not become positive, and their values at the point zero.

    Attributes
    ----------
    bounces_left : int
        `turn` stops short when they are spent.
    work : int
        Counts bounces, and solves as several.
    """

    def __init__(self, where: slice, values: Array, residuals: int) -> None:
        self._where, self._values, self._residuals = where, values, residuals
        count = len(values)
        self._columns = np.empty((min(count, _KEPT_NUMBERS // max(count, 1) + 1), count))
        self._slots, self._owners = np.full(count, -1), np.zeros(len(self._columns), np.intp)
        self._filled = self.bounces_left = self.work = 0

    def use(self, gaussian: SimulationSmoother) -> None:
        """Move under another Gaussian from now on."""
        self._gaussian, self._slots[:], self._filled = gaussian, -1, 0

    def turn(self, point: Array, velocity: Array, time: float) -> tuple[Array, Array, bool]:
        """Return the point and its velocity after a time below π, and whether they got that far."""
        mean, where = self._gaussian.mean, self._where
        offset, impulses, has_arrived = point - mean, None, True
        if self._values.size:
            motion = np.zeros((5, len(self._values)))
            motion[:3] = self._values + mean[where], offset[where], velocity[where]
            clock = np.array([time, self.bounces_left], dtype=float)
            while (wall := _bounce(motion, self._columns, self._slots, clock)) >= 0:
                self._keep_column(wall)
            if bounces := self.bounces_left - int(clock[1]):
                shift, push = map(self._response, motion[3:])
                impulses = _rotated(shift, push, -clock[0])
            self.bounces_left, self.work = int(clock[1]), self.work + bounces
            time, has_arrived = time - clock[0], wall == _ARRIVED
        offset, velocity = _rotated(offset, velocity, time)
        if impulses is not None:
            offset, velocity = offset + impulses[0], velocity + impulses[1]
        return mean + offset, velocity, has_arrived

    def _response(self, on_walls: Array) -> Array:
        gradient = np.zeros(self._residuals)
        gradient[self._where] = on_walls
        return self._gaussian.response(gradient)

    def _keep_column(self, wall: int) -> None:
        slot, unit = self._filled % len(self._columns), np.zeros(len(self._values))
        if self._filled >= len(self._columns):
            self._slots[self._owners[slot]] = -1
        unit[wall] = 1.0
        self._columns[slot] = self._response(unit)[self._where]
        self._slots[wall], self._owners[slot] = slot, wall
        self._filled, self.work = self._filled + 1, self.work + _SOLVE_COST


def _rotated(offset: Array, velocity: Array, time: float) -> tuple[Array, Array]:
    cos, sin = math.cos(time), math.sin(time)
    return cos * offset + sin * velocity, cos * velocity - sin * offset
