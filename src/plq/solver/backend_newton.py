"""The quick solve's steps in NumPy, through a chain's back end. It serves those with a border."""

import math
from collections.abc import Sequence

import numpy as np

from plq.arrays import Array
from plq.solver.atoms.base import ROUNDING
from plq.solver.chain.backend import ChainBackend
from plq.solver.interfaces import Backend
from plq.solver.newton import (
    CAUTION,
    CLEARANCE,
    FLOOR,
    INDEPENDENCE,
    INPUT_LOSS,
    MISMATCH,
    ROW_LOSS,
    TRAVEL,
    USES_DUALS,
    Newton,
)
from plq.solver.ramps import Ramp, least_curvature

# While residuals change sides, a step may leave this share of the last mismatch's square undone.
_LEEWAY = 0.1


class _RampRun:
    """Some residuals under one ramp."""

    def __init__(self, where: slice, ramp: Ramp, backend: Backend) -> None:
        self.where, self.ramp, self.has_tails = where, ramp, ramp.high < math.inf
        self._residual, self._change = backend.residual[where], backend.step[where]
        self._duals: Array | float = ramp.middle

    def _slopes(self, residual: Array) -> tuple[Array, Array]:
        """Return the slopes without their clipping, and with it."""
        free = self.ramp.curvature * residual + self.ramp.shift
        return free, np.clip(free, self.ramp.low, self.ramp.high) if self.has_tails else free

    def slopes(self) -> Array:
        return self._slopes(self._residual)[1]

    def model(self, floor: float, uses_duals: bool) -> tuple[Array | float, Array]:
        """Return the weights and the gradient."""
        ramp, (free, slope) = self.ramp, self._slopes(self._residual)
        if not self.has_tails:
            return ramp.curvature, slope
        if floor < 0:
            share = np.minimum(ramp.wild / np.abs(free), 1.0) ** 2
            return ramp.curvature * share, free * share
        rise = floor * (slope - ramp.middle) + (slope - self._duals if uses_duals else 0.0)
        self._duals = self._duals if uses_duals else ramp.middle
        return ramp.curvature * np.where(free == slope, 1.0, rise / (free - ramp.middle)), slope

    def mismatch(self, weights: Array, gradient: Array, caution: float | None) -> float:
        """Compare the slopes that a step predicts with the true ones, and keep them as duals."""
        ramp, predicted = self.ramp, gradient + weights * self._change
        if caution is not None:
            low, high = (end + caution * (self._duals - end) for end in (ramp.low, ramp.high))
            self._duals = np.clip(predicted, low, high)
        slope = self._slopes(self._residual + self._change)[1]
        return ramp.unit * float((np.abs(slope - predicted) - ROUNDING * np.abs(slope)).max())

    def clearance(self) -> float:
        free = self._slopes(self._residual)[0]
        return float(min(np.abs(free - end).min() for end in (self.ramp.low, self.ramp.high)))

    def loss(self) -> float:
        free, slope = self._slopes(self._residual)
        return float(slope @ (free - 0.5 * slope)) * self.ramp.compliance


class BackendNewton(Newton):
    """Minimises from where the back end stands.

    The first run is that of the readings. Residuals in no run cost nothing.
    """

    def __init__(self, backend: ChainBackend, runs: Sequence[tuple[slice, Ramp]]) -> None:
        self._backend, self._model = backend, backend.blank_model()
        self._runs = [
            _RampRun(where, ramp, backend) for where, ramp in runs if where.stop > where.start
        ]
        has_tails = any(run.has_tails for run in self._runs)
        curvature = least_curvature([run.ramp for run in self._runs[1:]])
        super().__init__(backend.residual.size, backend.riccati.gains, has_tails, curvature)
        self.notes[INDEPENDENCE] = 1.0  # a back end checks its own start
        self.notes[MISMATCH] = float(has_tails)  # for the first step's leeway

    @np.errstate(all="ignore")  # the stopping test sees any NaN or overflow
    def take_step(self) -> None:
        notes, (weights, gradient) = self.notes, (self._model.weights, self._model.gradient)
        for run in self._runs:
            weights[run.where], gradient[run.where] = run.model(notes[FLOOR], notes[USES_DUALS])
        self._backend.leeway = _LEEWAY * notes[MISMATCH] ** 2
        self._backend.factor(self._model)
        self._backend.solve(gradient)
        caution = None if notes[FLOOR] < 0 else notes[CAUTION]  # least squares leaves no duals
        tailed = [run for run in self._runs if run.has_tails]
        errors = [run.mismatch(weights[run.where], gradient[run.where], caution) for run in tailed]
        notes[MISMATCH], notes[TRAVEL] = max([0.0, *errors]), self._backend.advance(1.0)
        notes[CLEARANCE] = min((run.clearance() for run in tailed), default=math.inf)
        notes[ROW_LOSS], *others = (run.loss() for run in self._runs)
        notes[INPUT_LOSS] = sum(others)

    @np.errstate(all="ignore")
    def promises_at_most(self, allowed: float) -> bool:
        for run in self._runs:
            self._model.gradient[run.where] = run.slopes()
        return self._backend.promises_at_most(self._model.gradient, allowed)
