"""When to stop, when to start afresh, and what to call the result."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from plq.arrays import Array
from plq.solver.atoms.base import Errors
from plq.solver.atoms.collection import Atoms
from plq.solver.interfaces import Backend

CONVERGED, ITERATION_LIMIT, STALLED = "converged", "iteration limit", "stalled"
#: For a problem that is not convex: the optimality conditions hold, but better points may exist.
LOCAL = "local minimum"

# Iterations that may pass without the errors halving. Newton steps without a barrier either
# converge quickly or not at all, and the barrier is there to take over.
_PATIENCE, _PATIENCE_WITHOUT_BARRIER = 15, 4
# Near a kink the error in x is the square root of the gap, so the method goes this far beyond the
# tolerance as long as its steps are good. That costs one or two of them.
_POLISH = 1e-4
# A loss that vanishes cannot set the scale, so a share of the starting loss does. The second share
# is for an iterate that cannot be bettered.
_LEAST_SHARE, _LEAST_SHARE_AT_LAST = 1e-6, 1e-3
# Where ordinary residuals are huge, rounding leaves a gap of about this share of `tol` times them.
_ROUNDING_SHARE = 1e-3
# A gradient carries rounding errors of 1e-13 of itself, which the decrement squares. After a
# stall they may be a hundred times larger.
_SQUARED_ROUNDING, _MOST_SQUARED_ROUNDING = 1e-26, 1e-22
# The pace is a running mean of the share of the gap that a step removes.
_FIRST_PACE, _SLOW_PACE = 0.2, 0.03
_WIDENING, _MOST_RECENTRINGS = 1e3, 6


@dataclass
class _Iterate:
    x: Array
    residual: Array
    errors: Errors


class Remainder(NamedTuple):
    """What separates an iterate from the optimum. It bounds the same in any independent part."""

    gap: float
    mismatch: float
    decrement: float

    def is_within(self, tol: float, loss: float, count: int) -> bool:
        """Apply the stopping test to a part that has this loss over so many residuals."""
        unit = min(abs(loss) / count, 1.0)
        is_near = max(self.gap, self.decrement) <= tol * unit * count
        return is_near and self.mismatch <= tol * unit**0.5


class Progress:
    """Judges the iterates of one run.

    An iterate is optimal when three things hold: the gap per residual is below `tol`, in whitened
    units or in those of a residual's mean loss where that is smaller; the conditions on u hold to
    `tol`; and the gradient Bᵀu promises no decrease beyond that gap. The test is never relative to
    the whole objective, which a single wild reading can make as large as it likes.
    """

    def __init__(
        self, atoms: Atoms, backend: Backend, tol: float, first_size: float, least_unit: float = 0.0
    ) -> None:
        self._atoms, self._backend, self._tol = atoms, backend, tol
        self._count = backend.residual.size
        self._least_unit = max(_LEAST_SHARE * first_size, least_unit)
        self._least_unit_at_last = max(_LEAST_SHARE_AT_LAST * first_size, least_unit)
        self._records = 0
        self._patience = _PATIENCE_WITHOUT_BARRIER if atoms.forgoes_barrier else _PATIENCE
        self._milestone, self._idle = math.inf, 0
        self._pace, self._recentrings = _FIRST_PACE, 0
        self._best: _Iterate | None = None
        self.errors = Errors()
        self.objective = math.nan

    def _merit(self, errors: Errors) -> float:
        return errors.gap / self._count + errors.mismatch

    def record(self, errors: Errors) -> None:
        """Take note of a new iterate."""
        self.errors, merit = errors, self._merit(errors)
        self._records += 1
        halved = merit < self._milestone / 2
        self._milestone, self._idle = (merit, 0) if halved else (self._milestone, self._idle + 1)

    def is_polished(self) -> bool:
        """Say whether the iterate is optimal, with a gap that no further step need shrink."""
        # Where least squares nearly interpolates, its first solve loses digits between the
        # readings at a cost that only the vanishing loss itself shows. A second one restores them.
        is_first_solve = self._records == 1 and not self._atoms.barriers
        return self._meets(_POLISH, least=0.0 if is_first_solve else self._least_unit, most=1.0)

    def unit(self) -> float:
        """Return the unit in which `is_polished` would measure the present iterate's gap."""
        return min(max(abs(self._atoms.loss()) / self._count, self._least_unit), 1.0)

    def may_settle(self, next_gap: float) -> bool:
        """Say whether the gap is within the tolerance, and the next step would hardly shrink it."""
        gap = self.errors.gap
        return 0 < gap <= self._tol * self._count and not next_gap < gap / 2

    def is_optimal(self) -> bool:
        """Say whether the iterate is optimal, when no better one is to be had."""
        rounding = _ROUNDING_SHARE * self._atoms.typical_size() if self.is_stalled else 0.0
        return self._meets(polish=1.0, least=self._least_unit_at_last, most=max(rounding, 1.0))

    def _meets(self, polish: float, least: float, most: float) -> bool:
        """Test the iterate in units of a residual's mean loss, kept between `least` and `most`."""
        (gap, mismatch), tol = self.errors, self._tol
        if not (gap <= polish * tol * most * self._count and mismatch <= tol * most):
            return False
        self.objective = self._atoms.loss()
        unit = min(max(abs(self.objective) / self._count, least), most)
        allowed = tol * unit * self._count
        if gap > polish * allowed or mismatch > tol * max(unit, unit**0.5):
            return False
        if not self._atoms.barriers:  # an exact solve is one step away
            allowed = min(polish * allowed, tol * unit)
        elif unit > 1:  # rounding excuses a wide gap, but not any force
            rounding = _MOST_SQUARED_ROUNDING * self._atoms.quadratic_loss()
            allowed = min(allowed, max(tol * self._count, gap, rounding))
        return math.isfinite(self.objective) and self._is_stationary(allowed)

    def _is_stationary(self, allowed: float) -> bool:
        self._atoms.write_gradient()
        allowed = max(allowed, _SQUARED_ROUNDING * self._atoms.quadratic_loss())
        return self._backend.promises_at_most(self._atoms.model.gradient, allowed)

    @property
    def is_stalled(self) -> bool:
        return self._idle >= self._patience

    def is_jammed(self, length: float, next_gap: float) -> bool:
        """Say whether steps have become so poor that the dual variables had better start afresh."""
        gap = self.errors.gap
        if not self._atoms.barriers:
            return False
        if not next_gap < gap:
            self._keep_if_best()
        # A long step that leaves the gap as it was has gone into feasibility.
        gain = max(1.0 - next_gap / (gap or math.nan), length if length > 0.3 else 0.0)
        self._pace = 0.5 * (self._pace + gain)
        is_poor = self._pace < _SLOW_PACE or not next_gap <= 10 * gap
        return is_poor and self._recentrings < _MOST_RECENTRINGS

    def wider_gap(self) -> float:
        """Return the gap at which to start afresh, where the central path bends less."""
        self._keep_if_best()
        self._recentrings += 1
        self._milestone, self._pace = math.inf, _FIRST_PACE
        return _WIDENING * self.errors.gap

    def _keep_if_best(self) -> None:
        """Copy the present iterate, unless a better one is kept."""
        if self._best is None or self._merit(self.errors) < self._merit(self._best.errors):
            self._best = _Iterate(
                self._backend.x.copy(), self._backend.residual.copy(), self.errors
            )

    def fall_back(self) -> None:
        """Return to the best iterate."""
        best = self._best
        if best is not None and not self._merit(self.errors) <= self._merit(best.errors):
            self._backend.x[:], self._backend.residual[:] = best.x, best.residual
            self.errors = best.errors
        self.objective = self._atoms.loss()
