"""`reject=` in a window whose pattern is known from the readings before it."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask, median
from plq.data.faults import SCREEN
from plq.data.stretches import habitual_readings
from plq.observations.families import GAUSSIAN
from plq.observations.flags import Sifting
from plq.smoothing import driver
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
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
    """Like `Rejection`, from all the readings."""
    noise, level, series = job.settings.white_noise(job.series), job.settings.reject, job.series
    assert noise is not None and level is not None
    counting = np.column_stack([habits(series.timeline.times, own) for own in series.values.T])
    sifting = Sifting(job.verdict(), counting & False, level, counting | (noise.deviations() == 0))
    while True:
        job = replace(job, flags=sifting.flags)
        solved = driver.estimate(replace(job, settings=job.settings.changed(reject=None)))
        result = replace(solved, job=job)
        distances = GAUSSIAN.distances(result.misses())
        if not (result.outcome.converged and sifting.revise(distances, result.are_small())):
            return result
