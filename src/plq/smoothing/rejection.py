"""`reject=`: solve again without the readings that lie far from the result."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask
from plq.data.pilot import LONGEST_BURST, less_profile, look_at
from plq.errors import InputError, PLQError, UnobservableError
from plq.smoothing.estimate import OUTLIER_LEVEL, Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement

ROUNDS = 6
# Readings at the very limit would go in and out for many rounds, to no effect.
_DROP, _TAKE_BACK = 1.1, 0.9


class Rejection(Refinement):
    """Begins without the readings that are far from a running median."""

    def __init__(self, job: Job) -> None:
        noise, level = job.settings.white_noise(job.series), job.settings.reject
        assert noise is not None and level is not None
        self._job, self._rounds, self._level = job, 0, level
        self._is_exact = noise.deviations() == 0
        self._kept: Mask | None = self._whole(_plausible(job)) | self._is_exact

    def _whole(self, kept: Mask) -> Mask:
        """A fix is kept or left out as one point."""
        return kept & kept.all(axis=1, keepdims=True) if self._job.settings.is_on_globe else kept

    def first(self) -> Job:
        return replace(
            self._job, settings=replace(self._job.settings, reject=None), kept=self._kept
        )

    def after(self, estimate: Estimate) -> Job | None:
        self.result = replace(estimate.released(), job=replace(self._job, kept=self._kept))
        self._rounds += 1
        if self._kept is None or self._rounds == ROUNDS or not estimate.outcome.converged:
            return None
        sizes = np.abs(self.result.scores())
        if self._job.settings.is_on_globe:
            sizes = np.linalg.norm(sizes, axis=1, keepdims=True)
        near = are_near(sizes, self._kept, self._level) | self._is_exact
        if np.array_equal(near, self._kept):
            return None
        self._kept = near
        return self.first()

    def after_error(self, error: PLQError) -> Job | None:
        """If too few readings are left, keep the last result, or else all the readings."""
        if self._kept is None or not isinstance(error, InputError | UnobservableError):
            raise error
        self._kept = None
        return None if self._rounds else self.first()


def are_near(sizes: Array, kept: Mask, level: float) -> Mask:
    """Return the readings to keep in the next round, given their distances in sigmas."""
    return sizes <= level * np.where(kept, _DROP, _TAKE_BACK)


def _plausible(job: Job) -> Mask:
    """Return the readings that do not stand out, or do so only as a sharp fixed season would."""
    values, timeline = job.series.values, job.series.timeline
    trusted, rest = look_at(values).trusted, values.copy()
    for term in job.settings.whole_model.terms:  # a median does not see through a known shift
        for row in term.known_shifts(timeline):
            after = slice(row, row + LONGEST_BURST)
            trusted[after] = ~np.isnan(values[after])
    if job.settings.is_poisson:  # a few events stand out from a median of none
        trusted |= values <= OUTLIER_LEVEL**2
    if not (patterns := [term for term in job.settings.whole_model.terms if not term.size]):
        return trusted
    if np.ptp(timeline.times) < min(term.period for term in patterns):  # as in a stream's window
        return ~np.isnan(values)
    for term in patterns:
        for column, seen in zip(rest.T, ~np.isnan(values.T), strict=True):
            if seen.any():
                steps = term.period / timeline.typical_step
                column[seen] = less_profile(column[seen], term.phase(timeline)[seen], steps)
    return trusted | look_at(rest).trusted
