"""The solution for some columns that were smoothed together, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask
from plq.data.cached import cached_property
from plq.data.faults import SCREEN
from plq.data.pilot import LONGEST_BURST, look_at
from plq.data.series import Series
from plq.models.effects import Effect
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.patterns import Seasons
from plq.models.system import System
from plq.observations.families import POISSON
from plq.observations.flags import Flag, Flags, are_abrupt, are_far, judged
from plq.observations.screening import Screening
from plq.penalties import l2
from plq.smoothing.job import Job
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings
from plq.solver.outcome import Outcome


class Estimated(NamedTuple):
    """A parameter of a user's own model."""

    name: str
    value: float
    error: float
    doubt: str | None


@dataclass(eq=False)
class Estimate:
    """Arrays have a row for each time, in the order of time."""

    job: Job
    noise: Noise
    system: System
    states: Array
    residual: Array  # the solver's: v, then w
    outcome: Outcome
    solved: Problem | None = None
    screening: Screening | None = None  # that of the job as it was given
    parameters: Sequence[Estimated] = ()

    @property
    def series(self) -> Series:
        return self.job.series

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def model(self) -> Model:
        assert self.settings.model is not None
        return self.settings.model

    def released(self) -> "Estimate":
        """Return the estimate without the solver's memory, unless its job needs that."""
        if self.job.keeps_problem or self.solved is None:
            return self
        return Estimate(self.job, self.noise, self.system, self.states, self.residual, self.outcome)

    def problem(self) -> Problem:
        """Return the problem that was solved, or set it up again."""
        problem = self.solved or self.job.problem(self.noise, self.system)
        problem.backend.start_is_checked = True  # by the solve; later weights may be more extreme
        return problem

    @cached_property
    def signal(self) -> Array:
        signal = self.system.without_noise().signal(self.states)
        return self.settings.restrictions.rounded_into(signal) if self.outcome.converged else signal

    @cached_property
    def expected(self) -> Array:
        """The signal and the noise terms: what would be read but for the white noise."""
        return self.signal if self.system.signal_part is None else self.system.signal(self.states)

    @property
    def readings(self) -> Array:
        """The readings on the model's scale. Counts are made Gaussian near the fitted rate."""
        return self.settings.family.readings(self.series.values, self.expected)

    def scores(self) -> Array:
        """Return the readings less the expected, in sigmas; NaN for missing and exact ones."""
        settings = self.settings
        return settings.family.scores(self.series.values, self.expected, self.noise, settings.sigma)

    def misses(self) -> Array:
        """Return the scores by which readings are judged.

        The fit cannot follow readings past a bound, so those that stay there for longer than a
        burst of outliers, and agree with their neighbours, are judged as if they lay on it.
        """
        scores, settings, values = self.scores(), self.settings, self.series.values
        limits = settings.restrictions
        if limits.low is None:
            return scores
        if settings.family == POISSON:  # counts stay in y's units
            limits = limits.untransformed or limits
        is_past = np.abs((clipped := limits.clip(values)) - values) > 0
        for past, is_read in zip(is_past.T, ~np.isnan(values.T), strict=True):
            run = np.cumsum(is_read & ~past)
            past &= np.bincount(run, past)[run] > LONGEST_BURST
        if not is_past.any():
            return scores
        own = settings.family.scores(clipped, self.expected, self.noise, settings.sigma)
        is_held = is_past & (np.abs(own) < np.abs(scores)) & look_at(values).inliers
        return np.where(is_held, own, scores)

    def are_small(self) -> Mask | np.bool_:
        """Mark the readings that are nearer to the expected than `min_outlier`."""
        if (least := self.settings.min_outlier) is None:
            return np.False_
        return self.settings.mapping.distance(self.series.values, self.expected) < least

    @cached_property
    def outliers(self) -> Mask:
        """The readings that are far from the expected, whether or not they counted."""
        penalty = self.settings.measurement
        is_vector = penalty is not None and penalty.dimension is None
        return are_far(self.misses(), is_vector and self.signal.shape[1] > 1)

    @property
    def flags(self) -> Flags:
        """The last verdict on each reading, on the working scale."""
        return judged(self.job.verdict(), self.outliers, self.are_small() | self._are_plausible())

    def _from_inputs(self) -> Array | float:
        """Return what regressors add to the signal. It may leap from one reading to the next."""
        system, terms = self.system, self.model.terms
        total: Array | float = 0.0
        if len(system.H) > 1:
            total = np.einsum(
                "kij,kj->ki", system.H * np.ptp(system.H, axis=0).astype(bool), self.states
            )
        if isinstance(system.pattern, Seasons) and system.coefficients is not None:
            for i in (
                i for i in system.pattern.waves if i < len(terms) and isinstance(terms[i], Effect)
            ):
                total = (
                    total + system.pattern.term_values(i, system.coefficients[:, None])[:, :, 0].T
                )
        return total

    def _are_plausible(self) -> Mask | np.bool_:
        """Under "screen", mark the readings that the settings themselves allow to be far.

        With `reject`, those are the ones that counted or were reached gradually. Without it, they
        are all of counts or of a signal that may leap.
        """
        settings = self.settings
        if settings.faults != SCREEN:
            return np.False_
        if settings.reject is not None:
            rejected = self.job.verdict() == Flag.OUTLIER
            inputs = self._from_inputs()
            return ~are_abrupt(
                self.readings - inputs, self.expected - inputs, self.noise.deviations(), rejected
            )
        return np.bool_(settings.family == POISSON or settings.process != l2())
