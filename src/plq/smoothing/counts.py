"""`measurement="poisson"`: Newton's method on the log rate, each step a weighted smooth."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array
from plq.data.counts import LEAST_LOG_RATE, poisson_deviances, rough_log_rate, working_values
from plq.errors import InputError
from plq.observations.families import GAUSSIAN
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement
from plq.solver.stopping import ITERATION_LIMIT

#: The exponential outgrows its parabola, so a step overshoots only upwards. It may rise this far.
_LONGEST_RISE = 2.0
#: Likewise a step falls by 1 at most where the rate is far too high. It may be stretched this far.
_LONGEST_FALL = 3.0


def _usable(log_rate: Array) -> Array:
    return np.clip(log_rate, LEAST_LOG_RATE, 300.0)


class Counting(Refinement):
    """Stops when a whole step would gain less than the tolerance. The problem is convex."""

    def __init__(self, job: Job, guess: Array | None = None) -> None:
        """`guess` is a log rate near the result."""
        assert job.settings.sigma is not None
        if not (job.settings.sigma > 0).all():
            raise InputError("under measurement 'poisson', sigma must be above 0; 1 is Poisson's")
        self._job, self._sigma, self._counts = job, job.settings.sigma, job.used.values
        self._log_rate = rough_log_rate(self._counts) if guess is None else _usable(guess)
        self._rounds = self._iterations = 0

    def first(self) -> Job:
        job, log_rate = self._job, self._log_rate
        sigma = self._sigma * np.exp(-log_rate / 2)
        return replace(
            job,
            series=replace(job.series, values=working_values(job.series.values, log_rate)),
            settings=replace(job.settings, sigma=sigma, family=GAUSSIAN),
        )

    def after(self, estimate: Estimate) -> Job | None:
        self._rounds += 1
        self._iterations += estimate.outcome.iterations
        seen, settings = ~np.isnan(self._counts), self._job.settings
        log_rate, sigma = estimate.expected, estimate.noise.deviations()
        reached = _usable(log_rate)
        rate, move = np.exp(reached), reached - self._log_rate
        # The parabolas' slopes at the solution miss the true ones by this, in deviations.
        miss = (np.expm1(move) - move) * np.exp(self._log_rate / 2) / self._sigma
        is_settled = np.abs(miss[seen]).max(initial=0.0) <= settings.tol
        if estimate.outcome.converged and not is_settled and self._rounds < settings.max_iter:
            # The parabola's slope at `move` is the exponential's at log(1 + move).
            fall = np.log1p(np.maximum(move, np.expm1(-_LONGEST_FALL)))
            step = np.minimum(move, np.where((self._counts == 0) & (move < 0), fall, _LONGEST_RISE))
            self._log_rate = _usable(self._log_rate + step)
            return self.first()
        squares = ((estimate.series.values - log_rate) / sigma) ** 2
        excess = (poisson_deviances(self._counts, rate) / self._sigma**2 - squares)[seen].sum() / 2
        outcome = estimate.outcome
        outcome = replace(
            outcome, objective=outcome.objective + excess, iterations=self._iterations
        )
        if outcome.converged and not is_settled:
            outcome = replace(outcome, status=ITERATION_LIMIT)
        self.result = replace(estimate, job=self._job, outcome=outcome)
        return None
