"""The speed and the course of a track."""

import numpy as np

from plq.arrays import Array, median
from plq.results.interpolation import Places
from plq.results.readout import Readout

#: A point that moves by less than this share of sigma in a step has no direction.
_STANDSTILL = 1e-3


def speed_and_course(readout: Readout, places: Places | None = None) -> tuple[Array, Array]:
    """Return the metres in unit time, and the degrees clockwise from north."""
    north, east = readout.velocity(places).T
    speed, sigma = np.hypot(north, east), median(readout.estimate.noise.deviations().ravel())
    is_moving = speed * readout.series.timeline.typical_step > _STANDSTILL * sigma
    return speed, np.where(is_moving, (np.degrees(np.arctan2(east, north)) + 360) % 360, np.nan)
