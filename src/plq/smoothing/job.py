"""One series with its settings: the unit of work of the driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from plq.arrays import Array
from plq.data.faults import SCREEN, Fault, bridges
from plq.data.series import Series
from plq.models.noise import Noise
from plq.models.system import System
from plq.observations.decisions import Decisions
from plq.observations.flags import Flags, are_bad, carried_to, good_values, screened
from plq.observations.scales import IDENTITY
from plq.observations.screening import Screening, screen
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
    marks : ndarray or None
        The readings that the user's decisions keep or drop, if any decision concerns the series.
    decisions : Decisions or None
        Those that concern it, for the page to show.
    is_together : bool
        Whether it could draw on other series.
    faults : list
        Those that only other series show.
    screening : Screening or None
        The verdict before any fit, in the shape of y, once `screened` has given one.
    """

    series: Series
    settings: Settings
    flags: Flags | None = None
    parabolas: Mapping[Part, Array] = field(default_factory=dict)
    warm: Problem | None = None
    seeks_stops: bool = True
    marks: Flags | None = None
    decisions: Decisions | None = None
    is_together: bool = False
    faults: Sequence[Fault] = ()
    screening: Screening | None = None

    #: Whether an estimate holds on to the solver's memory.
    keeps_problem: ClassVar[bool] = False

    @property
    def used(self) -> Series:
        """The series without the readings that do not count."""
        return self._under(self.flags)

    @property
    def sound(self) -> Series:
        """The series in y's units, without the readings that the screening left out."""
        return self._under(self.screening and self.screening.flags)

    @property
    def needs_screening(self) -> bool:
        settings = self.settings
        return self.marks is not None or settings.valid is not None or bridges(settings.faults)

    def screened(self) -> Self:
        """Return the job with the verdict that precedes all choosing and solving."""
        if not self.needs_screening:
            return self
        self.series.check()
        own = self.settings
        rules = own.valid, own.faults, own.min_outlier, own.family.periods, self.faults
        return replace(
            self,
            screening=screen(self.series.values, self.series.timeline, self.marks, *rules),
        )

    def _under(self, flags: Flags | None) -> Series:
        if flags is None or not are_bad(flags).any():
            return self.series
        return replace(self.series, values=good_values(self.series.values, flags))

    def verdict(self) -> Flags:
        """Return `flags`, or else those of readings that nothing has judged."""
        return screened(self.series.values) if self.flags is None else self.flags

    def check_transform(self) -> None:
        """Raise if the transform cannot take a reading, unless such readings may be left out."""
        settings = self.settings
        if settings.reject is not None:
            return
        # A scale that plq chose on other readings refuses these only if it has room for none.
        is_chosen = settings.faults == SCREEN and settings.mapping.is_relative
        if not is_chosen or np.isnan(self._working_values()).all():
            settings.mapping.check(self.sound)

    def on_working_scale(self) -> Self:
        """Transform what the screening left in. The driver takes a job as it is."""
        settings, mapping = self.settings, self.settings.mapping
        flags = None if self.screening is None else self.screening.flags
        if mapping is IDENTITY and (flags is None or not are_bad(flags).any()):
            return self if flags is None else replace(self, flags=flags)
        self.series.check()
        self.check_transform()
        values = self._working_values()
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
