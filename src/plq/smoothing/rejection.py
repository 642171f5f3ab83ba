"""`reject=`: solve again without the readings that lie far from the result."""

from dataclasses import replace
from typing import Self

import numpy as np

from plq.arrays import Mask
from plq.data.covariates import standing_out
from plq.data.faults import SCREEN
from plq.data.pilot import LONGEST_BURST, less_profile, look_at
from plq.data.stretches import habitual_readings
from plq.errors import InputError, PLQError, UnobservableError
from plq.models.effects import Effect
from plq.models.seasonal import Seasonal
from plq.observations.flags import Sifting
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement


class Rejection(Refinement):
    """Begins with the `plausible` readings, and never rejects the `habitual` ones."""

    def __init__(self, job: Job, plausible: Mask, habitual: Mask) -> None:
        noise, level = job.settings.white_noise(job.series), job.settings.reject
        assert noise is not None and level is not None
        implausible = job.settings.family.whole(~plausible)
        counting = (noise.deviations() == 0) | habitual
        self._job, self._has_given_up = job, False
        self._sifting = Sifting(job.verdict(), implausible, level, counting)

    @classmethod
    def of(cls, job: Job) -> Self:
        """Begin without the readings that are far from a running median."""
        return cls(job, plausible_readings(job), _habitual(job))

    def _judged(self) -> Job:
        return self._job if self._has_given_up else replace(self._job, flags=self._sifting.flags)

    def first(self) -> Job:
        return replace(self._judged(), settings=self._job.settings.changed(reject=None))

    def after(self, estimate: Estimate) -> Job | None:
        self.result = replace(estimate.released(), job=self._judged())
        if self._has_given_up or not estimate.outcome.converged:
            return None
        distances = self._job.settings.family.distances(self.result.misses())
        return self.first() if self._sifting.revise(distances, self.result.are_small()) else None

    def after_error(self, error: PLQError) -> Job | None:
        """If too few readings are left, keep the last result, or else all the readings."""
        if self._has_given_up or not isinstance(error, InputError | UnobservableError):
            raise error
        self._has_given_up = True
        return None if self._sifting.rounds else self.first()


def _habitual(job: Job) -> Mask:
    """Mark the readings that screening knows for signal, however far they are from a fit."""
    values, times = job.series.values, job.series.timeline.times
    habitual = np.zeros(values.shape, bool)
    for j, seen in enumerate(~np.isnan(values.T) if job.settings.faults == SCREEN else ()):
        habitual[seen, j] = habitual_readings(times[seen], values[seen, j])
    return habitual


def plausible_readings(job: Job) -> Mask:
    """Return the readings that do not stand out, or do so only as a sharp fixed season would."""
    values, timeline = job.series.values, job.series.timeline
    inliers, rest = look_at(values).inliers, values.copy()
    for term in job.settings.whole_model.terms:  # a median does not see through a known shift
        for row in term.known_shifts(timeline):
            after = slice(row, row + LONGEST_BURST)
            inliers[after] = ~np.isnan(values[after])
    for term in job.settings.whole_model.terms:  # nor does it know of a rare covariate
        if isinstance(term, Effect):
            inliers |= standing_out(term.columns(timeline))[:, None] & ~np.isnan(values)
    inliers = job.settings.family.plausible(values, inliers)
    if not (
        patterns := [
            t for t in job.settings.whole_model.terms if isinstance(t, Seasonal) and not t.size
        ]
    ):
        return inliers
    if np.ptp(timeline.times) < min(term.period for term in patterns):  # as in a stream's window
        return ~np.isnan(values)
    for term in patterns:
        for column, seen in zip(rest.T, ~np.isnan(values.T), strict=True):
            if seen.any():
                steps = term.period / timeline.typical_step
                column[seen] = less_profile(column[seen], term.phase(timeline)[seen], steps)
    return inliers | look_at(rest).inliers
