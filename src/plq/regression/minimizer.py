"""The entry point for general problems."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from plq.arrays import Array, as_count, as_finite, as_positive
from plq.errors import InfeasibleError, InputError, UnboundedError
from plq.limits import LinearLimits, as_bounds, as_linear_limits
from plq.regression.assembly import Assembly
from plq.regression.program import Program
from plq.regression.terms import Term, count_unknowns
from plq.regression.working_sets.choice import solve
from plq.solver.diagnosis import may_be_unbounded, recession, violated_residual
from plq.solver.interfaces import Group
from plq.solver.interior_point import MAX_ITER, TOL, InteriorPoint
from plq.solver.linear.backend import LinearBackend
from plq.solver.linear.design import Design
from plq.solver.linear.matrix_free import backend_for
from plq.solver.outcome import Outcome, Reported, warn_unless_converged
from plq.solver.stopping import STALLED

# In units of the steepest slope that the terms could have along a direction.
_CLEAR_DESCENT = 1e-7


class Solution(Reported):
    """What `minimize` returns.

    Attributes
    ----------
    x : ndarray, shape (n,)
    duals : tuple of ndarray
        For each term, its gradient with respect to ``matrix @ x - offset``. Then, if they were
        given, the multipliers of the bounds and those of all the constraints' rows, which are
        positive at an upper limit. Each times its matrix, and `linear`, sum to zero.
    objective, gap, iterations, status, converged
        The solver's report on the whole problem. After working sets, `iterations` is that of
        the last one.
    """

    def __init__(self, x: Array, duals: tuple[Array, ...], outcome: Outcome) -> None:
        super().__init__(outcome)
        self.x, self.duals = x, duals

    def __repr__(self) -> str:
        return (
            f"Solution of {len(self.x):,} unknowns: {self.status} after {self.iterations} "
            f"iterations, objective {self.objective:.10g}"
        )


def minimize(
    terms: Term | Iterable[Term],
    *,
    linear: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Solution:
    """Minimise the sum of the terms and `linear` @ x.

    Parameters
    ----------
    terms : Term or list of Term
    linear : array_like, shape (n,), optional
    bounds : (low, high) or scipy.optimize.Bounds, optional
        Each end is None, a number or an array of shape (n,).
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Equal ends make an equality.
    tol : float
        The gap per residual, in whitened units, that counts as converged.
    max_iter : int

    Returns
    -------
    Solution
        One minimiser, where there are many.

    Raises
    ------
    InfeasibleError, UnboundedError

    Warns
    -----
    ConvergenceWarning
        If the result is only the best iterate.
    """
    tol, max_iter = as_positive(tol, "tol"), as_count(max_iter, "max_iter")
    listed = _as_terms(terms)
    slope = None if linear is None else as_finite(linear, "linear")
    ends, rows = None if bounds is None else as_bounds(bounds), as_linear_limits(constraints)
    size = _size(listed, slope, ends, rows)
    limits = {} if ends is None else {"bounds": _box(*ends, size)}
    limits |= {} if rows is None else {"constraints": rows}
    slope = None if slope is None else np.array(np.broadcast_to(slope, size))
    assembly = Assembly(listed, slope, list(limits.values()), size)
    result = solve(Program(assembly.design, assembly.offset, assembly.groups), tol, max_iter)
    outcome = result.outcome
    if outcome.status == STALLED or (not outcome.converged and max_iter >= MAX_ITER):
        _raise_if_infeasible(assembly, result.backend, list(limits))
        _raise_if_unbounded(assembly, slope)
    warn_unless_converged(outcome, stacklevel=2)
    return Solution(result.x, assembly.duals(result.gradient), outcome)


def _as_terms(terms: Any) -> list[Term]:
    listed = list(terms) if isinstance(terms, Iterable) else [terms]
    for position, term in enumerate(listed):
        if not isinstance(term, Term):
            raise InputError(f"terms[{position}] must be a plq.Term, got {type(term).__name__}")
    return listed


def _size(
    terms: list[Term],
    slope: Array | None,
    ends: tuple[Array, ...] | None,
    rows: LinearLimits | None,
) -> int:
    """Return the number of unknowns, on which all the arguments must agree."""
    sizes = {
        f"terms[{i}]": size
        for i, term in enumerate(terms)
        if (size := count_unknowns(term)) is not None
    }
    vectors = [("linear", slope), *zip(("bounds[0]", "bounds[1]"), ends or (), strict=False)]
    for name, vector in vectors:
        if vector is not None and vector.ndim > 1:
            raise InputError(f"{name} must be a number or a vector, got shape {vector.shape}")
        sizes |= {name: len(vector)} if vector is not None and vector.ndim else {}
    sizes |= {} if rows is None else {"constraints": rows.A.shape[1]}
    if not any(sizes.values()):
        raise InputError("nothing tells the number of unknowns; give a term a matrix or an offset")
    (first, size), *others = sizes.items()
    for name, other in others:
        if other != size:
            raise InputError(f"{name} has {other} unknowns, but {first} has {size}")
    return size


def _box(low: Array, high: Array, size: int) -> LinearLimits:
    identity = sparse.eye_array(size, format="csr")
    return LinearLimits(identity, np.broadcast_to(low, size), np.broadcast_to(high, size))


def _raise_if_infeasible(assembly: Assembly, backend: LinearBackend, names: list[str]) -> None:
    position = violated_residual(backend, assembly.groups)
    if position is None:
        return
    limit = assembly.limit_at(position)
    culprit = "a penalty's domain" if limit is None else f"row {limit[1]} of {names[limit[0]]}"
    raise InfeasibleError(
        f"the problem is infeasible: {culprit} and the other limits are contradictory; "
        "loosen one of them"
    )


def _box_sides(assembly: Assembly, slope: Array | None) -> Array:
    """Leave room for an unknown that only `linear` prices to show its descent, however faint."""
    sides = assembly.column_unit.copy()
    if slope is not None:
        priced = ~assembly.is_penalised & (slope != 0)
        sides[priced] = np.maximum(sides[priced], 1 / np.abs(slope[priced]))
    return sides


def _raise_if_unbounded(assembly: Assembly, slope: Array | None) -> None:
    """Look in a box for a direction along which the objective falls for ever."""
    if not may_be_unbounded(assembly.groups):
        return
    (A, E), size = (assembly.design.A, assembly.design.E), len(assembly.column_unit)
    sides = _box_sides(assembly, slope)
    box = sparse.diags_array(1 / sides)
    design, count = Design(A, sparse.vstack([E, box, -box], format="csr")), len(assembly.offset)
    backend = backend_for(design, np.concatenate([np.zeros(count), np.ones(2 * size)]))
    groups = [*map(recession, assembly.groups), Group.at_most_zero(count, 2 * size)]
    outcome = InteriorPoint(backend, groups).solve(tol=1e-7)
    steepest = float(abs(E @ sides).max(initial=0.0))
    descent = 10 * outcome.gap + _CLEAR_DESCENT * min(steepest or 1.0, 1.0)
    reach = np.abs(backend.x / sides)
    # A true direction runs to the edge of the box. A steep slope also gains from rounding errors.
    if outcome.converged and outcome.objective < -descent and reach.max() > 0.8:
        unknown = int(reach.argmax())
        raise UnboundedError(
            f"the problem is unbounded: the objective falls for ever in a direction that moves "
            f"x[{unknown}]; add bounds, constraints or a penalty that outgrows `linear`"
        )
