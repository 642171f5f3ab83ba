"""What a solve reports."""

import warnings
from dataclasses import dataclass

from plq.errors import ConvergenceWarning
from plq.solver.stopping import CONVERGED, ITERATION_LIMIT, LOCAL

FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """The solver's fields of a result."""

    objective: float
    gap: float
    iterations: int
    status: str

    @property
    def converged(self) -> bool:
        """Whether the gap and the residuals of the optimality conditions all met the tolerance."""
        return self.status in (CONVERGED, LOCAL)


def warn_unless_converged(outcome: Outcome, stacklevel: int) -> None:
    """Tell the user that a result is only the best iterate, and what to change."""
    if outcome.converged:
        return
    remedy = (
        "Raise max_iter."
        if outcome.status == ITERATION_LIMIT
        else "The problem may be too badly scaled for this tolerance: rescale it or raise tol."
    )
    warnings.warn(
        f"not converged ({outcome.status}) after {outcome.iterations} iterations, with a gap of "
        f"{outcome.gap:.3g}; the result is the best iterate. {remedy}",
        ConvergenceWarning,
        stacklevel=stacklevel + 1,
    )


def combined(outcomes: list[Outcome]) -> Outcome:
    """Report independent problems as one."""
    if len(outcomes) == 1:
        return outcomes[0]
    return Outcome(
        objective=sum(outcome.objective for outcome in outcomes),
        gap=sum(outcome.gap for outcome in outcomes),
        iterations=max(outcome.iterations for outcome in outcomes),
        status=min(outcomes, key=lambda o: (o.converged, o.status == CONVERGED)).status,
    )


class Reported:
    """A result that carries the solver's fields."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def objective(self) -> float:
        """The sum of the penalties at the result."""
        return self._outcome.objective

    @property
    def gap(self) -> float:
        """The duality gap: how far the objective may lie above its minimum."""
        return self._outcome.gap

    @property
    def iterations(self) -> int:
        """The number of Newton steps on the whole problem."""
        return self._outcome.iterations

    @property
    def status(self) -> str:
        """One of "converged", "local minimum", "iteration limit", "stalled" and "failed"."""
        return self._outcome.status

    @property
    def converged(self) -> bool:
        """Whether the gap and the residuals of the optimality conditions all met the tolerance."""
        return self._outcome.converged
