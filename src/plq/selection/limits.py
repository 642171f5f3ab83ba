"""Limits that the readings plainly never pass: zero, a ceiling, and a meter's last reading."""

import math

import numpy as np

from plq.arrays import Array, median
from plq.estimation.student import tail
from plq.selection.candidate import Candidate

#: Where so many readings were to be expected past a limit, chance gives none once in 150 series.
_EXPECTED = 5.0
#: A cubic turns back if its ends are so many times steeper than its chord.
_STEEPEST = 3.0


def plain_limits(best: Candidate, values: Array) -> tuple[float | None, float | None]:
    """Return the limits that no reading passes, although the model expects some to."""
    low, high, readings = None, None, best.readings
    if values.min() == values.max():
        return low, high
    working = np.log(values) if readings.is_log else values
    if values.min() >= 0 and not readings.is_log and _passing(best, working, -1) > _EXPECTED:
        low = 0.0
    if np.count_nonzero(values == values.max()) > _EXPECTED:
        # A reading on a grid passes the highest level only by half a step.
        beyond = working.max() + 1.25 * readings.floor * readings.unit
        if _passing(best, beyond - working, 1) > _EXPECTED and not best.is_coarse:
            high = float(values.max())
    return low, high


def plain_direction(times: Array, values: Array) -> str | None:
    """Return the way of a meter: it never turns back, and all but stops for a pause in its reports.

    A smooth curve would carry its speed into the pause, and have to come back.
    """
    steps, gains = np.diff(times), np.diff(values)
    if len(steps) < 2 * _EXPECTED or values.min() < 0 or gains.min() < 0 < gains.max():
        return None
    is_pause, gains = steps > _STEEPEST * median(steps[steps > 0]), np.abs(gains)
    speed = gains[~is_pause].sum() / steps[~is_pause].sum()
    if not (is_pause & (_STEEPEST * gains < speed * steps)).any():
        return None
    return "increasing" if values[-1] > values[0] else "decreasing"


def _passing(best: Candidate, room: Array, side: int) -> float:
    """Return how many readings the model expects past a limit, given the room that each left."""
    used = np.ones(len(room), dtype=bool)
    used[0] = used[best.shifts] = False
    v, F = best.disturbances.v[used], best.disturbances.F[used]
    # The errors' whole size counts here: a series that leaps would sometimes leap past the limit.
    squares = (v**2 / F)[best.inliers[used]]
    spread = np.sqrt(F * max(float(squares.mean()), 1.0)) if squares.size else math.inf
    predicted_room = room[used] / best.readings.unit + side * v
    return float(tail(best.dof, predicted_room / spread).sum())
