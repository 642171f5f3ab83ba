"""The order in which the working sets are tried. The plain method has the last word."""

from functools import partial

from plq.regression.program import Program, ProgramResult
from plq.regression.working_sets.columns import on_working_columns
from plq.regression.working_sets.costs import with_known_fill
from plq.regression.working_sets.rows import on_working_rows
from plq.solver.linear.operators import Operator


def solve(program: Program, tol: float, max_iter: int) -> ProgramResult:
    """Solve on working columns, and within them on working rows, wherever that is certified."""
    if isinstance(program.design.A, Operator):
        return program.solve(tol, max_iter)
    program, on_all_columns = with_known_fill(program), partial(_on_all_columns, tol=tol)
    found = on_working_columns(program, on_all_columns, tol, max_iter)
    return found or on_all_columns(program, max_iter)


def _on_all_columns(program: Program, max_iter: int, tol: float) -> ProgramResult:
    return program.well_conditioned(
        lambda own: on_working_rows(own, tol, max_iter) or own.solve(tol, max_iter)
    )
