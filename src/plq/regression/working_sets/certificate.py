"""The stopping test on the whole program, for an answer that was found on a part of it."""

from dataclasses import replace

import numpy as np

from plq.regression.program import Program, ProgramResult
from plq.solver.linear.backend import inverse_squares
from plq.solver.linear.factorisations import column_squares

#: A working set that takes more steps than this is likely to be infeasible or unbounded.
MOST_STEPS = 80


def certified(program: Program, extended: ProgramResult, tol: float) -> ProgramResult | None:
    """Return the result if it passes the whole program's test.

    Its unknowns, gradient, objective and gap must be the whole program's. What was held meets the
    conditions on u exactly, and could only add curvature, so the part's mismatch and decrement
    bound the whole's. The force Jᵀ Bᵀu is taken afresh, over every row and column.
    """
    outcome, part = extended.outcome, extended.remainder()
    force = program.design.transposed_times(extended.gradient)
    units = inverse_squares(program.column_squares + column_squares(program.design.E))
    whole = part._replace(gap=outcome.gap, decrement=part.decrement + float(force**2 @ units))
    is_finite = np.isfinite([outcome.objective, *whole]).all()
    if is_finite and whole.is_within(tol, outcome.objective, len(program.offset)):
        return extended._replace(remainder=lambda: whole)
    return None


def with_held(part: ProgramResult, loss: float, gap: float = 0.0) -> ProgramResult:
    """Add what was held to a result's objective and gap."""
    own = part.outcome
    return part._replace(outcome=replace(own, objective=own.objective + loss, gap=own.gap + gap))
