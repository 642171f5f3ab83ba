"""The quick solve: semismooth Newton steps, one compiled call each, for ramps on a small chain.

It gives a result only if that passes the stopping test of the interior point method. Whatever
needs more care, such as a stall, an open start or rounding after a very long step, is left to that.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.penalties import Interval, Penalty, decompose
from plq.solver.binding import bound
from plq.solver.chain.newton_step import (
    DECREMENT,
    FLOOR,
    INDEPENDENCE,
    INPUT_LOSS,
    LEAST_SQUARES,
    MISMATCH,
    NOTES,
    PROMISED,
    ROW_LOSS,
    TEST_BELOW,
    TRAVEL,
    USES_DUALS,
    Iterate,
    Ramp,
    Work,
    newton_step,
)
from plq.solver.chain.riccati import in_one_block
from plq.solver.chain.sweeps import Chain, Gains, Parts
from plq.solver.chain.unrolling import Pattern, unroll
from plq.solver.interruption import stop_if_interrupted
from plq.solver.outcome import Outcome
from plq.solver.stopping import CONVERGED

Patterns = tuple[Pattern, Pattern, Pattern]  # of G, S and C

#: Unrolled code grows with the cube of the number of states.
MOST_STATES = 8
SQUARE, FREE = Ramp(1.0), Ramp(0.0, compliance=0.0)

# In whitened units. Beyond the first a residual would wreck a least squares step, and a step
# beyond the second leaves rounding errors that matter.
_WILD, _HARMLESS_TRAVEL = 1e4, 1e5
# An input of the start with less of its curvature to itself may be redundant or undetermined.
_INDEPENDENT = 1e-14
# As in `Progress`: steps without the mismatch halving, how far past the tolerance the decrement
# must go, and the share of the starting loss that sets the scale where the loss vanishes.
_PATIENCE, _POLISH, _LEAST_SHARE = 4, 1e-4, 1e-6
# Below this many steps, separate arrays are quicker to allocate than views of one block.
_LONG = 2000
# A fit whose inputs lose less than this at each step is within about 0.2 sigma of the robust one.
_CLOSE = 0.015
# The floor on a tail's curvature falls like `SecantFloor`, and near the end with the square of the
# mismatch, so that the last step is Newton's own.
_DECAY, _LEAST_FLOOR = 0.03, 1e-13
_SCRATCH = Work(np.empty(0))


def ramp_of(penalty: Penalty) -> Ramp | None:
    """Return a scalar penalty's ramp, if it is quadratic or has two linear tails."""
    if penalty.dimension != 1 or len(atoms := decompose(penalty, 1)) != 1:
        return None
    if not isinstance(atom := atoms[0], Interval):
        return None
    low, high, M, b, B = map(float, atom[1:])
    if not (M > 0 and B and low < high and math.isinf(low) == math.isinf(high)):
        return None
    low, high = sorted((B * low, B * high))
    tails = ((low + high) / 2, _WILD * abs(B) / M) if high < math.inf else (0.0, math.inf)
    return Ramp(B * B / M, B * b / M, low, high, *tails, M / abs(B), M / (B * B))


class Ramps:
    """A ramp for each component of the rows, of the inputs and of the start."""

    def __init__(self, rows: list[Ramp], inputs: list[Ramp], start: list[Ramp]) -> None:
        self.parts, self.table = (rows, inputs, start), np.array([rows + inputs + start])
        #: Inputs under the plain square are most of the work, so they get a kernel of their own.
        self.has_square_inputs = all(ramp == SQUARE for ramp in inputs)


def patterns_of(G: Array, S: Array, C: Array) -> Patterns:
    """Describe a chain's matrices for `unroll`."""
    first = _first_patterns(S.shape[1:], G[0].tobytes(), S[0].tobytes(), C[0].tobytes())
    if len(G) == len(S) == len(C) == 1:
        return first
    return _throughout(first[0], G), _throughout(first[1], S), _throughout(first[2], C)


@lru_cache(maxsize=256)
def _first_patterns(shape: tuple[int, int], G: bytes, S: bytes, C: bytes) -> Patterns:
    """Find the zeros, and the ones on the diagonal of G and in C. Other ones are chance."""
    n = shape[1]
    return _pattern(G, n, n + 1), _pattern(S, n, 0), _pattern(C, n, 1)


def _pattern(data: bytes, width: int, ones_apart: int) -> Pattern:
    entries = np.frombuffer(data).tolist()
    return (len(entries) // width, width), tuple(
        abs(x) if x == 0 or (x == 1 and ones_apart and not i % ones_apart) else None
        for i, x in enumerate(entries)
    )


def _throughout(first: Pattern, matrices: Array) -> Pattern:
    table = matrices.reshape(len(matrices), -1)
    return first[0], tuple(
        None if known is None or np.count_nonzero(table[:, i] != known) else known
        for i, known in enumerate(first[1])
    )


@cache
def _compiled(patterns: Patterns, starts: int, has_square_inputs: bool) -> Callable[..., float]:
    G, S, C = patterns
    (m, n), p, unknown = C[0], S[0][0], (None,) * len(SQUARE)
    entries = unknown * m + (tuple(SQUARE) if has_square_inputs else unknown) * p + unknown * starts
    ramps, S0 = ((m + p + starts, len(SQUARE)), entries), ((starts, n), (None,) * (starts * n))
    return unroll(newton_step, {"G": G, "S": S, "S0": S0, "C": C, "ramps": ramps}, 1)


class Newton:
    """Minimises from the states `x` and the flat `residual`, which must agree, and in place.

    All arrays must be contiguous and hold doubles. The caller may change them, and solve again.
    """

    def __init__(
        self, chain: Chain, patterns: Patterns, ramps: Ramps, x: Array, residual: Array
    ) -> None:
        (N, n), (m, p, p0) = x.shape, map(len, ramps.parts)
        kept = 0 if ramps.has_square_inputs else p
        own = (m, N), (kept, N - 1), (p0, 1)
        shapes = (N - 1, p, n + 1), (1, p0, n + 1), (p, N - 1), (p0, 1), *own, *own
        arrays = in_one_block(*shapes) if N > _LONG else list(map(np.empty, shapes))
        rows, inputs = m * N, m * N + p * (N - 1)
        parts = Parts(
            residual[:rows].reshape(m, N),
            residual[rows:inputs].reshape(p, N - 1),
            residual[inputs:].reshape(p0, 1),
        )
        notes, self._count, self._length = np.empty(NOTES), residual.size, N
        self._notes: Any = notes.data  # which reads and writes plain floats, and quickly
        duals, shares = Parts(*arrays[4:7]), Parts(*arrays[7:])
        iterate = Iterate(ramps.table, notes, x, parts, duals, shares, *arrays[2:4])
        kernel = _compiled(patterns, p0, ramps.has_square_inputs)
        self._step = bound(kernel, chain, Gains(*arrays[:2]), iterate, _SCRATCH)

    def solve(self, tol: float, max_iter: int, *, is_warm: bool = False) -> Outcome | None:
        """Return the outcome if it is certain. A warm start goes straight to Newton's steps."""
        notes, floor, milestone, idle = self._notes, _DECAY, math.inf, 0
        notes[FLOOR], notes[USES_DUALS] = floor if is_warm else LEAST_SQUARES, 0.0
        notes[TEST_BELOW] = tol
        for iteration in range(1, max_iter + 1):
            self._step()
            mismatch = notes[MISMATCH]
            if iteration == 1:
                self._least_unit = _LEAST_SHARE * min(notes[PROMISED] / self._count, 1.0)
            if not (notes[TRAVEL] <= _HARMLESS_TRAVEL and notes[INDEPENDENCE] > _INDEPENDENT):
                return None
            if mismatch < tol and self._is_optimal(tol):
                return Outcome(notes[ROW_LOSS] + notes[INPUT_LOSS], 0.0, iteration, CONVERGED)
            if iteration == 1 and not is_warm:
                notes[FLOOR], notes[USES_DUALS] = floor, not self._is_close(notes[INPUT_LOSS])
                continue
            milestone, idle = (mismatch, 0) if mismatch < milestone / 2 else (milestone, idle + 1)
            if idle >= _PATIENCE:
                return None
            floor = max(min(floor * _DECAY, mismatch * mismatch), _LEAST_FLOOR)
            notes[FLOOR], notes[USES_DUALS] = floor, 1.0
            if self._length > _LONG:
                stop_if_interrupted()
        return None

    def _is_optimal(self, tol: float) -> bool:
        """Apply the test of `Progress.is_polished`. With no barrier there is no gap."""
        notes, count = self._notes, self._count
        loss = notes[ROW_LOSS] + notes[INPUT_LOSS]
        unit = min(max(abs(loss) / count, self._least_unit), 1.0)
        is_stationary = notes[DECREMENT] <= tol * unit * min(_POLISH * count, 1.0)
        return math.isfinite(loss) and is_stationary and notes[MISMATCH] <= tol * math.sqrt(unit)

    def _is_close(self, input_loss: float) -> bool:
        """Say whether least squares came so near that a step of reweighting would be wasted.

        The inputs' loss grows with the square of how far the noise has moved the fit.
        """
        return self._length > _LONG and input_loss < _CLOSE * self._length
