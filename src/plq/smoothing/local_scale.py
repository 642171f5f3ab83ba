"""`sigma="local"`: solve under a scale that is measured around each reading."""

from dataclasses import replace

from plq.arrays import Array
from plq.data.scale import local_sigma
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement


class LocalScaling(Refinement):
    """A sharp fixed season looks like noise, so with one the scale is measured again without it."""

    def __init__(self, job: Job) -> None:
        assert job.settings.model is not None
        self._job = job
        self._is_trial = any(not term.size for term in job.settings.model.terms)

    def _under(self, readings: Array) -> Job:
        job = self._job
        sigma = local_sigma(job.series.timeline.times, readings)
        reject = None if self._is_trial else job.settings.reject
        return replace(job, settings=job.settings.with_sigma(sigma).changed(reject=reject))

    def first(self) -> Job:
        return self._under(self._job.series.values)

    def after(self, estimate: Estimate) -> Job | None:
        if self._is_trial:
            self._is_trial, system = False, estimate.system
            pattern = system.signal(estimate.states) - system.state_signal(estimate.states)
            return self._under(self._job.series.values - pattern)
        self.result = replace(estimate, job=replace(self._job, flags=estimate.job.flags))
        return None
