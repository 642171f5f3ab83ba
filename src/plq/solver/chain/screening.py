"""A shortcut for long chains with corners in the readings' penalty and Gaussian inputs.

After a few iterations most readings are clearly on one side of each corner, where their penalty is
a line. The others make a much shorter chain, on which the iterations are cheap. If no reading has
changed sides at its solution, that solves the whole problem too, which the usual test confirms.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Mask, median
from plq.penalties import Interval
from plq.solver.atoms.base import Errors
from plq.solver.atoms.collection import Atoms
from plq.solver.chain.backend import ChainBackend, Offsets
from plq.solver.chain.skipping import visiting
from plq.solver.interfaces import Backend, Group, LocalModel

# On a shorter chain the calls cost more than the sweeps.
_LEAST_LENGTH = 4000
# So many time steps tell whether few are near a corner.
_SAMPLE = 512
# A reading is near a corner within this multiple of its last step plus a typical one.
_REACH = 2.0
# Shares of the time steps to keep. Below the least, readings would often change sides. Above the
# most, little is saved; the last allows for the sample's error and for later rounds.
_LEAST_SHARE, _MOST_SHARE, _MOST_SHARE_KEPT = 0.07, 0.2, 0.25
# Each round of the short solve takes in the readings that changed sides in the last.
_ROUNDS = 3
# Any weights lead to the same point. Beyond this one, times a typical step, they round off forces.
_STIFFEST = 1e5

_SQUARE = Interval(0, -math.inf, math.inf, 1.0, 0.0, 1.0)
_LINE = Interval(0, 1.0, 1.0, 0.0, 0.0, 1.0)


def _is_corner(part: object) -> bool:
    return (
        isinstance(part, Interval) and part.M == 0 != part.B and 0 < part.high - part.low < math.inf
    )


def _is_square(part: object) -> bool:
    return isinstance(part, Interval) and part[1:] == _SQUARE[1:]


def _is_tilt(group: Group) -> bool:
    """A short problem has one on its rows, and may be screened in its turn."""
    return len(group.parts) == 1 and group.parts[0] is _LINE


def can_screen(backend: Backend, groups: Sequence[Group]) -> bool:
    """Say whether one penalty of straight pieces covers all the rows, and squares the rest."""
    if type(backend) is not ChainBackend or backend.x.ndim > 2 or len(backend.x) < _LEAST_LENGTH:
        return False
    (rows, inputs, _), (first, *others) = backend.riccati.split(backend.residual), groups
    others = [group for group in others if not _is_tilt(group)]
    squared = sum(g.count * len(g.parts) for g in others if g.start < rows.size + inputs.size)
    return (
        (first.start, first.count, first.importance is None) == (0, rows.size, True)
        and all(map(_is_corner, first.parts))
        and all(_is_square(part) for group in others for part in group.parts)
        and squared == inputs.size > 0
    )


class Short(NamedTuple):
    """The solution of the short problem. The last three are flat, and cover its rows."""

    errors: Errors
    duals: list[Array]
    rows: Array
    weights: Array
    gradient: Array


class Screen:
    """Chooses the time steps to keep, and goes between the whole chain and the short one.

    It overwrites the model and the back end's step, but never moves the back end.
    """

    def __init__(self, backend: ChainBackend, groups: Sequence[Group], model: LocalModel) -> None:
        self._backend, self._group, self._model = backend, (group := groups[0]), model
        self._corners = [part for part in group.parts if isinstance(part, Interval)]
        flat = backend.residual, backend.step, model.weights, model.gradient
        self._rows, self._step, self._weights, self._gradient = (
            backend.riccati.split(vector).rows for vector in flat
        )
        self._tilt: Array = np.zeros((1, 1))
        for tilt in filter(_is_tilt, groups):
            self._tilt = np.asarray(tilt.importance).reshape(self._rows.shape)
        self._is_read = np.broadcast_to(backend.chain.scale != 0, self._rows.shape)

    def _distances(self, times: slice) -> Array:
        """Return how far each time step is from a corner, in units of how far it may yet move."""
        rows, step, is_read = self._rows[:, times], self._step[:, times], self._is_read[:, times]
        nearest = reduce(np.minimum, (np.abs(rows + part.b / part.B) for part in self._corners))
        nearest /= np.abs(step) + self._typical_step
        return np.asarray(nearest.min(axis=0, where=is_read, initial=np.inf))

    def is_promising(self) -> bool:
        """Say whether the last step left few time steps near a corner, judging by a sample."""
        sampled = slice(None, None, len(self._backend.x) // _SAMPLE | 1)
        steps = self._step[:, sampled][self._is_read[:, sampled]]
        self._typical_step = median(np.abs(steps)) if steps.size else 0.0
        if not self._typical_step > 0:
            return False
        sample = np.sort(self._distances(sampled))
        self._reach = max(_REACH, sample[int(_LEAST_SHARE * len(sample))])
        return bool(sample[int(_MOST_SHARE * len(sample))] > _REACH)

    def _keep(self, kept: Mask) -> bool:
        """Take these time steps and the two ends, and say whether they are few enough."""
        kept[[0, -1]] = True
        self._kept, self._times = kept, np.flatnonzero(kept)
        return len(self._times) <= _MOST_SHARE_KEPT * len(kept)

    def search(self, solve: Callable[[Backend, list[Group]], Short | None]) -> Short | None:
        """Return a solution at which all other readings keep their sides, and the step to it."""
        kept = self._distances(slice(None)) < self._reach
        for _ in range(_ROUNDS):
            if not self._keep(kept) or (short := solve(*self._shortened())) is None:
                return None
            crossed = self._step_to(short)
            if not crossed.any():
                return short if np.isfinite(self._step.sum()) else None
            kept |= crossed
        return None

    def hand_over(self, short: Short, atoms: Atoms) -> Errors:
        """Set the dual variables once the step is taken, and return bounds on their errors."""
        others = atoms.resume(short.errors.gap)
        atoms.set_duals(np.flatnonzero(np.tile(self._kept, len(self._rows))), short.duals)
        apart = np.abs(self._rows[:, self._times].ravel() - short.rows).max()
        mismatch = short.errors.mismatch + apart * max(abs(part.B) for part in self._corners)
        return Errors(others.gap + short.errors.gap, max(mismatch, others.mismatch))

    def _at_kept(self, values: Array) -> Array:
        return np.broadcast_to(values, self._rows.shape)[:, self._times]

    def _slopes(self, rows: Array, tilt: Array) -> Array:
        total = np.full_like(rows, sum(part.B * part.low for part in self._corners))
        total += tilt
        for _, low, high, _, b, B in self._corners:
            total += (rows > -b / B if B > 0 else rows < -b / B) * (B * (high - low))
        return total

    def _solve(self, weights: Array | float, gradient: Array) -> None:
        """Find the Newton step in which the rows that are not kept are lines."""
        backend, model, squares = self._backend, self._model, slice(self._rows.size, None)
        np.multiply(model.weights[squares], backend.residual[squares], model.gradient[squares])
        self._weights[:], self._gradient[:] = 0.0, self._slopes(self._rows, self._tilt)
        self._weights[:, self._times], self._gradient[:, self._times] = weights, gradient
        backend.factor(model)
        backend.solve(model.gradient)

    def _balance(self) -> Array:
        """Return the kept rows at a point nearby where all forces balance, and note their force."""
        rows, weight = self._rows[:, self._times], 1 / self._typical_step
        slopes = self._slopes(rows, self._at_kept(self._tilt))
        self._solve(weight, slopes)
        change = self._step[:, self._times]
        self._force = slopes + weight * change
        return np.ascontiguousarray(rows + change)

    def _shortened(self) -> tuple[ChainBackend, list[Group]]:
        """Return the problem on the kept steps, in changes from a point of balance.

        The lines then cancel against the inputs' slopes, and leave only a tilt on the kept rows.
        """
        rows, riccati = self._balance(), self._backend.riccati
        _, inputs, start = riccati.split(self._model.weights)
        chain = visiting(riccati.chain, self._kept, riccati.merged(self._kept, inputs))
        n = chain.G.shape[1]
        short = ChainBackend(chain, Offsets(rows, np.zeros((1, n)), np.zeros(n)))
        short.start_is_checked, merged = True, n * (len(self._times) - 1)
        return short, [
            replace(self._group, count=rows.size),
            Group(
                (_LINE,), 0, rows.size, importance=(self._at_kept(self._tilt) - self._force).ravel()
            ),
            Group((_SQUARE,), rows.size, merged),
            Group((_SQUARE,), rows.size + merged, start.size, importance=start.ravel().copy()),
        ]

    def _step_to(self, short: Short) -> Mask:
        """Find the step to a solution, and return the other time steps at which sides change."""
        rows, weights, gradient = (flat.reshape(self._force.shape) for flat in short[2:])
        weights = np.minimum(weights, _STIFFEST / self._typical_step)
        self._solve(weights, gradient + self._force - weights * (rows - self._rows[:, self._times]))
        crossed = (
            self._slopes(self._rows + self._step, self._tilt) != self._gradient
        ) & self._is_read
        return np.asarray(crossed.any(axis=0) & ~self._kept)
