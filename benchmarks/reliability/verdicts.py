"""Whether an answer is right, judged from its public results alone."""

import copy
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

import plq
from benchmarks.reliability.program import Program
from benchmarks.reliability.reference import minimum

VERDICTS = VERIFIED, WARNED, ERROR, UNDECIDED, WRONG = (
    "verified",
    "warned",
    "error",
    "UNDECIDED",
    "WRONG",
)
# The reported objective may be out by this share of the minimum, or by the allowance.
_OBJECTIVE_SHARE = 1e-6
# At a corner, a residual's rounding error passes into the objective at full size.
_ROUNDING = 1e-14
# A value may be out by a share of an ordinary reading, and by a share of the largest value.
_READING_SHARE, _LARGEST_SHARE = 1e-6, 1e-11
# On a curved cone the error is the root of the gap, which is here `tol` of a wild vector's loss.
_VECTOR_SHARE, _WILD = 3e-5, 1e6
# The allowance for each row: ten times plq's default `tol`.
_ALLOWANCE = 1e-8
_BRACKET_SHARE = 1e-3  # of the allowance


class Case(NamedTuple):
    """A call of plq, and the same problem in whitened units."""

    solve: Callable
    read: Callable  # from plq's result to the values that are checked, in whitened units
    program: Program
    values: sparse.csr_array  # from the program's unknowns to the same values
    scale: float  # of an ordinary reading
    # The size of a state, under a vector penalty. plq measures a wild vector's gap relative to its
    # loss, so a state that follows a sentinel may also be out by a share of itself.
    vector_size: int = 0


def verdict(case):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", plq.ConvergenceWarning)
            result = case.solve()
    except plq.PLQError:
        return ERROR
    return judge(case, case.read(result), result.objective) if result.converged else WARNED


def judge(case, values, objective):
    """Require the least objective, and values next to some that all but attain it."""
    if not (np.isfinite(values).all() and np.isfinite(objective)):
        return WRONG
    rows = case.program.rows()
    count = np.count_nonzero(np.isfinite(rows.high) | (rows.M > 0) | (rows.ball >= 0))

    def allowance(least):
        """It shrinks with the mean loss, but never grows: one wild reading would excuse all."""
        return _ALLOWANCE * count * min(max(least / count, case.scale**2), 1.0)

    best = minimum(rows, lambda least: _BRACKET_SHARE * allowance(least))
    if best is None:
        return UNDECIDED
    least = float(best.lower)
    rounding = _ROUNDING * count * case.scale
    if abs(objective - least) > _OBJECTIVE_SHARE * abs(least) + allowance(least) + rounding:
        return WRONG
    return _judge_values(case, values, best, allowance(least))


def _judge_values(case, values, best, allowance):
    """Where there are many minimisers, hold the reference near the answer and see what it costs."""
    exact = case.program.widened(case.values) @ best.x
    near = _READING_SHARE * case.scale + _LARGEST_SHARE * np.abs(exact).max()
    if size := case.vector_size:
        lengths = np.abs(exact).reshape(-1, size).max(axis=1).repeat(size)
        near += _VECTOR_SHARE * lengths * (lengths > _WILD * case.scale)
    if (np.abs(values - exact) <= near).all():
        return VERIFIED
    held = copy.deepcopy(case.program)
    # Straying twice as far at any one value uses up the whole allowance.
    held.add_parts([(0, allowance / near, 0, -near, sign) for sign in (1, -1)], case.values, values)
    found = minimum(held.rows(), lambda _: _BRACKET_SHARE * allowance)
    if found is None:
        return UNDECIDED
    return VERIFIED if found.above(best) <= allowance else WRONG
