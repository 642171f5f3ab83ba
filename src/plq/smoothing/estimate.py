"""The solution for some columns that were smoothed together, and what follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plq.arrays import Array, Mask, robust_scale
from plq.errors import InputError, UnobservableError
from plq.models.system import System
from plq.smoothing.pilot import look_at
from plq.smoothing.problem import Problem
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.whitening import Noise
from plq.solver.outcome import Outcome

#: Gaussian noise exceeds this many standard deviations once in 2,000 readings.
OUTLIER_LEVEL = 3.5
_REJECTION_ROUNDS = 6


@dataclass(eq=False)
class Estimate:
    """Arrays have a row for each time, in the order of time. The solver's memory is not kept."""

    series: Series
    settings: Settings
    noise: Noise
    system: System
    states: Array
    residual: Array  # the solver's: v, then w
    outcome: Outcome
    used: Series  # without the rejected readings

    @classmethod
    def of(cls, series: Series, settings: Settings) -> "Estimate":
        """Smooth a series under settings that leave nothing to choose."""
        noise = settings.noise(series)
        assert noise is not None
        if settings.reject is None:
            return cls._solved(series, settings, noise, series)
        return cls._with_rejection(series, settings, noise, settings.reject)

    @classmethod
    def _solved(cls, series: Series, settings: Settings, noise: Noise, used: Series) -> "Estimate":
        problem = Problem(used, settings, noise)
        outcome = problem.solve()
        states, residual = problem.states(), problem.backend.residual
        return cls(series, settings, noise, problem.system, states, residual, outcome, used)

    @classmethod
    def _with_rejection(
        cls, series: Series, settings: Settings, noise: Noise, level: float
    ) -> "Estimate":
        """Refit without the far readings, starting with those far from a running median."""
        sigma = noise.deviations()
        limit = np.where(sigma > 0, level * sigma, np.inf)
        kept, estimate = look_at(series.values).trusted | (sigma == 0), None
        for _ in range(_REJECTION_ROUNDS):
            used = replace(series, values=np.where(kept, series.values, np.nan))
            try:
                estimate = cls._solved(series, settings, noise, used)
            except (InputError, UnobservableError):  # too few readings are left
                return estimate or cls._solved(series, settings, noise, series)
            distance = np.abs(series.values - estimate.signal)
            # Readings at the very limit would go in and out for many rounds, to no effect.
            near = distance <= limit * np.where(kept, 1.1, 0.9)
            if np.array_equal(near, kept) or not estimate.outcome.converged:
                break
            kept = near
        assert estimate is not None
        return estimate

    def problem(self) -> Problem:
        """Set the problem up again."""
        problem = Problem(self.used, self.settings, self.noise, self.system)
        problem.backend.start_is_checked = True  # by the solve; later weights may be more extreme
        return problem

    @cached_property
    def signal(self) -> Array:
        signal = self.system.signal(self.states)
        return self.settings.restrictions.rounded_into(signal) if self.outcome.converged else signal

    @cached_property
    def outliers(self) -> Mask:
        """Readings far from the signal, by the stated noise and by the other residuals alike."""
        sigma = self.noise.deviations()
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(sigma > 0, (self.series.values - self.signal) / sigma, np.nan)
        for column in scores.T:
            column /= max(robust_scale(column[~np.isnan(column)]), 1.0)
        far = np.abs(scores) > OUTLIER_LEVEL
        if self._judges_whole_vectors():
            far |= np.sqrt(np.nansum(scores**2, axis=1, keepdims=True)) > _far_length(far.shape[1])
            far = far.any(axis=1, keepdims=True) & ~np.isnan(scores)
        return far

    def _judges_whole_vectors(self) -> bool:
        penalty = self.settings.measurement
        return penalty is not None and penalty.dimension is None and self.signal.shape[1] > 1


def _far_length(size: int) -> float:
    """Return the length that a Gaussian vector exceeds as seldom as a number does OUTLIER_LEVEL."""
    from scipy.special import chdtrc, chdtri

    return float(chdtri(size, chdtrc(1, OUTLIER_LEVEL**2)) ** 0.5)
