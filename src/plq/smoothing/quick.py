"""Which problems the quick solve takes, and the point from which it starts."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.chain.backend import Offsets
from plq.solver.chain.newton import MOST_STATES, Newton, Ramps, patterns_of
from plq.solver.chain.sweeps import Chain
from plq.solver.chain.trajectory import roll_out
from plq.solver.outcome import Outcome

#: Each pattern of zeros costs a compile of about a second. Components that are read on one channel
#: have few patterns, but other models must be so long to repay it.
_LENGTH_WORTH_A_COMPILE = 2000


class Solution(NamedTuple):
    """The chain's states, and its flat residuals."""

    x: Array
    residual: Array


def suits(chain: Chain, length: int, has_terms: bool) -> bool:
    """Say whether a kernel for this chain is worth compiling."""
    (_, m, n), p = chain.C.shape, chain.S.shape[1]
    if not (0 < n <= MOST_STATES and max(m, p) <= 2 * MOST_STATES):
        return False
    return length >= _LENGTH_WORTH_A_COMPILE or (has_terms and m == 1)


def solve(
    chain: Chain, offsets: Offsets, ramps: Ramps, tol: float, max_iter: int, start: Solution | None
) -> tuple[Solution, Outcome] | None:
    """Return a certain solution or None. A `start` needs only its states and inputs right."""
    solution, rows = start or _at_rest(chain, offsets), offsets.rows
    solution.residual[: rows.size] = rows.ravel()
    if start is not None or np.count_nonzero(offsets.start) or np.count_nonzero(offsets.dynamics):
        if start is None:
            solution.x[0] = offsets.start
            roll_out(chain.G, np.ascontiguousarray(offsets.dynamics), solution.x)
        solution.residual[: rows.size] += rows_of(chain, solution.x).ravel()
    newton = Newton(chain, patterns_of(chain.G, chain.S, chain.C), ramps, *solution)
    outcome = newton.solve(tol, max_iter, is_warm=start is not None)
    return None if outcome is None else (solution, outcome)


def _at_rest(chain: Chain, offsets: Offsets) -> Solution:
    length = offsets.rows.shape[1]
    size = offsets.rows.size + chain.S.shape[1] * (length - 1) + chain.S0.shape[1]
    return Solution(np.zeros((length, chain.G.shape[1])), np.zeros(size))


def rows_of(chain: Chain, x: Array) -> Array:
    """Return what some states add to the rows, with shape (m, N)."""
    with np.errstate(all="ignore"):  # unstable dynamics may overflow, which the solve notices
        seen = chain.C[0] @ x.T if len(chain.C) == 1 else np.einsum("kij,kj->ik", chain.C, x)
        return np.asarray(chain.scale * seen)
