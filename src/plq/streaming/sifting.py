"""`reject=` in a window whose pattern is known from the readings before it."""

import numpy as np

from plq.arrays import Array, Mask, median
from plq.data.faults import SCREEN
from plq.data.stretches import habitual_readings
from plq.observations.families import GAUSSIAN
from plq.smoothing import driver
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.rejection import Rejection
from plq.smoothing.settings import Settings
from plq.streaming.covariates import effects_of
from plq.streaming.sensor import LEAP

_FEWEST_LEAPS = 4  # of a habit


def starts_from_all(settings: Settings) -> bool:
    """A window is too short for medians by phase, and screening has taken the plain spikes out."""
    is_screened = settings.faults == SCREEN and settings.reject is not None
    return is_screened and settings.family == GAUSSIAN and not effects_of(settings.whole_model)


def habits(times: Array, values: Array) -> Mask:
    """Return `habitual_readings`, at little cost if the readings neither rest nor keep leaping."""
    seen, found = ~np.isnan(values), np.zeros(len(values), bool)
    moves = np.abs(np.diff(own := values[seen]))
    moves = moves[moves > 0]
    if 2 * moves.size <= own.size or (moves > LEAP * median(moves)).sum() >= _FEWEST_LEAPS:
        found[seen] = habitual_readings(times[seen], own)
    return found


def sifted(job: Job) -> Estimate:
    """Reject, beginning with all the readings."""
    values, times = job.series.values, job.series.timeline.times
    habitual = np.column_stack([habits(times, own) for own in values.T])
    return driver.run(Rejection(job, np.ones(values.shape, bool), habitual))
