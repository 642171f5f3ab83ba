"""Which problems the quick solve takes, and the point from which it starts.

A kernel leaves any inequalities out. If its result meets them all, that is the optimum with them
too, and otherwise the start of steps through the back end, which take corners.
"""

import math
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.smoothing.parts import Part
from plq.solver.backend_newton import BackendNewton
from plq.solver.chain.backend import ChainBackend, Offsets
from plq.solver.chain.border import BorderedBackend
from plq.solver.chain.newton import ChainNewton
from plq.solver.chain.riccati import MOST_STATES
from plq.solver.chain.sparsity import patterns_of
from plq.solver.chain.sweeps import Chain
from plq.solver.chain.trajectory import roll_out, seen_by_rows
from plq.solver.exchange import ExchangeNewton, Shifts, shifts_a_level
from plq.solver.newton import Newton
from plq.solver.outcome import Outcome
from plq.solver.ramps import Ramps, corner_of, ramp_of

#: Each pattern of zeros costs a compile of about a second. Components that are read on one channel
#: have few patterns, but other models must be so long to repay it.
_LENGTH_WORTH_A_COMPILE = 2000


class Unknowns(NamedTuple):
    """The chain's states, and its flat residuals."""

    x: Array
    residual: Array


#: A solution that is certain, or else None.
Found = tuple[Unknowns, Outcome] | None


def suits(chain: Chain, rows: int, length: int, has_terms: bool) -> bool:
    """Say whether a kernel for a chain with its first so many rows is worth compiling."""
    _, p, n = chain.S.shape
    if not (0 < n <= MOST_STATES and max(rows, p) <= 2 * MOST_STATES):
        return False
    return length >= _LENGTH_WORTH_A_COMPILE or (has_terms and rows == 1)


def on_chain(
    chain: Chain, offsets: Offsets, ramps: Ramps, tol: float, max_iter: int, start: Unknowns | None
) -> Found:
    """Solve with a kernel. A `start` needs only its states and inputs right, and is used up."""
    if len(ramps.parts[0]) < len(offsets.rows):
        return _without_limits(chain, offsets, ramps, tol, max_iter, start)
    solution, rows = start or at_rest(chain, offsets.rows), offsets.rows
    solution.residual[: rows.size] = rows.ravel()
    if start is not None or np.count_nonzero(offsets.start) or np.count_nonzero(offsets.dynamics):
        if start is None:
            solution.x[0] = offsets.start
            roll_out(chain.G, np.ascontiguousarray(offsets.dynamics), solution.x)
        solution.residual[: rows.size] += seen_by_rows(chain, solution.x).ravel()
    newton = ChainNewton(chain, patterns_of(chain.G, chain.S, chain.C), ramps, *solution)
    outcome = newton.solve(tol, max_iter, is_warm=start is not None)
    return None if outcome is None else (solution, outcome)


def _without_limits(
    chain: Chain, offsets: Offsets, ramps: Ramps, tol: float, max_iter: int, start: Unknowns | None
) -> Found:
    count = len(ramps.parts[0])
    limits = slice(offsets.rows[:count].size, offsets.rows.size)
    free = chain._replace(C=chain.C[:, :count].copy(), scale=chain.scale[:count])
    start = start and Unknowns(start.x, np.delete(start.residual, limits))
    found = on_chain(free, offsets._replace(rows=offsets.rows[:count]), ramps, tol, max_iter, start)
    if found is None:
        return None
    (x, residual), outcome = found
    excess = (offsets.rows + seen_by_rows(chain, x))[count:].ravel()
    residual = np.concatenate([residual[: limits.start], excess, residual[limits.start :]])
    return Unknowns(x, residual), outcome


def at_rest(chain: Chain, rows: Array) -> Unknowns:
    """Return zeros for a chain whose rows have the shape of these."""
    length = rows.shape[1]
    size = rows.size + chain.S.shape[1] * (length - 1) + chain.S0.shape[1]
    return Unknowns(np.zeros((length, chain.G.shape[1])), np.zeros(size))


def shifts_of(chain: Chain, parts: list[Part], length: int) -> Shifts | None:
    """Return the inputs that have a corner, or None if any other part is no ramp."""
    shifts: Shifts = {}
    for argument, penalty, start, (size, steps) in parts:
        if size and ramp_of(penalty) is None:
            if argument != "process" or not steps or not (ends := corner_of(penalty)):
                return None
            first = (start - len(chain.scale) * length) // steps
            shifts |= dict.fromkeys(range(first, first + size), ends)
    return shifts if all(shifts_a_level(chain, column) for column in shifts) else None


def stand_at(backend: ChainBackend, offsets: Offsets, start: Unknowns | None) -> None:
    """Move a back end to a start whose states, inputs and coefficients are right, or reset it."""
    if start is None:
        backend.reset()
    elif isinstance(backend, BorderedBackend):
        backend.stand_at(*start)
    else:
        backend.x[:], backend.residual[:] = start
        backend.riccati.split(backend.residual).rows[:] = offsets.rows + seen_by_rows(
            backend.chain, backend.x
        )


def newton_on(backend: ChainBackend, parts: list[Part], first_limit: int, shifts: Shifts) -> Newton:
    """Return the method that steps through the back end, from wherever that stands."""
    runs = [
        (slice(part.start, part.start + math.prod(part.shape)), ramp)
        for part in parts
        if (ramp := ramp_of(part.penalty))
    ]
    if shifts or first_limit < len(backend.chain.scale):
        return ExchangeNewton(backend, runs, first_limit, shifts)
    return BackendNewton(backend, runs)
