"""The Gauss-Newton iteration: solve the linearised problem, then search along the way to it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plq.arrays import robust_scale
from plq.errors import InfeasibleError, PLQError, UnobservableError
from plq.models.model import Model
from plq.models.nonlinear import UndefinedError
from plq.observations.flags import Flags
from plq.smoothing.estimate import Estimate
from plq.smoothing.gauss_newton.linearisation import Linearisation
from plq.smoothing.gauss_newton.merit import LinePoint, Noises, SearchLine
from plq.smoothing.job import Job
from plq.smoothing.refinement import Refinement
from plq.solver.interior_point import MAX_ITER
from plq.solver.outcome import Outcome
from plq.solver.stopping import ITERATION_LIMIT, LOCAL, STALLED

# The share of the promised decrease that a step must deliver. The customary 1e-4 would let steps
# overshoot back and forth where residuals are large.
_SUFFICIENT = 0.2
_HALVINGS = 30
# Limits on the last step, in the states' units and as multiples of the root of `tol`. The wider
# one holds once steps have stopped shrinking, since the subproblems are no more exact than that.
_SMALL_STEP, _NOISY_STEP = 0.03, 30.0
_ROUNDING = 16 * np.finfo(float).eps
_MOST_LEAPS = 3


class Descent(Refinement):
    """Takes up to `max_steps` steps. `adjust` may change each linear model before it is solved."""

    def __init__(
        self,
        point: Linearisation,
        tol: float,
        max_steps: int,
        adjust: Callable[[Linearisation], Model] | None = None,
        flags: Flags | None = None,
    ) -> None:
        self.point, self._tol, self._max_steps, self._adjust = point, tol, max_steps, adjust
        self._flags = flags
        self._noises: Noises | None = None
        self._price = 1.0  # of a unit of defect
        self._last_step, self._leaps, self._count = np.inf, 0, 0
        self._is_heavy = point.settings.is_heavy

    def first(self) -> Job:
        point, settings = self.point, self.point.settings
        model = point.model if self._adjust is None else self._adjust(point)
        linear = replace(settings, model=model, max_iter=max(settings.max_iter, MAX_ITER))
        return Job(point.series, linear, self._flags)

    def after(self, estimate: Estimate) -> Job | None:
        line, self._count = SearchLine(self.point, self._noises, estimate), self._count + 1
        promised = self._promised(line)
        is_flat = promised <= self._negligible(line, self._tol)
        is_last = self._is_short(line, self._tol) and is_flat
        found = self._search(line, 0.0 if is_flat else promised) or self._leap(line)
        if is_last or found is None:
            status = LOCAL if is_last and estimate.outcome.converged else STALLED
        elif self._count < self._max_steps:
            return self.first()
        else:
            status = ITERATION_LIMIT
        reached, gap = found or line.at(0.0), max(promised, 0.0) + estimate.outcome.gap
        objective = estimate.outcome.objective + line.objective_excess(reached)
        outcome = Outcome(objective, gap, self._count, status)
        self.result = self._result(estimate, line, reached, outcome)
        return None

    def after_error(self, error: PLQError) -> Job | None:
        if not isinstance(error, InfeasibleError | UnobservableError):
            raise error
        raise type(error)(
            f"{error}. This holds for the model as linearised along one path, so another "
            "start may also help"
        ) from None

    def _promised(self, line: SearchLine) -> float:
        """Raise the price of defects until the step descends, and return by how much it does."""
        change = line.predicted_change()
        if self._is_heavy:  # a rise may come from another basin, so its price must not last
            self._price = max(self._price / 2, 1.0)
        if line.defect > self._rounding():
            self._price = max(self._price, 2 * change / line.defect)
        return self._price * line.defect - change

    def _rounding(self) -> float:
        """Return the total defect that rounding alone may leave."""
        return float(_ROUNDING * np.abs(self.point.path.states / self.point.units).sum())

    def _scale(self, line: SearchLine) -> float:
        """Return the size of an ordinary residual. The stated noise may be far from it."""
        spread = np.ptp(self.point.path.signal, axis=0) / self.point.deviations
        return max(robust_scale(line.end.measurement.ravel()), min(spread.max(), 1.0)) or 1.0

    def _negligible(self, line: SearchLine, tol: float) -> float:
        count, scale = sum(noise.size for noise in line.end), self._scale(line)
        return tol * count * scale**2 + (self._price + scale) * self._rounding()

    def _is_short(self, line: SearchLine, tol: float) -> bool:
        excess = np.abs(line.step) - _ROUNDING * np.abs(self.point.path.states).max(axis=0)
        step = float((excess / self.point.units).max()) / (self._scale(line) * tol**0.5)
        is_shrinking, self._last_step = step < self._last_step, step
        return step <= (_SMALL_STEP if is_shrinking else _NOISY_STEP)

    def _search(self, line: SearchLine, promised: float) -> LinePoint | None:
        """Halve the step until the merit falls enough. With no promise to test, take it all."""
        for share in 0.5 ** np.arange(_HALVINGS if promised >= 0 else 0):
            try:
                point = line.at(share)
                gain = self._price * (line.defect - point.defect) - point.change
                if not promised or gain >= _SUFFICIENT * share * promised:
                    self.point, self._noises = self.point.moved(point.path), point.noises
                    return point
            except UndefinedError:
                continue
        return None

    def _leap(self, line: SearchLine) -> LinePoint | None:
        """Follow a subproblem that is not convex into another basin, a few times at most."""
        self._leaps += 1
        return self._search(line, 0.0) if self._is_heavy and self._leaps <= _MOST_LEAPS else None

    def _result(
        self, target: Estimate, line: SearchLine, reached: LinePoint, outcome: Outcome
    ) -> Estimate:
        """Put the point in place of the subproblem's solution, with the model linearised there."""
        point, residual = self.point, target.residual.copy()
        for name, part in line.parts.items():
            part.view(residual)[:] = getattr(reached.noises, name).T
        system = point.model.discretise(point.series.timeline, point.series.values.shape[1])
        job = replace(target.job, settings=point.settings)
        return Estimate(job, target.noise, system, point.path.states, residual, outcome)
