"""Working columns: unknowns are held at zero where their own penalties have a kink.

The rows with one entry give each unknown an interval of slopes at zero. Zero is optimal for it as
long as the pull of the other rows, -Aᵀ Bᵀu, stays in that interval.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from plq.arrays import Array, Mask
from plq.regression.program import Program, ProgramResult
from plq.regression.working_sets.certificate import MOST_STEPS, certified, with_held
from plq.regression.working_sets.costs import step_cost
from plq.regression.working_sets.pieces import importance, intervals, maximisers, value
from plq.solver.linear.design import product

# A set this small costs little more than Python's share of a step.
_LEAST_ADDED = 60
# A column this near to being pulled away, as a cosine, is in the set, so that no minimiser is
# ruled out where there are many, as for equal columns.
_TIE = 1e-6
# The fewest solves that working columns take: to find a pull, to follow it, and to confirm.
_FEWEST_ROUNDS = 4


class _Kinks:
    """The slopes that the rows with one entry allow at x = 0, row by row and column by column."""

    def __init__(self, program: Program) -> None:
        self._program, self._first = program, program.design.A.shape[0]
        E = program.design.E.tocoo()
        self._rows, self._columns, self._entries = (a[E.data != 0] for a in (*E.coords, E.data))
        self._least, self._most = (ends[self._rows] for ends in self._row_slopes())
        ends = self._entries * self._least, self._entries * self._most
        self._own_low, self._own_high = np.minimum(*ends), np.maximum(*ends)
        self.low, self.high = self._by_column(self._own_low), self._by_column(self._own_high)
        self.can_hold = self.low < self.high  # a constraint that zero breaks makes both infinite

    def _by_column(self, values: Any) -> Array:
        return np.bincount(self._columns, values, self._program.design.E.shape[1]).astype(float)

    def _simple_groups(self) -> Any:
        """Yield each group of rows with one entry, its place among them, and its residuals."""
        for group in self._program.groups:
            if group.start >= self._first and (atoms := intervals(group)):
                where = slice(group.start - self._first, group.start - self._first + group.count)
                yield group, atoms, where, -self._program.offset[group.component(0)]

    def _row_slopes(self) -> Array:
        """Return each row's least and greatest slope, or NaN if its penalty does not tell them."""
        slopes = np.full((2, self._program.design.E.shape[0]), np.nan)
        for group, atoms, where, residual in self._simple_groups():
            ends = (np.sort(a.B * np.array(maximisers(a, residual)), axis=0) for a in atoms)
            slopes[:, where] = sum(ends) * importance(group)
        return slopes

    def kept_rows(self, working: Mask) -> Mask:
        """Mark the residuals that no held unknown fixes."""
        kept = np.ones(len(self._program.offset), dtype=bool)
        kept[self._first + self._rows] = working[self._columns]
        return kept

    def held_loss(self, kept: Mask) -> float:
        """Return the sum of the penalties of the other residuals."""
        total = 0.0
        for group, atoms, _, residual in self._simple_groups():
            held = ~kept[group.component(0)]
            total += sum(importance(group)[held] @ value(a, residual[held]) for a in atoms)
        return float(total)

    def gradient(self, pull: Array) -> Array:
        """Return a slope for each residual of one entry, such that they balance the pull."""
        low, high, columns = self._own_low, self._own_high, self._columns
        base = np.clip(0.0, low, high)
        left = (pull - self._by_column(base))[columns]
        room = np.where(left > 0, high - base, base - low)
        room = np.minimum(room, np.abs(left))  # which makes a constraint's room finite
        total = self._by_column(room)[columns]
        share = np.divide(left, total, out=np.zeros_like(left), where=total > 0)
        slopes = np.zeros(len(self._program.offset))
        own = (base + share * room) / self._entries
        slopes[self._first + self._rows] = np.clip(own, self._least, self._most)
        return slopes


def on_working_columns(
    program: Program, solve: Callable[[Program, int], ProgramResult], tol: float, max_iter: int
) -> ProgramResult | None:
    """Return a certified result, or None once the whole program would be no dearer."""
    A = program.design.A
    if not program.design.E.nnz or A.shape[1] < _FEWEST_ROUNDS * _LEAST_ADDED:
        return None
    smallest = _with_columns(program, np.arange(A.shape[1]) < _LEAST_ADDED)
    if _FEWEST_ROUNDS * step_cost(smallest) > (budget := step_cost(program)):
        return None
    with np.errstate(invalid="ignore"):  # infinite slopes make NaN, which is never held
        kinks = _Kinks(program)
    working, rounds_ahead = _first_columns(program, kinks), _FEWEST_ROUNDS - 1
    while not working.all():
        kept = kinks.kept_rows(working)
        part = _with_columns(program.with_rows(kept), working)
        if rounds_ahead * (cost := step_cost(part)) > budget:
            return None
        budget -= cost
        result = solve(part, min(max_iter, MOST_STEPS))
        if not result.outcome.converged:
            return None
        pull, slack = _slack(program, kinks, result.gradient[: A.shape[0]])
        pulled = int(np.count_nonzero((slack <= _TIE) & ~working))
        if not pulled:
            return certified(program, _extended(result, kinks, working, kept, pull), tol)
        working, rounds_ahead = _next_columns(working, slack, pulled)
    return None


def _first_columns(program: Program, kinks: _Kinks) -> Mask:
    """Take what cannot be held, and for each constraint the columns that move it most each way."""
    working, A = ~kinks.can_hold, program.design.A
    for group in program.groups:
        if group.constraint and group.count and group.start < A.shape[0]:
            rows = A[group.component(0)]
            working[rows.argmax(axis=1)] = working[rows.argmin(axis=1)] = True
    working[np.argmax(program.column_squares)] = True  # so that there is one
    return working


def _with_columns(program: Program, working: Mask) -> Program:
    A, E, columns = program.design.A, program.design.E, np.flatnonzero(working)
    is_by_rows = not sparse.issparse(A) and A.flags.c_contiguous
    own = A.take(columns, axis=1) if is_by_rows else A[:, columns]
    return replace(program, design=replace(program.design, A=own, E=E[:, columns]))


def _slack(program: Program, kinks: _Kinks, gradient: Array) -> tuple[Array, Array]:
    """Return the pull on each unknown, and how far inside its interval that is, as a cosine."""
    pull = -product(program.design.A.T, gradient)
    inside = np.where(kinks.can_hold, np.minimum(kinks.high - pull, pull - kinks.low), 0.0)
    most = np.sqrt(program.column_squares * (gradient @ gradient))
    return pull, np.divide(inside, most, out=np.sign(inside), where=most > 0)


def _next_columns(working: Mask, slack: Array, pulled: int) -> tuple[Mask, int]:
    """Keep the columns in use, add those of least slack, and guess how many solves are left."""
    used = working & (slack <= _TIE)
    count = int(np.count_nonzero(used))
    added = max(_LEAST_ADDED, min(count, 2 * pulled + count // 8))
    others = np.flatnonzero(~used)
    used[others[np.argsort(slack[others], kind="stable")[:added]]] = True
    return used, 1 if 10 * pulled < count else 2 if pulled < count else 3


def _extended(
    part: ProgramResult, kinks: _Kinks, working: Mask, kept: Mask, pull: Array
) -> ProgramResult:
    """Fill in the held unknowns and the multipliers of their rows."""
    with np.errstate(invalid="ignore"):
        x, gradient = np.zeros(len(working)), kinks.gradient(pull)
    x[working], gradient[kept] = part.x, part.gradient
    return with_held(part, kinks.held_loss(kept))._replace(x=x, gradient=gradient)
