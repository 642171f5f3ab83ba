"""The quick solve: semismooth Newton steps without a barrier, for penalties that are ramps.

It gives a result only if that passes the stopping test of the interior point method. Whatever
needs more care, such as a stall, a flat minimum or rounding after a long step, is left to that.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from plq.solver.chain.sweeps import Gains
from plq.solver.interruption import stop_if_interrupted
from plq.solver.outcome import Outcome
from plq.solver.stopping import CONVERGED

#: Places in the notes. These tell a step what to do: the least share of its secant that a tail gets
#: as curvature; whether the last step's duals add to that; the share of its distance from an end
#: that a dual keeps; and the mismatch below which the result will be tested.
FLOOR, USES_DUALS, CAUTION, TEST_BELOW = range(4)
#: These a step writes. The decrements are those at its beginning and at its end, and the
#: clearance is the least distance of any slope, before its clipping, from a kink.
PROMISED, INDEPENDENCE, MISMATCH, TRAVEL, ROW_LOSS, INPUT_LOSS, CLEARANCE, DECREMENT = range(4, 12)
#: A series of more steps than this is long.
LONG = 2000

# The `FLOOR` that asks for a least squares step, as any below 0 does.
_LEAST_SQUARES = -1.0
# In whitened units. A longer step leaves rounding errors that matter.
_HARMLESS_TRAVEL = 1e5
# An input of the start with less of its curvature to itself may be redundant or undetermined.
_INDEPENDENT = 1e-14
# As in `Progress`: steps without progress, how far past the tolerance the decrement
# must go, and the share of the starting loss that sets the scale where the loss vanishes.
_PATIENCE, _POLISH, _LEAST_SHARE = 4, 1e-4, 1e-6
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
# A pivot is flat below both this share of its full size and this multiple of the floor's. From the
# last of these tolerances on, a result is too rough for that to matter.
_FLAT, _FLAT_OVER_FLOOR, _ROUGH = 1e-3, 30.0, 1e-3
# By chance a slope comes this near to a kink in one series of a million readings in a hundred.
ON_A_KINK = 1e-8
# A barrier would have finished in the time of this many steps.
_MOST_STEPS = 40


class Newton(ABC):
    """Decides how far to damp each step, and when to stop. A subclass takes the steps."""

    def __init__(self, count: int, gains: Gains, has_tails: bool, input_curvature: float) -> None:
        """`input_curvature` is the least among the inputs that have tails, or infinity."""
        self._count, self.length = count, len(gains.inputs) + 1
        self._has_tails, self.input_curvature = has_tails, input_curvature
        self.of_inputs, self._of_start = gains.inputs[:, :, -1], gains.start[0, :, -1]  # 1 / pivot
        self.note_array = np.zeros(DECREMENT + 1)
        self.notes: Any = self.note_array.data  # which reads and writes plain floats, and quickly

    @abstractmethod
    def take_step(self) -> None:
        """Take the whole step that the notes ask for, and write what came of it."""

    @abstractmethod
    def promises_at_most(self, allowed: float) -> bool:
        """Say whether the decrement of the true gradient is within a limit."""

    def gap(self) -> float:
        """Return the duality gap. Ramps have none."""
        return 0.0

    def solve(self, tol: float, max_iter: int, *, is_warm: bool = False) -> Outcome | None:
        """Return the outcome if it is certain. A warm start goes straight to Newton's steps."""
        notes = self.notes
        self._begin(tol, is_warm)
        for iteration in range(1, min(max_iter, _MOST_STEPS) + 1):
            self.take_step()
            if not (notes[TRAVEL] <= _HARMLESS_TRAVEL and notes[INDEPENDENCE] > _INDEPENDENT):
                return None
            loss, mismatch = notes[ROW_LOSS] + notes[INPUT_LOSS], notes[MISMATCH]
            if iteration == 1:
                self._least_unit = _LEAST_SHARE * min(notes[PROMISED] / self._count, 1.0)
                self._first_of_start = self._of_start.tolist()
            if mismatch < notes[TEST_BELOW] and self._is_optimal(tol, loss):
                outcome = Outcome(loss, self.gap(), iteration, CONVERGED)
                return None if self._is_flat(tol) else outcome
            if not self._goes_on(loss, mismatch):
                return None
            self._prepare(tol, mismatch)
        return None

    def _begin(self, tol: float, is_warm: bool) -> None:
        notes = self.notes
        notes[FLOOR] = _FLOOR if is_warm else _LEAST_SQUARES
        notes[USES_DUALS] = notes[CAUTION] = 0.0
        # As in the plain method, least squares alone never ends a solve in which there are tails.
        notes[TEST_BELOW] = 0.0 if self._has_tails and not is_warm else tol
        self._is_cautious, self._floor = self.input_curvature < math.inf, 1.0
        self._least_loss, self._milestone, self._idle = math.inf, math.inf, 0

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

    def _prepare(self, tol: float, mismatch: float) -> None:
        """Set the next step's damping. It falls with the mismatch, so the last step has none."""
        notes, is_long = self.notes, self.length > LONG
        # The inputs' loss grows with the square of how far the noise has moved a least squares fit.
        is_close = is_long and notes[FLOOR] < 0 and notes[INPUT_LOSS] < _CLOSE * self.length
        decay, is_near = _SLOW_DECAY if self._is_cautious else _FLOOR, mismatch < _NEAR
        floor = self._floor = min(self._floor * decay, mismatch * mismatch)
        notes[FLOOR] = min(max(floor * mismatch if is_near else floor, _LEAST_FLOOR), _FLOOR)
        notes[USES_DUALS] = not is_near and (self._is_cautious or not is_close)
        notes[CAUTION] = min(_CAUTION, mismatch) if self._is_cautious else 0.0
        notes[TEST_BELOW] = tol
        if is_long:
            stop_if_interrupted()

    def _is_flat(self, tol: float) -> bool:
        """Say whether a pivot has no more than the damping, so that the minimum is not one point.

        Which of the points comes out depends on the path, and that of the plain method is to stand.
        """
        if not self._has_tails or tol >= _ROUGH:
            return False
        if self.notes[CLEARANCE] < ON_A_KINK:  # as at the edge of a flat stretch
            return True
        share = min(_FLAT_OVER_FLOOR * self.notes[FLOOR], _FLAT)
        for first, last in zip(self._first_of_start, self._of_start.tolist(), strict=True):
            if last * share > first:
                return True
        return self._has_flat_inputs(share)

    def _has_flat_inputs(self, share: float) -> bool:
        has_tails = self.input_curvature < math.inf
        return has_tails and self.of_inputs.max(initial=0.0) * share * self.input_curvature > 1

    def _is_optimal(self, tol: float, loss: float) -> bool:
        """Apply the test of `Progress.is_polished`."""
        notes, count = self.notes, self._count
        unit = min(max(abs(loss) / count, self._least_unit), 1.0)
        if not (math.isfinite(loss) and notes[MISMATCH] <= tol * math.sqrt(unit)):
            return False
        if not self.gap() <= _POLISH * tol * unit * count:
            return False
        return self.promises_at_most(tol * unit * min(_POLISH * count, 1.0))
