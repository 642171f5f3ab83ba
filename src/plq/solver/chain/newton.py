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
    CAUTION,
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
# As in `Progress`: steps without progress, how far past the tolerance the decrement
# must go, and the share of the starting loss that sets the scale where the loss vanishes.
_PATIENCE, _POLISH, _LEAST_SHARE = 4, 1e-4, 1e-6
# Below this many steps, separate arrays are quicker to allocate than views of one block.
_LONG = 2000
# A fit whose inputs lose less than this at each step is within about 0.2 sigma of the robust one,
# so a step of reweighting would be wasted.
_CLOSE = 0.015
# A tail's least curvature, as a share of the secant's, starts and falls as in `SecantFloor`.
_FLOOR, _LEAST_FLOOR = 0.03, 1e-13
# Full steps overshoot where a reading and an input may both be on a tail. There, and after any
# rise of the loss, the floor falls slowly and a dual keeps this share of its distance from its end.
_SLOW_DECAY, _CAUTION = 0.3, 0.1
# Below this mismatch few residuals still change sides, and a step without damping may be the last.
_NEAR = 0.03
# A barrier would have finished in the time of this many steps.
_MOST_STEPS = 40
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
        self.has_tails = any(ramp.high < math.inf for ramp in rows + inputs + start)
        self.has_input_tails = any(ramp.high < math.inf for ramp in inputs)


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
        self._ramps = ramps
        self._notes: Any = notes.data  # which reads and writes plain floats, and quickly
        duals, shares = Parts(*arrays[4:7]), Parts(*arrays[7:])
        iterate = Iterate(ramps.table, notes, x, parts, duals, shares, *arrays[2:4])
        kernel = _compiled(patterns, p0, ramps.has_square_inputs)
        self._step = bound(kernel, chain, Gains(*arrays[:2]), iterate, _SCRATCH)

    def solve(self, tol: float, max_iter: int, *, is_warm: bool = False) -> Outcome | None:
        """Return the outcome if it is certain. A warm start goes straight to Newton's steps."""
        notes = self._notes
        notes[FLOOR], notes[USES_DUALS] = _FLOOR if is_warm else LEAST_SQUARES, 0.0
        # As in the plain method, least squares alone never ends a solve in which there are tails.
        notes[CAUTION], notes[TEST_BELOW] = (
            0.0,
            0.0 if self._ramps.has_tails and not is_warm else tol,
        )
        for iteration in range(1, min(max_iter, _MOST_STEPS) + 1):
            self._step()
            if not (notes[TRAVEL] <= _HARMLESS_TRAVEL and notes[INDEPENDENCE] > _INDEPENDENT):
                return None
            loss, mismatch = notes[ROW_LOSS] + notes[INPUT_LOSS], notes[MISMATCH]
            if iteration == 1:
                self._least_unit = _LEAST_SHARE * min(notes[PROMISED] / self._count, 1.0)
                self._is_cautious, self._floor = self._ramps.has_input_tails, 1.0
                self._least_loss, self._milestone, self._idle = math.inf, math.inf, 0
            if mismatch < notes[TEST_BELOW] and self._is_optimal(tol, loss):
                return Outcome(loss, 0.0, iteration, CONVERGED)
            if not self._goes_on(loss, mismatch):
                return None
            self._prepare(mismatch)
            notes[TEST_BELOW] = tol
        return None

    def _goes_on(self, loss: float, mismatch: float) -> bool:
        """Take note of a step, and say whether the last few have made progress."""
        self._idle += 1
        if mismatch < self._milestone / 2:
            self._milestone, self._idle = mismatch, 0
        if loss < self._least_loss:
            self._least_loss, self._idle = loss, 0
        elif loss > self._least_loss and not self._is_cautious:
            self._is_cautious, self._floor = True, 1.0
        return self._idle < _PATIENCE

    def _prepare(self, mismatch: float) -> None:
        """Set the next step's damping. It falls with the mismatch, so the last step has none."""
        notes, is_long = self._notes, self._length > _LONG
        # The inputs' loss grows with the square of how far the noise has moved a least squares fit.
        is_close = is_long and notes[FLOOR] < 0 and notes[INPUT_LOSS] < _CLOSE * self._length
        floor = min(
            self._floor * (_SLOW_DECAY if self._is_cautious else _FLOOR), mismatch * mismatch
        )
        self._floor, is_near = floor, mismatch < _NEAR
        notes[FLOOR] = min(max(floor * mismatch if is_near else floor, _LEAST_FLOOR), _FLOOR)
        notes[USES_DUALS] = not is_near and (self._is_cautious or not is_close)
        notes[CAUTION] = min(_CAUTION, mismatch) if self._is_cautious else 0.0
        if is_long:
            stop_if_interrupted()

    def _is_optimal(self, tol: float, loss: float) -> bool:
        """Apply the test of `Progress.is_polished`. With no barrier there is no gap."""
        notes, count = self._notes, self._count
        unit = min(max(abs(loss) / count, self._least_unit), 1.0)
        is_stationary = notes[DECREMENT] <= tol * unit * min(_POLISH * count, 1.0)
        return math.isfinite(loss) and is_stationary and notes[MISMATCH] <= tol * math.sqrt(unit)
