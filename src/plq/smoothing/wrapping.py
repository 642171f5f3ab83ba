"""`wrap=`: solve again until every residual is the short way round."""

from dataclasses import replace

import numpy as np

from plq.observations.families import GAUSSIAN
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement

# Only readings opposite the signal change sides, and those hardly move it.
_ROUNDS = 5


class Wrapping(Refinement):
    """Begins with the turns that the job's readings have. No round raises the objective."""

    def __init__(self, job: Job) -> None:
        self._settings, self._rounds = job.settings, 0
        self._job = replace(job, settings=replace(job.settings, family=GAUSSIAN))

    def first(self) -> Job:
        return self._job

    def after(self, estimate: Estimate) -> Job | None:
        settings = replace(estimate.settings, family=self._settings.family)
        self.result = replace(estimate, job=replace(estimate.job, settings=settings))
        self._rounds += 1
        series = self._job.series
        values = settings.mapping.turned_to(series.values, estimate.expected)
        if self._rounds == _ROUNDS or np.array_equal(values, series.values, equal_nan=True):
            return None
        self._job = replace(self._job, series=replace(series, values=values))
        return self._job
