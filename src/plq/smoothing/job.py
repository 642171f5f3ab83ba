"""One series with its settings: the unit of work of the driver."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

from plq.arrays import Array
from plq.data.cached import cached_property
from plq.data.faults import BRIDGE, faulty
from plq.data.series import Series
from plq.models.noise import Noise
from plq.models.system import System
from plq.observations.flags import Flags, are_bad, carried_to, good_values, screened
from plq.observations.scales import IDENTITY
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings


@dataclass(frozen=True, eq=False)
class Job:
    """Some columns of y that are smoothed together.

    Attributes
    ----------
    flags : ndarray or None
        The verdict on each reading, if there is one yet. Only the good ones count.
    parabolas : dict
        The weights of the squares that take the place of some parts' penalties.
    warm : Problem or None
        The problem of an earlier round, which differed in `parabolas` alone.
    seeks_stops : bool
        Whether a track is to be held still where it is at rest.
    """

    series: Series
    settings: Settings
    flags: Flags | None = None
    parabolas: Mapping[Part, Array] = field(default_factory=dict)
    warm: Problem | None = None
    seeks_stops: bool = True

    #: Whether an estimate holds on to the solver's memory.
    keeps_problem: ClassVar[bool] = False

    @property
    def used(self) -> Series:
        """The series without the readings that do not count."""
        return self._under(self.flags)

    @cached_property
    def sound(self) -> Series:
        """The series without its faults, if those are to be bridged."""
        return self._under(self._screened)

    @cached_property
    def _screened(self) -> Flags | None:
        if self.flags is not None or self.settings.faults != BRIDGE:
            return self.flags
        return screened(self.series.values, faulty(self.series.values))

    def _under(self, flags: Flags | None) -> Series:
        if flags is None or not are_bad(flags).any():
            return self.series
        return replace(self.series, values=good_values(self.series.values, flags))

    def verdict(self) -> Flags:
        """Return `flags`, or else those of readings that nothing has judged."""
        return screened(self.series.values) if self.flags is None else self.flags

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
        settings, values, flags = self.settings, self._working_values(), self._screened
        return replace(
            self,
            series=replace(self.series, values=values),
            settings=settings.changed(restrictions=settings.restrictions.mapped(mapping)),
            flags=None if flags is None else carried_to(values, settings.family.whole(flags)),
        )

    def _working_values(self) -> Array:
        return self.settings.mapping.working(self.sound)

    def problem(self, noise: Noise, system: System | None = None) -> Problem:
        """Set up the convex problem."""
        problem = Problem(self.used, self.settings, noise, system)
        problem.check_has_readings()
        return problem
