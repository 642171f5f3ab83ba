"""The quick solve with corners: limits on rows, and inputs that are nearly all zero.

A residual is either pinned to its corner by a stiff spring, whose force is its dual variable, or
lies on one side, where its dual is an end of the interval. After each Newton step, those whose
dual or side is wrong change places. Neighbours share one cause, so in a run of inputs that pull
too hard, or of rows that are past their limit, only the worst one changes.
"""

import math
from collections.abc import Sequence

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.solver.backend_newton import BackendNewton
from plq.solver.chain.backend import ChainBackend
from plq.solver.chain.sweeps import Chain
from plq.solver.newton import CAUTION, FLOOR, INPUT_LOSS, MISMATCH, ON_A_KINK
from plq.solver.outcome import Outcome
from plq.solver.ramps import Ramp

#: The columns of the inputs that have a corner, with the slopes on its two sides.
Shifts = dict[int, tuple[float, float]]

# A spring leaves this share of a residual, and magnifies the rounding of its force by the inverse.
_GIVE = 1e-7
# In whitened units: what is rounding beside a corner, and what an earlier solve leaves there.
_ROUNDING, _AT_A_CORNER = 1e-12, 1e-7
# A free input keeps this much curvature, so that a step is finite where no reading holds it.
_DAMPING = 1e-6
# Readings that outweigh an input's own curvature so many times decide its size alone.
_OUTWEIGHED = 30.0
# A step only halves a run of rows past their limit. A barrier is quicker if one is this long, or if
# the exchanges nearly double again and again.
_LONGEST_RUN, _GROWTH, _MOST_GROWTHS = 500, 1.4, 3
# So it is if a step exchanges more than a few, and this share of the time steps.
_FEW, _SPARSE = 32, 0.05
# Steps that may pass without fewer exchanges, or else smaller errors, than ever before.
_PATIENCE = 7
# An exchange moves many readings, so their tails keep this much of their secant until it settles.
_UNSETTLED, _UNSETTLED_FLOOR = 0.03, 3e-3


def _peaks(where: Indices, excess: Array) -> tuple[Indices, int]:
    """Return the place of the largest excess in each run with one sign, and the longest run."""
    if not where.size:
        return where, 0
    begins = np.r_[True, (np.diff(where) > 1) | np.diff(excess > 0)]
    firsts, size = np.flatnonzero(begins), np.abs(excess)
    lengths = np.diff(firsts, append=size.size)
    return where[size == np.repeat(np.maximum.reduceat(size, firsts), lengths)], lengths.max()


def shifts_a_level(chain: Chain, column: int) -> bool:
    """Say whether an input's effect stays as it is. The corners of others are slow to settle."""
    moved = np.flatnonzero(chain.S[:, column].any(axis=0))
    return bool((chain.G[:, :, moved] == np.eye(chain.G.shape[1])[:, moved]).all())


class _Corners:
    """Some residuals with a corner at zero, and their views of the flat vectors."""

    pinned: Mask

    def __init__(
        self, where: slice, backend: ChainBackend, weights: Array, gradient: Array
    ) -> None:
        self._residual, self._change = backend.residual[where], backend.step[where]
        self._weights, self.gradient = weights[where], gradient[where]
        self.duals = np.zeros_like(self._residual)

    def _predict(self) -> None:
        np.multiply(self._weights, self._change, self.duals)
        self.duals += self.gradient


class _Limits(_Corners):
    """Rows that must not be positive."""

    is_slow = False

    def begin(self, is_warm: bool) -> None:
        self.pinned = (np.abs(self._residual) < _AT_A_CORNER) & is_warm
        if is_warm:
            self._pin_the_worst()

    def _pin_the_worst(self) -> int:
        past = np.flatnonzero((self._residual > _ROUNDING) & ~self.pinned)
        added, longest = _peaks(past, self._residual[past])
        self.pinned[added], self.is_slow = True, longest > _LONGEST_RUN
        return added.size

    def model(self, is_cold: bool) -> None:
        np.divide(self.pinned, _GIVE, self._weights)
        np.multiply(self._weights, self._residual, self.gradient)
        self.gradient += self.duals

    def exchange(self, is_cold: bool) -> tuple[int, float]:
        """Take the step's duals. Return how many residuals change places, and the largest error."""
        self._predict()
        added, dropped = self._pin_the_worst(), self.duals < -_ROUNDING
        error = max(self._residual.max(), -self.duals.min())
        self.pinned[dropped] = False
        np.maximum(self.duals, 0.0, out=self.duals)
        return added + int(np.count_nonzero(dropped)), error

    def gap(self) -> float:
        return float(self.duals @ np.abs(self._residual))


class _Shifts(_Corners):
    """One input at each step, whose slope leaps from `low` to `high` at zero.

    No reading tells the shifts within a gap apart. They act as one, and stay equal.
    """

    def describe(self, ends: tuple[float, float], of_pivots: Array, tied: Mask) -> None:
        """`tied` marks each input that has the effect of the next one."""
        (self._low, self._high), self._of_pivots, self._tied = ends, of_pivots, tied
        follows = np.r_[False, tied[:-1]]
        self._members = np.flatnonzero(tied | follows)
        self._groups = np.cumsum(~follows[self._members]) - 1
        self._sizes = np.bincount(self._groups)

    def _even(self, values: Array) -> float:
        """Give tied inputs their mean, and return the largest change."""
        own = values[self._members]
        values[self._members] = means = (np.bincount(self._groups, own) / self._sizes)[self._groups]
        return float(np.abs(own - means).max(initial=0.0))

    def _look(self) -> None:
        self._evened = self._residual.copy() if self._sizes.size else self._residual
        self._unevenness = self._even(self._evened) if self._sizes.size else 0.0

    def _release(self, where: Indices, direction: Array) -> None:
        self.pinned[where], self.duals[where] = (
            False,
            np.where(direction > 0, self._high, self._low),
        )

    def begin(self, is_warm: bool) -> None:
        self.pinned = np.ones(self.duals.size, bool)
        self._look()
        if is_warm:
            free = np.flatnonzero(np.abs(self._evened) > _AT_A_CORNER)
            self._release(free, self._evened[free])

    def model(self, is_cold: bool) -> None:
        weights, gradient, free = self._weights, self.gradient, np.flatnonzero(~self.pinned)
        if is_cold:
            weights[:] = ((self._high - self._low) / 2) ** 2
        else:
            np.abs(self._evened, weights)
            weights += _GIVE**2
            np.divide((self._high - self._low) / _GIVE, weights, weights)
        np.multiply(weights, self._residual, gradient)
        weights[free] = _DAMPING / (1.0 + np.abs(self._evened[free]))
        gradient[free] = weights[free] * (self._residual[free] - self._evened[free])
        gradient += self.duals

    def exchange(self, is_cold: bool) -> tuple[int, float]:
        """Take the step's duals. Return how many residuals change places, and the largest error."""
        duals, free = self.duals, np.flatnonzero(~self.pinned)
        ends = duals[free]
        self._predict()
        self._look()
        error, duals[free] = max(self._even(duals), np.abs(duals[free] - ends).max(initial=0)), ends
        hard = np.flatnonzero((duals > self._high) | (duals < self._low))
        held = np.clip(duals[hard], self._low, self._high)
        excess = duals[hard] - held
        released, _ = _peaks(hard, excess)
        if is_cold:  # a shift that is nearly free pulls little, though its size is plain
            share = self._weights * self._of_pivots
            share[self._members] = 1.0
            known = np.flatnonzero(share * _OUTWEIGHED < 1)
            known = known[
                np.abs(duals[known]) > _OUTWEIGHED * share[known] * (self._high - self._low)
            ]
            released = np.r_[released, known]
        crossed = free[(self._evened[free] > 0) != (ends == self._high)]
        duals[hard], self.pinned[crossed] = held, True
        self._release(released, duals[released] - (self._low + self._high) / 2)
        return released.size + crossed.size, max(error, np.abs(excess).max(initial=0.0))

    def loss(self) -> float:
        rising = float(np.maximum(self._residual, 0.0).sum())
        return (self._high - self._low) * rising + self._low * float(self._residual.sum())

    def gap(self) -> float:
        residual, duals = self._residual, self.duals
        return float((np.where(residual > 0, self._high, self._low) - duals) @ residual)

    def is_loose(self, share: float) -> bool:
        """Say whether a free input has little more than its damping, or tied ones are unequal."""
        loosest = self._of_pivots[~(self.pinned | self._tied)].max(initial=0.0)
        is_even = self._unevenness <= _DAMPING * np.abs(self._residual).max()
        return loosest * max(_OUTWEIGHED * _DAMPING, share) > 1 or not is_even

    def could_move(self) -> bool:
        """Say whether a pinned input pulls as hard as a free one."""
        held, margin = self.duals[self.pinned], ON_A_KINK * (self._high - self._low)
        return bool(((held > self._high - margin) | (held < self._low + margin)).any())


class ExchangeNewton(BackendNewton):
    """Also takes the rows from `first_limit` on as limits, and inputs with their slopes' ends."""

    def __init__(
        self,
        backend: ChainBackend,
        runs: Sequence[tuple[slice, Ramp]],
        first_limit: int,
        shifts: Shifts,
    ) -> None:
        super().__init__(backend, runs)
        chain, length = backend.chain, self.length
        rows, vectors = len(chain.scale), (backend, self.model.weights, self.model.gradient)
        self._shifts = []
        for column, ends in shifts.items():
            first, S = rows * length + column * (length - 1), chain.S[:, column]
            self._shifts.append(run := _Shifts(slice(first, first + length - 1), *vectors))
            tied = np.broadcast_to(~chain.scale[:first_limit].any(axis=0), length)[1:].copy()
            tied[:-1] &= (S[1:] == S[:-1]).all(axis=1) if len(S) > 1 else True
            tied[-1] = False
            run.describe(ends, self.of_inputs[:, column], tied)
        self._smooth = [i for i in range(chain.S.shape[1]) if i not in shifts]
        limits = (slice(i * length, (i + 1) * length) for i in range(first_limit, rows))
        self._limits = [_Limits(where, *vectors) for where in limits]
        self._corners: list[_Shifts | _Limits] = [*self._shifts, *self._limits]
        self._has_tails = self._has_tails or bool(shifts)

    def solve(self, tol: float, max_iter: int, *, is_warm: bool = False) -> Outcome | None:
        self._exchanges, self._fewest, self._growths = [0], (math.inf, math.inf), 0
        for run in self._corners:
            run.begin(is_warm)
        return None if self._is_slow() else super().solve(tol, max_iter, is_warm=is_warm)

    def _is_slow(self) -> bool:
        is_dense = self._exchanges[-1] > _FEW + _SPARSE * self.length
        is_long = any(run.is_slow for run in self._limits)
        return is_dense or is_long or self._growths >= _MOST_GROWTHS

    @np.errstate(all="ignore")
    def take_step(self) -> None:
        notes, is_cold = self.notes, self.notes[FLOOR] < 0
        for run in self._corners:
            run.model(is_cold)
        super().take_step()
        counts, errors = zip(*(run.exchange(is_cold) for run in self._corners), strict=True)
        self._exchanges.append(sum(counts))
        unsettled = _UNSETTLED if any(counts) else 0.0
        notes[MISMATCH] = np.max([notes[MISMATCH], min(np.max(errors), 1.0), unsettled])
        notes[INPUT_LOSS] += sum(run.loss() for run in self._shifts)

    def _goes_on(self, loss: float, mismatch: float) -> bool:
        if not (self._shifts or any(self._exchanges)):
            return super()._goes_on(loss, mismatch)
        *_, before, count = self._exchanges
        self._growths = self._growths + 1 if count > _GROWTH * before > 0 else 0
        self._idle += 1
        if (count, mismatch) < self._fewest and len(self._exchanges) > 2:
            self._fewest, self._idle = (count, mismatch / 2), 0
        self._is_cautious = True
        if mismatch >= _UNSETTLED:
            self._floor = max(self._floor, _UNSETTLED_FLOOR)
        return self._idle < _PATIENCE and not self._is_slow()

    def _prepare(self, tol: float, mismatch: float) -> None:
        super()._prepare(tol, mismatch)
        self.notes[CAUTION] *= 1 + self._idle / 2  # which breaks a cycle

    def gap(self) -> float:
        return sum(run.gap() for run in self._corners)

    def promises_at_most(self, allowed: float) -> bool:
        for run in self._corners:
            run.gradient[:] = run.duals
        return not self._exchanges[-1] and super().promises_at_most(allowed)

    def _has_flat_inputs(self, share: float) -> bool:
        loosest = max((self.of_inputs[:, i].max(initial=0.0) for i in self._smooth), default=0.0)
        is_flat = self.input_curvature < math.inf and loosest * share * self.input_curvature > 1
        is_held = any(run.pinned.any() for run in self._limits)  # their forces are not unique
        return is_flat or any(
            run.is_loose(share) or (run.could_move() and not is_held) for run in self._shifts
        )
