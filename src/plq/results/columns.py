"""The estimates of a table's independent parts, side by side and in the order of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, as_positive
from plq.data.series import Series
from plq.errors import InputError, PLQError
from plq.models.system import join
from plq.results.jumps import find_jumps
from plq.results.posterior import Posterior
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.solver.outcome import FAILED, combined


class Columns:
    """What `Fit`, its summary and its picture are made from. A part that failed is blank."""

    def __init__(
        self, series: Series, jobs: Sequence[Job], results: Sequence[Estimate | PLQError]
    ) -> None:
        self.series = series
        self.errors = {i: error for i, error in enumerate(results) if isinstance(error, PLQError)}
        self.estimates = [None if isinstance(each, PLQError) else each for each in results]
        self.solved = [estimate for estimate in self.estimates if estimate]
        if not self.solved:
            raise self.errors[0]
        self.settings = [(e or job).settings for e, job in zip(self.estimates, jobs, strict=True)]
        outcome = combined([estimate.outcome for estimate in self.solved])
        self.outcome = replace(outcome, status=FAILED) if self.errors else outcome

    def blocks(self, value: Callable[[Estimate], Any]) -> list[Any]:
        """Return an array for each part. One that failed gets NaN or False, in a like shape."""
        blocks = [value(estimate) for estimate in self.solved]
        for i in self.errors:
            blocks.insert(i, np.full_like(blocks[0], False if blocks[0].dtype == bool else np.nan))
        return blocks

    def table(self, value: Callable[[Estimate], Any]) -> Any:
        return join(self.blocks(value), axis=1)

    @cached_property
    def jumps(self) -> list[Indices]:
        """Each column's jumps."""
        found = [find_jumps(e, j) for e in self.solved for j in range(e.signal.shape[1])]
        for i in self.errors:
            found.insert(i, found[0][:0])
        return found

    @cached_property
    def _deviation(self) -> Array:
        return np.sqrt(self.table(lambda e: Posterior(e).signal_variance()))

    def band(self, level: float) -> tuple[Array, Array]:
        """Return the band at the readings."""
        signal, half = self.table(lambda e: e.signal), normal_score(level) * self._deviation
        return self.within_bounds(signal - half, True), self.within_bounds(signal + half, True)

    def within_bounds(self, table: Array, at_readings: bool) -> Array:
        pairs = zip(self.settings, np.hsplit(table, len(self.settings)), strict=True)
        return join([own.restrictions.clip(part, at_readings) for own, part in pairs], axis=1)


def normal_score(level: float) -> float:
    """Return how many standard deviations a band of that level reaches to each side."""
    if not as_positive(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
    return -NormalDist().inv_cdf((1 - level) / 2)
