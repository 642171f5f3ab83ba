"""Atoms whose dual variable keeps inside an interval by a barrier at each end.

With z = b + B r, slacks s and multipliers q at the low and the high end, the conditions are

    z - M u + q_low - q_high = 0,    s_low = u - low,    s_high = high - u,    s q = aim.

Eliminating s and q leaves T Δu = B Δr + z - M u + aim_low / s_low - aim_high / s_high, with the
paper's T = M + q_low / s_low + q_high / s_high. The slacks are variables of their own, since
u - low would lose them to rounding. An interval with no high end has s_high = 1 and q_high = 0.
Kernels add the back end's regularization to T as `extra`.
"""

import math
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.solver.atoms.base import ROUNDING, Errors, Lengths, Reach
from plq.solver.atoms.scalar import ScalarAtom, Shape, Site, emit, importance_at
from plq.solver.compilation import kernel, larger, plus, step, unfused_step
from plq.solver.interfaces import Backend

U, S_LOW, S_HIGH, Q_LOW, Q_HIGH = ROWS = range(5)  # of an atom's state
# A constraint that holds back a wild reading has a multiplier beyond the first number. Its step may
# then miss the limit by the second times the multiplier's relative change.
_HUGE_MULTIPLIER, _UNSEEN_SLACK = 1e6, 1e-13


class Aim(NamedTuple):
    """What a step adds to T, and its aim for s q: `centre` less `damping` times the predictor's."""

    extra: float
    predicted: Array  # the predictor's change of u
    centre: float = 0.0
    damping: float = 0.0


@step
def _own(shape: Shape, site: Site, i: int) -> Shape:
    """Return the shape of one residual's penalty times its importance. U stays as it is."""
    factor = importance_at(site, i)
    return Shape(shape.low, shape.high, factor * shape.M, factor * shape.b, factor * shape.B)


@unfused_step
def _force(shape: Shape, r: float, u: float) -> float:
    """A huge weight multiplies it, so the gradient and the change of u must get the same bits."""
    return shape.b + shape.B * r - shape.M * u


@step
def _mismatch(shape: Shape, r: float, u: float, q_low: float, q_high: float) -> float:
    z, pull = shape.b + shape.B * r, shape.M * u
    return abs(z - pull + q_low - q_high) - ROUNDING * (abs(z) + abs(pull) + abs(shape.b))


@step
def _nearer_slack(force: float, half: float, M: float, centre: float) -> float:
    """Return the smaller slack at which the barriers and M balance a force on the midpoint.

    The balance is a cubic. Holding the far barrier's share fixed makes it a quadratic.
    """
    slack = 0.5 * half
    for _ in range(2):
        stiffness = 2.0 * centre / (2.0 * half - slack)
        linear = force - M * half + stiffness
        root = math.sqrt(min(linear * linear, 1e300) + 4.0 * M * stiffness * half)
        slack = (
            2.0 * stiffness * half / (linear + root) if linear > 0 else (root - linear) / (2 * M)
        )
    return slack


@kernel
def _start(shape: Shape, site: Site, state: Array, centre: float) -> tuple[float, float]:
    """Start on the central path of each residual, so that a huge one starts beside its end."""
    residual, low = site.residual, shape.low
    half, gap, mismatch = 0.5 * (shape.high - low), 0.0, 0.0
    for i in range(residual.size):
        _, _, M, b, B = own = _own(shape, site, i)
        z = b + B * residual[i]
        if half < math.inf:
            force = z - M * (low + half)
            near = _nearer_slack(abs(force), half, M, centre)
            far = 2.0 * half - near
            q_far = centre / far
            q_near = max(q_far + abs(force) - M * (half - near), 0.25 * centre / near)
            s_low, s_high = (near, far) if force < 0 else (far, near)
            q_low, q_high = (q_near, q_far) if force < 0 else (q_far, q_near)
        else:
            force = z - M * low
            s_low = centre / (max(-force, 0.0) + math.sqrt(centre))
            if M > 0:
                s_low = max(force, 0.0) / M + centre / (max(-force, 0.0) + math.sqrt(centre * M))
            q_low, s_high, q_high = centre / s_low, 1.0, 0.0
        state[U, i], state[S_LOW, i], state[S_HIGH, i] = low + s_low, s_low, s_high
        state[Q_LOW, i], state[Q_HIGH, i] = q_low, q_high
        gap = plus(gap, s_low * q_low + s_high * q_high)
        mismatch = larger(mismatch, _mismatch(own, residual[i], low + s_low, q_low, q_high))
    return gap, mismatch


@step
def _inverse_T(state: Array, i: int, M: float) -> float:
    s_low, s_high = state[S_LOW, i], state[S_HIGH, i]
    both = s_low * s_high
    return float(both / (M * both + state[Q_LOW, i] * s_high + state[Q_HIGH, i] * s_low))


@kernel
def _linearize(shape: Shape, site: Site, state: Array, extra: float) -> None:
    residual, _, weights, gradient, first, _ = site
    for i in range(residual.size):
        _, _, M, _, B = own = _own(shape, site, i)
        u, inverse = state[U, i], _inverse_T(state, i, M + extra)
        emit(weights, i, B * B * inverse, first)
        emit(gradient, i, B * (u + inverse * _force(own, residual[i], u)), first)


@step
def _aims(shape: Shape, state: Array, i: int, aim: Aim) -> tuple[float, float]:
    """The predictor's Δq follows from its Δs, which saves a row of memory."""
    ds = aim.predicted[i]
    low = state[Q_LOW, i] * ds * (1.0 + ds * (1.0 / state[S_LOW, i]))
    high = state[Q_HIGH, i] * ds * (1.0 - ds * (1.0 / state[S_HIGH, i]))
    centre_high = aim.centre if shape.high < math.inf else 0.0
    return aim.centre + aim.damping * low, centre_high - aim.damping * high


@step
def _changes(
    shape: Shape, r: float, change: float, state: Array, i: int, aim: Aim, aimed: bool
) -> tuple[float, float, float, float]:
    """Return the changes of s_low (which is that of u), s_high, q_low and q_high."""
    over_low, over_high = 1.0 / state[S_LOW, i], 1.0 / state[S_HIGH, i]
    aim_low, aim_high = _aims(shape, state, i, aim) if aimed else (0.0, 0.0)
    q_low, q_high = state[Q_LOW, i], state[Q_HIGH, i]
    force = _force(shape, r, state[U, i]) + shape.B * change
    force += aim_low * over_low - aim_high * over_high
    ds_low = force / (shape.M + aim.extra + q_low * over_low + q_high * over_high)
    ds_high = -ds_low if shape.high < math.inf else 0.0
    dq_low = (aim_low - q_low * ds_low) * over_low - q_low
    dq_high = (aim_high - q_high * ds_high) * over_high - q_high
    return ds_low, ds_high, dq_low, dq_high


@kernel
def _reach(shape: Shape, site: Site, state: Array, aim: Aim, aimed: bool) -> Reach:
    residual, change = site.residual, site.step
    primal = dual = s_dq = q_ds = ds_dq = 0.0
    for i in range(residual.size):
        ds_low, ds_high, dq_low, dq_high = _changes(
            _own(shape, site, i), residual[i], change[i], state, i, aim, aimed
        )
        s_low, s_high = state[S_LOW, i], state[S_HIGH, i]
        q_low, q_high = state[Q_LOW, i], state[Q_HIGH, i]
        primal = larger(primal, max(-dq_low / q_low, -dq_high / (q_high + 1e-300)))
        dual = larger(dual, max(-ds_low * (1.0 / s_low), -ds_high * (1.0 / s_high)))
        s_dq = plus(s_dq, s_low * dq_low + s_high * dq_high)
        q_ds = plus(q_ds, q_low * ds_low + q_high * ds_high)
        ds_dq = plus(ds_dq, ds_low * dq_low + ds_high * dq_high)
    return Reach(primal, dual, s_dq, q_ds, ds_dq)


@kernel
def _correct(shape: Shape, site: Site, state: Array, aim: Aim) -> None:
    residual, change, _, gradient, _, _ = site
    for i in range(residual.size):
        own = _own(shape, site, i)
        aim.predicted[i] = _changes(own, residual[i], change[i], state, i, aim, False)[0]
        aim_low, aim_high = _aims(own, state, i, aim)
        force = aim_low * (1.0 / state[S_LOW, i]) - aim_high * (1.0 / state[S_HIGH, i])
        gradient[i] += own.B * force * _inverse_T(state, i, own.M + aim.extra)


@kernel
def _advance(
    shape: Shape, site: Site, state: Array, aim: Aim, lengths: Lengths
) -> tuple[float, float]:
    residual, change = site.residual, site.step
    primal, dual = lengths
    gap = mismatch = 0.0
    for i in range(residual.size):
        ds_low, ds_high, dq_low, dq_high = _changes(
            _own(shape, site, i), residual[i], change[i], state, i, aim, True
        )
        u = state[U, i] + dual * ds_low
        s_low, s_high = state[S_LOW, i] + dual * ds_low, state[S_HIGH, i] + dual * ds_high
        q_low, q_high = state[Q_LOW, i] + primal * dq_low, state[Q_HIGH, i] + primal * dq_high
        state[U, i], state[S_LOW, i], state[S_HIGH, i] = u, s_low, s_high
        state[Q_LOW, i], state[Q_HIGH, i] = q_low, q_high
        gap = plus(gap, s_low * q_low + s_high * q_high)
        moved = residual[i] + primal * change[i]
        mismatch = larger(mismatch, _mismatch(_own(shape, site, i), moved, u, q_low, q_high))
    return gap, mismatch


@kernel
def _add_gradient(shape: Shape, site: Site, state: Array) -> None:
    for i in range(site.gradient.size):
        emit(site.gradient, i, _own(shape, site, i).B * state[U, i], site.first)


class Barrier(ScalarAtom):
    """U has one or two finite ends."""

    def __init__(
        self, shape: Shape, site: Site, constraint: bool, backend: Backend, first: int
    ) -> None:
        if shape.low == -np.inf:  # mirror u, so that the low end is finite
            shape = Shape(-shape.high, np.inf, shape.M, -shape.b, -shape.B)
        super().__init__(shape, site, constraint)
        self.barriers = site.residual.size * (2 if shape.high < np.inf else 1)
        self.release()
        self._backend, self._first = backend, first
        self._aimed = False

    def sizes_at(self, z: Array) -> Array:
        return np.maximum(z, 0.0) ** 2 if self.shape.high == np.inf else super().sizes_at(z)

    def release(self) -> None:
        """Free the dual variables until the next `start`."""
        self._state, self._aim = np.empty((len(ROWS), 0)), Aim(0.0, self.site.residual[:0])

    def start(self, centre: float) -> Errors:
        self._first_centre = centre
        if not self._state.size:
            self._state = np.empty((len(ROWS), self.site.residual.size))
        return Errors(*_start(self.shape, self.site, self._state, centre))

    def duals(self) -> Array:
        return self._state

    def set_duals(self, where: Indices, duals: Array) -> None:
        self._state[:, where] = duals

    def _regularization(self) -> float:
        """Cap the weights, lest they turn a step's rounding errors into changes as large as u."""
        extra = self._backend.regularization(self._first_centre, self._first)
        if self.shape.high == np.inf and (largest := self._state[S_LOW].max()) > _HUGE_MULTIPLIER:
            extra += _UNSEEN_SLACK / float(largest)
        return extra

    def linearize(self) -> None:
        predicted = self._aim.predicted
        predicted = predicted if predicted.size else np.empty_like(self.site.residual)
        self._aimed, self._aim = False, Aim(self._regularization(), predicted)
        _linearize(self.shape, self.site, self._state, self._aim.extra)

    def reach(self) -> Reach:
        return _reach(self.shape, self.site, self._state, self._aim, self._aimed)

    def correct(self, centre: float, damping: float) -> None:
        self._aimed, self._aim = True, self._aim._replace(centre=centre, damping=damping)
        _correct(self.shape, self.site, self._state, self._aim)

    def advance(self, lengths: Lengths) -> Errors:
        return Errors(*_advance(self.shape, self.site, self._state, self._aim, lengths))

    def add_gradient(self) -> None:
        _add_gradient(self.shape, self.site, self._state)
