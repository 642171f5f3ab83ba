"""The merit of the points on the way to a subproblem's solution.

The noises v and w move along with the states, and take up what the linearisation missed, so the
merit is the true objective. Where a noise is singular or tiny, that would be infinite or a narrow
curved valley. What it cannot take up is then a defect, which an exact penalty charges for, as it
does for broken restrictions.
"""

from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array
from plq.gaussian.whitening import whiten
from plq.models.nonlinear import Path, times_rows
from plq.penalties import Interval, Penalty, StudentT, decompose
from plq.penalties.evaluation import evaluate
from plq.smoothing.estimate import Estimate
from plq.smoothing.gauss_newton.linearisation import Linearisation

# A process noise below this share of the states' units takes up nothing.
_STIFF = 0.03
# A difference of losses keeps its digits if the residual moves by this share of itself.
_RESOLUTION = 1e-7


class Noises(NamedTuple):
    """The whitened residuals, with a row for each time at which they act."""

    measurement: Array
    process: Array
    prior: Array


class LinePoint(NamedTuple):
    """A point on the line."""

    path: Path
    noises: Noises
    change: float  # of the objective, from the beginning of the line
    defect: float


class SearchLine:
    """From a linearisation's path to the solution of its subproblem."""

    def __init__(self, origin: Linearisation, noises: Noises | None, target: Estimate) -> None:
        self._origin, self._target, problem = origin, target, target.problem()
        self.parts = {part.argument: part for part in problem.parts}
        views = {name: part.view(target.residual).T for name, part in self.parts.items()}
        self.end = Noises(*(views.get(name, np.zeros((0, 1))) for name in Noises._fields))
        path, system = origin.path, target.system
        identity = np.eye(path.signal.shape[1])[None]
        self._whitened = whiten(target.job.used.values - path.signal, identity, target.noise)
        self._S, self._units = system.S.transpose(0, 2, 1), origin.units
        self._absorb = _partial_inverse(self._S / self._units[:, None]) / self._units
        self.step = target.states - path.states
        self._signal_step = times_rows(origin.H, self.step)
        self._v = self._measurement_noise(noises)
        w, w0 = (0 * self.end.process, 0 * self.end.prior) if noises is None else noises[1:]
        w, defect = self._process_noise(path, w)
        self._begin = Noises(self._v, w, w0)
        self.defect = defect + self._other_defects(path, w0)
        self._v_step = self._whiten(self._signal_step) + self._free_part(
            self.end.measurement - self._v
        )

    def _whiten(self, signal_change: Array) -> Array:
        rows = self._whitened.noisy
        return times_rows(rows.C, signal_change) * rows.scale.T

    def _free_part(self, v: Array) -> Array:
        """Project onto the directions in which v leaves the readings as they are."""
        free = self._whitened.free
        return 0 * v if free is None else times_rows(free @ free.transpose(0, 2, 1), v)

    def _measurement_noise(self, noises: Noises | None) -> Array:
        v = self._whitened.noisy.offset.T
        return v if noises is None else v + self._free_part(noises.measurement)

    def _process_noise(self, path: Path, w: Array) -> tuple[Array, float]:
        """Correct w as far as it can explain the path, and return the size of what is left."""
        if not len(w):
            return w, 0.0
        gap = path.states[1:] - path.successors
        w = w + times_rows(self._absorb, gap - times_rows(self._S, w))
        return w, float(np.abs((gap - times_rows(self._S, w)) / self._units).sum())

    def _other_defects(self, path: Path, w0: Array) -> float:
        """Add up how far the path is from its start, its exact readings and its restrictions."""
        system, deviations, total = self._target.system, self._origin.deviations, 0.0
        if system.penalised:
            known, free = np.split(system.S0, [system.penalised])
            gap = (path.states[0] - system.mean - w0[0] @ known) / self._units
            total += np.abs(gap[~free.any(axis=0)]).sum()
        if (exact := self._whitened.exact) is not None:
            misses = np.nan_to_num(self._target.job.used.values - path.signal)
            sizes = np.abs(exact.C) @ deviations
            misses = times_rows(exact.C, misses) * (exact.scale.T != 0)
            total += np.abs(misses / np.where(sizes > 0, sizes, 1.0)).sum()
        limits = self._origin.settings.restrictions
        total += np.abs((limits.clip(path.signal) - path.signal) / deviations).sum()
        total += np.maximum(-limits.direction * np.diff(path.signal, axis=0) / deviations, 0).sum()
        if limits.linear is not None:
            A, values = limits.linear.dense(), path.states @ limits.linear.dense().T
            excess = values - np.clip(values, limits.linear.low, limits.linear.high)
            total += np.abs(excess / np.maximum(np.abs(A) @ self._units, 1e-300)).sum()
        return float(total)

    def predicted_change(self) -> float:
        """Return the change of the objective that the subproblem promises."""
        begin, end = self._begin, self.end
        return self._change(
            Noises(self._v_step, end.process - begin.process, end.prior - begin.prior)
        )

    def at(self, share: float) -> LinePoint:
        """Go a share of the way, or raise `UndefinedError`."""
        origin, begin, end = self._origin, self._begin, self.end
        path = origin.functions.path(origin.path.states + share * self.step)
        missed = path.signal - origin.path.signal - share * self._signal_step
        w, defect = self._process_noise(path, begin.process + share * (end.process - begin.process))
        moves = Noises(
            share * self._v_step + self._whiten(missed),
            w - begin.process,
            share * (end.prior - begin.prior),
        )
        noises = Noises(*(before + move for before, move in zip(begin, moves, strict=True)))
        defect += self._other_defects(path, noises.prior)
        return LinePoint(path, noises, self._change(moves), defect)

    def _change(self, moves: Noises) -> float:
        return sum(
            _loss_change(getattr(self._origin.settings, name), before, move)
            for name, before, move in zip(Noises._fields, self._begin, moves, strict=True)
            if before.size
        )

    def objective_excess(self, point: LinePoint) -> float:
        """Return how far the objective at a point lies above that of the subproblem's solution."""
        return point.change - self.predicted_change()


def _partial_inverse(matrices: Array) -> Array:
    """Return the pseudoinverses, with the small singular values taken as zero."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    inverse = np.divide(1.0, values, out=np.zeros_like(values), where=values > _STIFF)
    return np.asarray((right.transpose(0, 2, 1) * inverse[:, None]) @ left.transpose(0, 2, 1))


def _loss_change(penalty: Penalty | StudentT, residuals: Array, moves: Array) -> float:
    """Return the sum of penalty(residuals + moves) - penalty(residuals)."""
    if isinstance(penalty, StudentT):
        return _secant(penalty, residuals.reshape(-1, 1), moves.reshape(-1, 1), [0])
    total = 0.0
    for atom in decompose(penalty, residuals.shape[1]):
        read = [atom.component] if isinstance(atom, Interval) else list(atom.components)
        total += _secant(lambda y, atom=atom: evaluate([atom], y), residuals, moves, read)
    return total


def _secant(loss: Any, residuals: Array, moves: Array, read: list[int]) -> float:
    """Add up the changes of a loss that reads some components, row by row.

    A reading of 1e16 would round its change away, so there the move is stretched about its middle
    and the change scaled back. That is exact on a linear or a quadratic piece.
    """
    middle, size = residuals + moves / 2, np.abs(moves[:, read]).max(axis=1)
    least = _RESOLUTION * np.abs(middle[:, read]).max(axis=1)
    stretch = np.maximum(np.divide(least, size, out=np.ones_like(size), where=size > 1e-100), 1.0)
    half = stretch[:, None] * moves / 2
    with np.errstate(invalid="ignore"):
        changes = np.ravel(loss(middle + half) - loss(middle - half)) / stretch
    # The subproblems keep a residual within its penalty's domain, up to what they missed.
    return float(changes[np.isfinite(changes)].sum())
