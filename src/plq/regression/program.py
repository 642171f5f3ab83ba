"""A general problem as the solver takes it, and the plain method on all of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from plq.arrays import Array, Mask, median
from plq.penalties import Interval
from plq.solver.cholesky import Cholesky
from plq.solver.interfaces import Group
from plq.solver.interior_point import InteriorPoint
from plq.solver.linear.backend import LinearBackend
from plq.solver.linear.design import Design
from plq.solver.linear.factorisations import column_squares, gram
from plq.solver.linear.matrix_free import backend_for
from plq.solver.outcome import Outcome
from plq.solver.stopping import STALLED, Remainder

# The normal equations square the condition number, and the solver's weights add to it.
_WELL_CONDITIONED = 1e-8
_NULL = 1e-14
# Ratios of curvatures: from the first on, rounding may lose the smaller one. The second is safe.
_DROWNING, _HARMLESS = 1e10, 1e4


class ProgramResult(NamedTuple):
    """A program's unknowns and Bᵀu for each of its residuals, with the last back end used."""

    x: Array
    gradient: Array
    outcome: Outcome
    remainder: Callable[[], Remainder]
    backend: LinearBackend


def linear_group(start: int, count: int) -> Group:
    """Add residuals to the objective as they are."""
    return Group((Interval(0, 1.0, 1.0, 0.0, 0.0, 1.0),), start, count)


@dataclass(frozen=True, eq=False)
class Program:
    """The sum of the groups' penalties of J x - offset. The groups lie end to end, in order."""

    design: Design
    offset: Array
    groups: Sequence[Group]

    @cached_property
    def normal(self) -> Array:
        """The lower triangle of AᵀA."""
        return gram(self.design.A)

    @cached_property
    def column_squares(self) -> Array:
        """The diagonal of AᵀA."""
        is_known = "normal" in vars(self)
        return self.normal.diagonal() if is_known else column_squares(self.design.A)

    @cached_property
    def has_independent_columns(self) -> bool:
        """Whether JᵀJ is far from singular."""
        normal = self.normal.copy(order="F")
        normal[np.diag_indices_from(normal)] += column_squares(self.design.E)
        return Cholesky(normal).least_pivot > _WELL_CONDITIONED

    def solve(self, tol: float, max_iter: int) -> ProgramResult:
        """Run the interior point method on every row and column.

        If it stalls where heavy rows drown the others' curvature, it runs again with less weight
        allowed to them. That changes the steps, and neither the problem nor the stopping test.
        """
        result = self._run(tol, max_iter, relief=1.0)
        spent = result.outcome.iterations
        if (
            result.outcome.status == STALLED
            and spent < max_iter
            and (heaviness := self._heaviness()) > _DROWNING
        ):
            again = self._run(tol, max_iter - spent, heaviness / _HARMLESS)
            if (outcome := again.outcome).converged:
                return again._replace(
                    outcome=replace(outcome, iterations=spent + outcome.iterations)
                )
        return result

    def _run(self, tol: float, max_iter: int, relief: float) -> ProgramResult:
        backend = backend_for(self.design, self.offset)
        backend.relief = relief
        method = InteriorPoint(backend, self.groups)
        outcome = method.solve(tol, max_iter)
        return ProgramResult(
            backend.x.copy(), method.gradient().copy(), outcome, method.remainder, backend
        )

    def _heaviness(self) -> float:
        """Return how much more of an unknown's curvature the general rows give than the others."""
        own = column_squares(self.design.E)
        return median(self.column_squares[own > 0] / own[own > 0]) if own.any() else 0.0

    def well_conditioned(self, solve: Callable[["Program"], ProgramResult]) -> ProgramResult:
        """Solve in orthonormal unknowns if the columns of a dense matrix are nearly dependent.

        Where they depend on each other exactly, x has no part that the residuals cannot see.
        """
        A, E = self.design.A, self.design.E
        if not isinstance(A, np.ndarray) or A.shape[1] > A.shape[0] or self.has_independent_columns:
            return solve(self)
        norms = np.sqrt(self.column_squares + column_squares(E))
        J, norms = np.vstack([A, E.toarray()]), np.where(norms > 0, norms, 1.0)
        _, values, right = linalg.svd(np.linalg.qr(J / norms, mode="r"), lapack_driver="gesvd")
        kept = values > _NULL * np.sqrt(len(values)) * values[0]
        basis = right[kept].T / values[kept] / norms[:, None]
        result = solve(replace(self, design=Design(J @ basis, sparse.csr_array((0, kept.sum())))))
        return result._replace(x=basis @ result.x)

    def with_rows(self, kept: Mask) -> "Program":
        """Return the program of some residuals. Only scalar penalties may lose any."""
        A, E, groups, start = self.design.A, self.design.E, [], 0
        ends = [*(group.start for group in self.groups[1:]), len(kept)]
        for group, end in zip(self.groups, ends, strict=True):
            own = kept[group.start : end]
            count = group.count - (own.size - int(np.count_nonzero(own)))
            if count == group.count:
                groups.append(replace(group, start=start))
            elif count:
                importance = (
                    None if group.importance is None else group.importance[own[: group.count]]
                )
                groups.append(replace(group, start=start, count=count, importance=importance))
            start += int(np.count_nonzero(own))
        general, simple = map(np.flatnonzero, np.split(kept, [A.shape[0]]))
        design = replace(
            self.design, A=A if len(general) == A.shape[0] else A[general], E=E[simple]
        )
        return Program(design, self.offset[kept], groups)
