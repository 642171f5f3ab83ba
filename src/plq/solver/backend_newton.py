"""The quick solve's steps through a chain's back end, which may have a border."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.solver.atoms.base import ROUNDING
from plq.solver.chain.backend import ChainBackend
from plq.solver.compilation import kernel, larger, plus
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
_FAR = 1e300


class _Run(NamedTuple):
    """Some residuals under one ramp: their views of the flat vectors, and their duals."""

    residual: Array
    change: Array
    weights: Array
    gradient: Array
    duals: Array


@kernel
def _model(ramp: Ramp, run: _Run, floor: float, uses_duals: float) -> None:
    """Write the weights and the gradient. A negative floor asks for least squares."""
    residual, _, weights, gradient, duals = run
    for i in range(residual.size):
        free = ramp.curvature * residual[i] + ramp.shift
        slope = min(max(free, ramp.low), ramp.high)
        if floor < 0:
            share = (ramp.wild / abs(free)) ** 2 if abs(free) > ramp.wild else 1.0
            slope = free * share
        else:
            rise = floor * (slope - ramp.middle) + uses_duals * (slope - duals[i])
            share = 1.0 if free == slope else rise / (free - ramp.middle)
        weights[i], gradient[i] = ramp.curvature * share, slope


@kernel
def _moved(ramp: Ramp, run: _Run, caution: float, uses_duals: float) -> tuple[float, float, float]:
    """Keep the predicted slopes as duals. Return their error, the loss, and minus the clearance."""
    residual, change, weights, gradient, duals = run
    mismatch, loss, nearness = 0.0, 0.0, -_FAR
    for i in range(residual.size):
        free = ramp.curvature * residual[i] + ramp.shift
        slope = min(max(free, ramp.low), ramp.high)
        loss = plus(loss, slope * (free - 0.5 * slope))
        if ramp.high < math.inf:
            predicted, last = (
                gradient[i] + weights[i] * change[i],
                duals[i] if uses_duals else ramp.middle,
            )
            mismatch = larger(mismatch, abs(slope - predicted) - ROUNDING * abs(slope))
            nearness = larger(nearness, -min(abs(free - ramp.low), abs(free - ramp.high)))
            low = ramp.low + caution * (last - ramp.low)
            duals[i] = min(max(predicted, low), ramp.high + caution * (last - ramp.high))
    return mismatch * ramp.unit, loss * ramp.compliance, nearness


class BackendNewton(Newton):
    """Minimises from where the back end stands.

    The first run is that of the readings. Residuals in no run cost nothing.
    """

    def __init__(self, backend: ChainBackend, runs: Sequence[tuple[slice, Ramp]]) -> None:
        self._backend, self.model = backend, backend.blank_model()
        vectors = backend.residual, backend.step, self.model.weights, self.model.gradient
        self._runs = []
        for where, ramp in (run for run in runs if run[0].stop > run[0].start):
            views = [vector[where] for vector in vectors]
            duals = np.full_like(views[0], ramp.middle) if ramp.high < math.inf else views[0]
            self._runs.append((ramp, _Run._make([*views, duals])))
        # A diffuse start moves in the user's units.
        self._whitened = backend.step[: backend.riccati.size - backend.chain.S0.shape[1]]
        has_tails = any(ramp.high < math.inf for ramp, _ in self._runs)
        curvature = least_curvature([ramp for ramp, _ in self._runs[1:]])
        super().__init__(backend.residual.size, backend.riccati.gains, has_tails, curvature)
        self.notes[INDEPENDENCE] = 1.0  # a back end checks its own start
        self.notes[MISMATCH] = float(has_tails)  # for the first step's leeway

    @np.errstate(all="ignore")  # the stopping test sees any NaN or overflow
    def take_step(self) -> None:
        notes, backend = self.notes, self._backend
        for run in self._runs:
            _model(*run, notes[FLOOR], notes[USES_DUALS])
        backend.leeway = _LEEWAY * notes[MISMATCH] ** 2
        backend.factor(self.model)
        backend.solve(self.model.gradient)
        backend.advance(1.0)
        notes[TRAVEL] = max(self._whitened.max(), -self._whitened.min())
        caution = 1.0 if notes[FLOOR] < 0 else notes[CAUTION]  # least squares leaves no duals
        moved = (_moved(*run, caution, notes[USES_DUALS]) for run in self._runs)
        errors, losses, nearness = zip(*moved, strict=True)
        notes[MISMATCH], notes[CLEARANCE] = max(errors), -max(nearness)
        notes[ROW_LOSS], notes[INPUT_LOSS] = losses[0], sum(losses[1:])

    @np.errstate(all="ignore")
    def promises_at_most(self, allowed: float) -> bool:
        for ramp, run in self._runs:
            np.clip(ramp.curvature * run.residual + ramp.shift, ramp.low, ramp.high, run.gradient)
        return self._backend.promises_at_most(self.model.gradient, allowed)
