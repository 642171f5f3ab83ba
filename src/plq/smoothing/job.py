"""One series with its settings: the unit of work of the driver."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from plq.arrays import Array, Mask
from plq.data.cached import cached_property
from plq.data.faults import BRIDGE, faulty
from plq.data.series import Series
from plq.models.noise import Noise
from plq.models.system import System
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings
from plq.smoothing.transforms import IDENTITY


@dataclass(frozen=True, eq=False)
class Job:
    """Some columns of y that are smoothed together.

    Attributes
    ----------
    kept : ndarray or None
        The readings that count, if some are rejected.
    parabolas : dict
        The weights of the squares that take the place of some parts' penalties.
    warm : Problem or None
        The problem of an earlier round, which differed in `parabolas` alone.
    seeks_stops : bool
        Whether a track is to be held still where it is at rest.
    """

    series: Series
    settings: Settings
    kept: Mask | None = None
    parabolas: Mapping[Part, Array] = field(default_factory=dict)
    warm: Problem | None = None
    seeks_stops: bool = True

    #: Whether an estimate holds on to the solver's memory.
    keeps_problem: ClassVar[bool] = False

    @property
    def used(self) -> Series:
        """The series without the rejected readings."""
        if self.kept is None:
            return self.series
        return replace(self.series, values=np.where(self.kept, self.series.values, np.nan))

    @cached_property
    def sound(self) -> Series:
        """The series without its faults, if those are to be bridged."""
        if (marked := self._faulty()) is None or not marked.any():
            return self.series
        return replace(self.series, values=np.where(marked, np.nan, self.series.values))

    def _faulty(self) -> Mask | None:
        return faulty(self.series.values) if self.settings.faults == BRIDGE else None

    def check_transform(self) -> None:
        """Raise if the transform cannot take a reading, unless such readings may be left out."""
        if self.settings.reject is None:
            self.settings.mapping.check(self.sound)

    def on_working_scale(self) -> Self:
        """Leave out the faults, and transform the rest. The driver takes a job as it is."""
        mapping, is_sound = self.settings.mapping, self.settings.faults != BRIDGE
        if mapping is IDENTITY and (is_sound or self.sound is self.series):
            return self
        self.series.check()
        self.check_transform()
        restrictions = mapping.restrictions(self.settings.restrictions)
        return replace(
            self,
            series=replace(self.series, values=self._working_values()),
            settings=replace(self.settings, restrictions=restrictions),
        )

    def _working_values(self) -> Array:
        return self.settings.mapping.working(self.sound)

    def problem(self, noise: Noise, system: System | None = None) -> Problem:
        """Set up the convex problem."""
        problem = Problem(self.used, self.settings, noise, system)
        problem.check_has_readings()
        return problem
