"""One Newton step on a chain whose penalties are quadratic with linear tails, as a single kernel.

It is the step of `BackendNewton`, which is the plain version of this file. The sweeps are the
usual ones, but in place of arrays they get objects that work out a weight or a gradient as it is
read, and that move a residual as its step is written. A sweep waits on its own divisions, so this
work costs almost nothing. The step is only ever unrolled.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from plq.arrays import Array
from plq.solver.atoms.base import ROUNDING
from plq.solver.chain import sweeps
from plq.solver.chain.choices import at_least, at_most, if_below, once_if_below, quotient, size_of
from plq.solver.chain.sweeps import Chain, Gains, Parts
from plq.solver.chain.unrolling import known_to_be
from plq.solver.newton import (
    CAUTION,
    CLEARANCE,
    DECREMENT,
    FLOOR,
    INDEPENDENCE,
    INPUT_LOSS,
    MISMATCH,
    PROMISED,
    ROW_LOSS,
    TEST_BELOW,
    TRAVEL,
    USES_DUALS,
)
from plq.solver.ramps import Ramp

_TOTALS = MISMATCH, TRAVEL, ROW_LOSS, INPUT_LOSS
# A pivot that only `sweeps.TINY` keeps from zero must not pass for an independent one.
_LEAST_DIAGONAL = 1e-140


class Iterate(NamedTuple):
    """What a step reads and changes. Residuals under the plain square have no duals or shares."""

    ramps: Array  # (1, m + p + p0, fields of Ramp)
    notes: Array
    states: Array  # (N, n)
    residual: Parts
    #: Two rows for each component: the duals, which are the slopes that the last step predicted,
    #: and the shares of the full curvature that were factored.
    tails: Parts
    moves: Array  # (p, N - 1)
    start_moves: Array  # (p0, 1)


class StepWork(NamedTuple):
    """Scratch space, which lives in registers. One entry is enough to name its kind."""

    slots: Any


class _Entries:
    """Stands in for an array, with a function to read an entry and one to write it."""

    def __init__(self, read: Any, write: Any = None, shape: Any = None) -> None:
        self._read, self._write, self.shape = read, write, shape

    def __getitem__(self, index: Any) -> Any:
        return self._read(index)

    def __setitem__(self, index: Any, number: Any) -> None:
        self._write(index, number)


def _named_scratch(slots: Any, name: str) -> Any:
    return _Entries(lambda i: slots[name, i], lambda i, x: slots.__setitem__((name, i), x))


def _every_other_row(array: Array, first: int) -> _Entries:
    def place(index: Any) -> Any:
        return 2 * index[0] + first, index[1]

    return _Entries(lambda i: array[place(i)], lambda i, x: array.__setitem__(place(i), x))


class _Residuals:
    """The rows, the inputs or the start, each component of which has a ramp."""

    def __init__(self, at: Iterate, part: int, ramps: list[Ramp], totals: Any) -> None:
        self._values = at.residual[part]
        self._duals, self._shares = (_every_other_row(at.tails[part], first) for first in (0, 1))
        self._floor, self._uses_duals = at.notes[FLOOR,], at.notes[USES_DUALS,]
        self._caution, self._is_start = at.notes[CAUTION,], part == 2
        self._ramps, self._totals, self._loss = ramps, totals, INPUT_LOSS if part else ROW_LOSS

    def _is_square(self, index: Any) -> bool:
        return known_to_be(self._ramps[index[0]].high, math.inf)

    def _slopes(self, index: Any, residual: Any) -> tuple[Any, Any]:
        """Return the slope without its clipping, and with it."""
        ramp = self._ramps[index[0]]
        free = ramp.curvature * residual + ramp.shift
        return free, free if self._is_square(index) else at_most(
            at_least(free, ramp.low), ramp.high
        )

    def _if_cold(self, then: Any, otherwise: Any) -> Any:
        return if_below(self._floor, 0.0, then, otherwise)

    def slope(self, index: Any) -> Any:
        """Return the true slope, and note how near it is to a kink."""
        ramp, (free, slope) = self._ramps[index[0]], self._slopes(index, self._values[index])
        if not self._is_square(index):
            nearer = at_most(size_of(free - ramp.low), size_of(free - ramp.high))
            self._totals[CLEARANCE] = at_most(self._totals[CLEARANCE], nearer)
        return slope

    def _share(self, index: Any) -> Any:
        """On a tail, the secant of `Clipped`. In a least squares step, the square of the trust."""
        ramp, (free, slope) = self._ramps[index[0]], self._slopes(index, self._values[index])
        rise = if_below(0.0, self._uses_duals, slope - self._duals[index], 0.0)
        rise += self._floor * (slope - ramp.middle)
        ratio = quotient(self._if_cold(ramp.wild, rise), self._if_cold(free, free - ramp.middle))
        trust = if_below(ramp.wild, size_of(free), ratio * ratio, 1.0)
        return self._if_cold(trust, if_below(0.0, size_of(free - slope), ratio, 1.0))

    def weight(self, index: Any) -> Any:
        if self._is_square(index):
            return self._ramps[index[0]].curvature
        self._shares[index] = share = self._share(index)
        return self._ramps[index[0]].curvature * share

    def gradient(self, index: Any, share: Callable[[Any], Any] | None = None) -> Any:
        free, slope = self._slopes(index, self._values[index])
        if self._is_square(index):
            return slope
        return self._if_cold(free * (share or self._share)(index), slope)

    def _held(self, index: Any, predicted: Any) -> Any:
        """Let a dual go towards an end, but leave the share `CAUTION` of its distance from it."""
        ramp = self._ramps[index[0]]
        last = if_below(0.0, self._uses_duals, self._duals[index], ramp.middle)
        low, high = (end + self._caution * (last - end) for end in (ramp.low, ramp.high))
        return at_most(at_least(predicted, low), high)

    def move(self, index: Any, change: Any) -> None:
        """Take one residual's step, and add to the loss and the errors."""
        ramp, totals = self._ramps[index[0]], self._totals
        moved = self._values[index] + change
        free, slope = self._slopes(index, moved)
        if not self._is_square(index):
            predicted = self.gradient(index, self._shares.__getitem__)
            predicted += self._shares[index] * ramp.curvature * change
            self._duals[index] = self._if_cold(ramp.middle, self._held(index, predicted))
            error = size_of(slope - predicted) - ROUNDING * size_of(slope)
            totals[MISMATCH] = at_least(totals[MISMATCH], error * ramp.unit)
        self._values[index] = moved
        if not self._is_start:  # a diffuse one moves in the user's units
            totals[TRAVEL] = at_least(totals[TRAVEL], size_of(change))
        totals[self._loss] += slope * (free - 0.5 * slope) * ramp.compliance

    def following(self, moves: Array) -> _Entries:
        """Return the moves of some inputs, for a forward sweep that writes their steps there."""
        return _Entries(moves.__getitem__, self.move, moves.shape)


def _residuals(chain: Chain, at: Iterate, totals: Any) -> list[_Residuals]:
    m, p = chain.C.shape[1], chain.S.shape[1]
    fields = range(len(Ramp._fields))
    ramps = [Ramp(*(at.ramps[0, i, f] for f in fields)) for i in range(at.ramps.shape[1])]
    runs = ramps[:m], ramps[m : m + p], ramps[m + p :]
    return [_Residuals(at, part, run, totals) for part, run in enumerate(runs)]


def _independence(S0: Array, gains: Array) -> Any:
    """Return the least share of its curvature that an input of the start has to itself."""
    count, n = S0.shape[1:]
    pivots, least = [1.0 / gains[0, j, n] for j in range(count)], 1.0
    for i in range(count):
        diagonal = pivots[i] + _LEAST_DIAGONAL
        for j in range(i):
            overlap = sum(gains[0, j, state] * S0[0, i, state] for state in range(n))
            diagonal += pivots[j] * overlap * overlap
        least = at_most(quotient(pivots[i], diagonal), least)
    return least


def newton_step(chain: Chain, gains: Gains, at: Iterate, scratch: StepWork) -> float:
    """Take a step, and if its mismatch is below `TEST_BELOW`, find the decrement at its end."""
    work = sweeps.SweepWork(
        *(_named_scratch(scratch.slots, name) for name in sweeps.SweepWork._fields)
    )
    totals, notes, length = _named_scratch(scratch.slots, "totals"), at.notes, at.states.shape[0]
    rows, inputs, start = parts = _residuals(chain, at, totals)

    def read(method: Any) -> Any:
        return Parts._make(_Entries(partial(method, part)) for part in parts)

    def add_to_state(index: Any, change: Any) -> None:
        at.states[index] += change

    moves = Parts(at.residual.rows, at.moves, at.start_moves)  # going back, no row is written
    model = read(_Residuals.weight), read(_Residuals.gradient)
    notes[PROMISED,] = sweeps.factor_sweep(chain, gains, *model, moves, work)
    notes[INDEPENDENCE,] = _independence(chain.S0, gains.start)
    for place in _TOTALS:
        totals[place] = 0.0
    steps: Any = _Entries(None, rows.move), *map(_Residuals.following, (inputs, start), moves[1:])
    states: Any = _Entries(None, add_to_state)
    sweeps.forward_sweep(chain, gains, Parts(*steps), states, work)
    for place in _TOTALS:
        notes[place,] = totals[place]
    notes[DECREMENT,] = math.inf
    for _ in once_if_below(totals[MISMATCH], notes[TEST_BELOW,], length):
        slopes, totals[CLEARANCE] = read(_Residuals.slope), math.inf
        notes[DECREMENT,] = sweeps.backward_sweep(chain, gains, slopes, slopes, moves, work)
        notes[CLEARANCE,] = totals[CLEARANCE]
    return 0.0
