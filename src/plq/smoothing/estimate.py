"""The solution for some columns that were smoothed together, and what follows from it."""

from dataclasses import dataclass

from plq.arrays import Array, Mask
from plq.data.cached import cached_property
from plq.data.series import Series
from plq.models.model import Model
from plq.models.noise import Noise
from plq.models.system import System
from plq.observations.flags import Flags, are_far, with_outliers
from plq.smoothing.job import Job
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings
from plq.solver.outcome import Outcome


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
        return self.settings.family.readings(self.series.values, self.expected)

    def scores(self) -> Array:
        """Return the readings less the expected, in sigmas; NaN for missing and exact ones."""
        settings = self.settings
        return settings.family.scores(self.series.values, self.expected, self.noise, settings.sigma)

    @cached_property
    def outliers(self) -> Mask:
        """The readings that are far from the expected, whether or not they counted."""
        penalty = self.settings.measurement
        is_vector = penalty is not None and penalty.dimension is None
        return are_far(self.scores(), is_vector and self.signal.shape[1] > 1)

    @property
    def flags(self) -> Flags:
        """The last verdict on each reading, on the working scale."""
        return with_outliers(self.job.verdict(), self.outliers)
