"""Student's t by majorisation: each solve is convex, and none raises the true objective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.penalties import StudentT, l2
from plq.smoothing.parts import Part
from plq.solver.interfaces import Backend, Group
from plq.solver.interior_point import InteriorPoint
from plq.solver.outcome import Outcome
from plq.solver.stopping import ITERATION_LIMIT, LOCAL

# The gradients of two convex solves agree only to about this multiple of the tolerance on the gap.
_GRADIENT_SLACK = 100.0


class _Round(NamedTuple):
    residuals: Array
    outcome: Outcome  # with the true objective
    mismatch: float  # between the gradient that the solve balanced and the true one


class Reweighting:
    """Minimises over a back end whose `heavy` parts are under Student's t, from where it stands."""

    def __init__(self, backend: Backend, heavy: dict[Part, StudentT], others: list[Group]) -> None:
        self._backend, self._heavy, self._others = backend, heavy, others
        self._ends = np.cumsum([np.prod(part.shape) for part in heavy])[:-1]

    def _residuals(self) -> Array:
        return np.concatenate([part.view(self._backend.residual).ravel() for part in self._heavy])

    def _round(self, around: Array, tol: float, max_iter: int) -> _Round:
        """Minimise with the parabolas that touch Student's t at the residuals `around`."""
        pieces = zip(self._heavy.items(), np.split(around, self._ends), strict=True)
        weighted = [(part, t, t._weight(residuals)) for (part, t), residuals in pieces]
        groups = [Group.of(l2(), part.start, part.shape, weights) for part, _, weights in weighted]
        outcome = InteriorPoint(self._backend, groups + self._others).solve(tol, max_iter)
        objective, mismatch = outcome.objective, 0.0
        for part, t, weights in weighted:
            r = part.view(self._backend.residual).ravel()
            objective += float(np.sum(t(r) - weights * r * r / 2))
            mismatch = max(mismatch, np.abs((t._weight(r) - weights) * r).max(initial=0.0))
        return _Round(self._residuals(), replace(outcome, objective=objective), mismatch)

    def solve(self, start: Outcome, tol: float, max_iter: int) -> Outcome:
        """Reweight up to `max_iter` times, until the true gradient is balanced.

        That alone converges linearly, and slowly where a residual hovers near the inflection. Each
        pair of rounds is therefore extrapolated (SQUAREM), which is undone if it did not help.
        """
        trail, iterations, longest = [self._residuals()], start.iterations, 2.0
        fallback: _Round | None = None
        for count in range(max_iter):
            last = self._round(trail[-1], tol, max_iter)
            iterations += last.outcome.iterations
            if fallback and not _is_no_worse(last.outcome, fallback.outcome):
                trail, fallback, longest = [fallback.residuals], None, max(longest / 16, 2.0)
                continue
            if not last.outcome.converged:
                return replace(last.outcome, iterations=iterations)
            if last.mismatch <= _GRADIENT_SLACK * tol:
                return replace(last.outcome, iterations=iterations, status=LOCAL)
            trail, fallback = [*([] if fallback else trail), last.residuals], None
            if len(trail) == 3 and count < max_iter - 2:
                trail, fallback = [_extrapolated(trail, longest)], last
                longest *= 2
        return replace(last.outcome, iterations=iterations, status=ITERATION_LIMIT)


def _is_no_worse(new: Outcome, old: Outcome) -> bool:
    return new.converged and new.objective <= old.objective + 1e-13 * abs(old.objective) + new.gap


def _extrapolated(trail: list[Array], longest: float) -> Array:
    first, second, third = trail
    # A sentinel's residual moves only by rounding, which must not set the length.
    change, bend = (d / (1.0 + np.abs(third)) for d in (second - first, third - 2 * second + first))
    length = np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300), 1.0, longest)
    return first + (2 * length * change + length**2 * bend) * (1.0 + np.abs(third))
