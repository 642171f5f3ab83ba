"""The estimates of a table's independent parts, side by side and in the order of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.cached import cached_property
from plq.data.series import Series
from plq.errors import InputError, PLQError
from plq.models.system import join
from plq.observations.flags import Flag, Flags
from plq.results.interpolation import Places
from plq.results.readout import Readout
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.settings import Settings
from plq.solver.outcome import FAILED, combined


class Columns:
    """What `Fit`, its summary and its picture are made from. A part that failed is blank.

    So is one whose result is None, which had no readings and is no error.
    """

    def __init__(
        self, series: Series, jobs: Sequence[Job], results: Sequence[Estimate | PLQError | None]
    ) -> None:
        #: The readings as they were given, and with the user's corrections.
        self.raw = self.series = series
        if any(job.marks is not None for job in jobs):
            self.series = replace(series, values=np.hstack([job.series.values for job in jobs]))
        self.errors = {i: error for i, error in enumerate(results) if isinstance(error, PLQError)}
        self.estimates = [None if isinstance(each, PLQError) else each for each in results]
        self.solved = [estimate for estimate in self.estimates if estimate]
        if not self.solved:
            raise next(iter(self.errors.values()))
        self._blank = [i for i, estimate in enumerate(self.estimates) if estimate is None]
        self._jobs, self.is_together = jobs, jobs[0].is_together
        pairs = zip(self.estimates, jobs, strict=True)
        self.readouts = [Readout(estimate, job) for estimate, job in pairs if estimate]
        outcome = combined([estimate.outcome for estimate in self.solved])
        self.outcome = replace(outcome, status=FAILED) if self.errors else outcome

    @property
    def settings(self) -> list[Settings]:
        """What was chosen for each part, with the bounds in y's units."""
        readouts = iter(self.readouts)
        return [
            replace(estimate.settings, restrictions=next(readouts).restrictions)
            if estimate
            else job.settings
            for estimate, job in zip(self.estimates, self._jobs, strict=True)
        ]

    def places(self, times: Any, regressors: Any) -> Places:
        """Locate a user's times."""
        places = Places.known(self.series.timeline, times, regressors)
        known = (readout.series.timeline.covariates for readout in self.readouts)
        if self.is_together and places.moved.any() and any(own and own.drawn_on for own in known):
            raise InputError(
                "columns that draw on each other have results at their rows alone; add rows of NaN "
                "for other times"
            )
        return places

    @property
    def periods(self) -> list[float | None]:
        """The period of each column that is an angle."""
        found = [
            r.mapping.period_of(j) for r in self.readouts for j in range(r.series.values.shape[1])
        ]
        for i in self.errors:
            found.insert(i, None)
        return found

    def padded(self, solved: list[Any]) -> list[Any]:
        """Give each part that failed NaN, False or the flag missing, in the others' shape."""
        blocks = list(solved)
        for i in self._blank:
            blank = {"b": False, "u": Flag.MISSING}.get(blocks[0].dtype.kind, np.nan)
            blocks.insert(i, np.full_like(blocks[0], blank))
        return blocks

    def table(self, value: Callable[[Readout], Any]) -> Any:
        return join(self.padded([value(readout) for readout in self.readouts]), axis=1)

    @cached_property
    def signal(self) -> Array:
        return np.asarray(self.table(Readout.signal))

    @cached_property
    def outliers(self) -> Mask:
        return np.asarray(self.table(Readout.outliers))

    @cached_property
    def flags(self) -> Flags:
        return np.asarray(self.table(lambda readout: readout.flags))

    @cached_property
    def jumps(self) -> list[Indices]:
        """Each column's jumps."""
        found = [own for readout in self.readouts for own in readout.jumps]
        for i in self._blank:
            found.insert(i, found[0][:0])
        return found

    def band(
        self, level: float, kind: str = "signal", places: Places | None = None, order: int = 0
    ) -> tuple[Array, Array]:
        """Return the band at the rows, or at other places."""
        ends = zip(*(r.band(level, kind, places, order) for r in self.readouts), strict=True)
        lower, upper = (join(self.padded(list(end)), axis=1) for end in ends)
        return lower, upper
