"""Limits that the readings plainly never pass: zero, and a ceiling on which they often sit."""

import math

import numpy as np

from plq.arrays import Array
from plq.selection.candidate import Candidate

#: Where so many readings were to be expected past a limit, chance gives none once in 150 series.
_EXPECTED = 5.0
#: A share of the range, by which a sensor's zero may be off, as an inverter's is at night.
_OFFSET = 0.002


def plain_limits(best: Candidate, values: Array) -> tuple[float | None, float | None]:
    """Return the limits that no reading passes, although the model expects some to."""
    low, high, readings = None, None, best.readings
    if values.min() == values.max():
        return low, high
    working = np.log(values) if readings.is_log else values
    floor = min(float(values.min()), 0.0)
    # A zero that is off shows in many readings. A few below zero merely pass through it.
    is_off = -floor <= _OFFSET * readings.unit and np.count_nonzero(values < 0) > _EXPECTED
    is_near_zero = (floor == 0 or is_off) and not readings.is_log
    if is_near_zero and _passing(best, working - floor, -1) > _EXPECTED:
        low = floor
    if np.count_nonzero(values == values.max()) > _EXPECTED:
        # A reading on a grid passes the highest level only by half a step.
        beyond = working.max() + 1.25 * readings.floor * readings.unit
        if _passing(best, beyond - working, 1) > _EXPECTED and not best.is_coarse:
            high = float(values.max())
    return low, high


def _passing(best: Candidate, room: Array, side: int) -> float:
    """Return how many readings the model expects past a limit, given the room that each left."""
    from scipy.special import stdtr

    used = np.ones(len(room), dtype=bool)
    used[0] = used[best.shifts] = False
    v, F = best.hindsight.v[used], best.hindsight.F[used]
    # The errors' whole size counts here: a series that leaps would sometimes leap past the limit.
    squares = (v**2 / F)[best.trusted[used]]
    spread = np.sqrt(F * max(float(squares.mean()), 1.0)) if squares.size else math.inf
    predicted_room = room[used] / best.readings.unit + side * v
    return float(stdtr(min(best.background.tails, 1e6), -predicted_room / spread).sum())
