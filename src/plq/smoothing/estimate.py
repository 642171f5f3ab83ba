"""The solution for some columns that were smoothed together, and what follows from it."""

from dataclasses import dataclass

import numpy as np

from plq.arrays import Array, Mask, robust_scale
from plq.data.cached import cached_property
from plq.data.counts import LEAST_LOG_RATE, count_scores, working_values
from plq.data.series import Series
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.system import System
from plq.smoothing.job import Job
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings
from plq.solver.outcome import Outcome

#: Gaussian noise exceeds this many standard deviations once in 2,000 readings.
OUTLIER_LEVEL = 3.5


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
        values = self.series.values
        return working_values(values, self._log_rate) if self.settings.is_poisson else values

    @property
    def _log_rate(self) -> Array:
        return np.maximum(self.expected, LEAST_LOG_RATE)

    def scores(self) -> Array:
        """Return the readings less the expected, in sigmas; NaN for missing and exact ones."""
        values, settings = self.series.values, self.settings
        if settings.is_poisson:
            assert settings.sigma is not None
            return count_scores(values, np.exp(self._log_rate), settings.sigma)
        sigma = self.noise.deviations()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(sigma > 0, (values - self.expected) / sigma, np.nan)

    @cached_property
    def outliers(self) -> Mask:
        """Readings far from the expected, by the stated noise and by the other residuals alike."""
        scores = self.scores()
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
