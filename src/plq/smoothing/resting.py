"""A track at rest: a model loose enough for the journey would wander with the noise at a stop."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement

#: A stop is sought where the speed is below this share of that which one fix in fifty exceeds.
_SLOW, _FAST = 0.25, 0.98
#: Fewer fixes cannot tell a stop from a crawl.
_FEWEST = 10
#: In sigmas. A stop begins and ends where the path comes this near to its place.
_ARRIVED = 0.5
#: In standard errors. The running sum of white noise in a plane strays further in 1 stop of 200.
_STRAY = 2.0
#: The share of their sigma that the fixes of a stop keep, so that braking does not ring into it.
_FIRM = 0.3


class Resting(Refinement):
    """Solves once more if there are stops, with each one's fixes moved to their mean."""

    def __init__(self, job: Job) -> None:
        self._job, self._is_first = job, True

    def first(self) -> Job:
        return replace(self._job, seeks_stops=False)

    def after(self, estimate: Estimate) -> Job | None:
        if not self._is_first:
            self.result = replace(estimate, job=self.result.job, noise=self.result.noise)
            return None
        self.result, self._is_first = estimate, False
        series, settings = estimate.series, estimate.settings
        values = series.values.copy()
        sigma = np.broadcast_to(estimate.noise.deviations(), values.shape)[:, :1].copy()
        if not (stops := list(_stops(estimate, sigma[:, 0]))):
            return None
        for rows, place in stops:
            values[rows[0] : rows[-1] + 1] = place
            sigma[rows] *= _FIRM
        return replace(
            estimate.job,
            series=replace(series, values=values),
            settings=replace(settings, sigma=sigma, reject=None),
            flags=estimate.job.flags if settings.reject else None,  # a stop fills its gaps
            seeks_stops=False,
        )


def _stops(estimate: Estimate, sigma: Array) -> Iterator[tuple[Indices, Array]]:
    """Yield the sound fixes and the place of each stretch in which they show no movement."""
    values, path = estimate.series.values, estimate.signal
    is_sound = ~(np.isnan(values) | estimate.outliers).any(axis=1) & (sigma > 0)
    if len(sound := np.flatnonzero(is_sound)) < _FEWEST:
        return
    speed = np.linalg.norm(estimate.states[sound, 1::2], axis=1)
    is_slow = speed < _SLOW * np.quantile(speed, _FAST)
    edges = np.flatnonzero(np.diff(is_slow, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= _FEWEST]:
        rows = sound[start:stop]
        distance = np.linalg.norm(path[rows] - np.median(path[rows], axis=0), axis=1)
        near = np.flatnonzero(distance < _ARRIVED * sigma[rows])
        if not near.size or len(rows := rows[near[0] : near[-1] + 1]) < _FEWEST:
            continue
        weights = sigma[rows] ** -2
        place = np.average(values[rows], axis=0, weights=weights)
        sums = np.cumsum(weights[:, None] * (values[rows] - place), axis=0)
        if np.linalg.norm(sums, axis=1).max() < _STRAY * np.sqrt(weights.sum()):
            yield rows, place
