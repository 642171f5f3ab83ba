"""Atoms whose dual variable is one number in an interval, and those of them without a barrier."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, thinned
from plq.solver.atoms.base import ROUNDING, Atom, Errors, Lengths, SecantFloor, wild_level
from plq.solver.compilation import kernel, larger, plus, step
from plq.solver.interfaces import Backend


class Shape(NamedTuple):
    """The function sup {u (b + B r) - M u²/2 : low ≤ u ≤ high}."""

    low: float
    high: float
    M: float
    b: float
    B: float


class Site(NamedTuple):
    """An atom's views of the flat vectors. The `first` atom at a site overwrites the model."""

    residual: Array
    step: Array
    weights: Array
    gradient: Array
    first: bool
    # A factor on each residual's penalty, or else `residual[:0]`. Compiled loops take any empty
    # array to be full length, and are slower and round otherwise if that overlaps an output.
    importance: Array


@step
def importance_at(site: Site, i: int) -> float:
    return float(site.importance[i]) if site.importance.size else 1.0


@step
def emit(values: Array, i: int, value: float, first: bool) -> None:
    """Add an atom's share to one entry of the model."""
    values[i] = value if first else values[i] + value


@kernel
def _quadratic_model(site: Site, curvature: float, slope: float, wild: float) -> None:
    residual, _, weights, gradient, first, _ = site
    for i in range(residual.size):
        pull = slope + curvature * residual[i]
        trust = wild / abs(pull) if abs(pull) > wild else 1.0
        share = trust * trust * importance_at(site, i)
        emit(weights, i, curvature * share, first)
        emit(gradient, i, pull * share, first)


@step
def _value(shape: Shape, r: float) -> float:
    low, high, M, b, B = shape
    z = b + B * r
    u = min(max(z * (1.0 / M), low), high) if M > 0 else (high if z > 0 else low)
    return u * (z - 0.5 * M * u)


@kernel
def _loss(shape: Shape, site: Site) -> float:
    total = 0.0
    for i in range(site.residual.size):
        total = plus(total, _value(shape, site.residual[i]) * importance_at(site, i))
    return total


@kernel
def add_lane_losses(shape: Shape, residuals: Array, totals: Array) -> None:
    """Add to `totals` the sum of a finite atom's values down each column of `residuals`."""
    for i in range(residuals.shape[0]):
        for lane in range(residuals.shape[1]):
            totals[lane] += _value(shape, residuals[i, lane])


class ScalarAtom(Atom):
    """What the atoms on an interval share."""

    def __init__(self, shape: Shape, site: Site, constraint: bool) -> None:
        self.shape, self.site, self.is_constraint = shape, site, constraint

    def arguments(self) -> Array:
        """Return b + B r for a sample of the residuals."""
        return self.shape.b + self.shape.B * thinned(self.site.residual)

    def sizes(self) -> Array:
        return self.sizes_at(self.arguments())

    def spreads(self) -> Array:
        return self.sizes_at(self.shape.B * thinned(self.site.residual))

    def sizes_at(self, z: Array) -> Array:
        """Return `sizes` for some values of b + B r."""
        low, high, M, _, _ = self.shape
        if not 0 < high - low < np.inf:
            return np.empty(0)
        slope = np.minimum((high - low) / 2, np.abs(z) / M) if M > 0 else (high - low) / 2
        return self.weighted(np.abs(z) * slope)

    def weighted(self, losses: Array) -> Array:
        """Return the losses at `arguments`, each times its importance."""
        return losses * thinned(self.site.importance) if self.site.importance.size else losses

    def guess(self) -> None:
        low, high, M, b, B = self.shape
        bounded = high - low < np.inf
        weight = 1 / M if M > 0 else (high - low) / 2 if bounded else 1.0
        if self.is_constraint:
            weight = 0.0
        wild = np.inf
        if bounded:
            wild = weight * abs(B) * wild_level(np.abs(self.arguments()))
        _quadratic_model(self.site, weight * B * B, weight * B * b, wild)

    def loss(self) -> float:
        shape = self.shape
        if shape.M == 0:  # an infinite end is a constraint
            ends = [end for end in shape[:2] if abs(end) < np.inf] or [0.0]
            shape = shape._replace(low=ends[0], high=ends[-1])
        return _loss(shape, self.site)


class Quadratic(ScalarAtom):
    """U is the whole line and M > 0, or U is a point: the model is the function itself."""

    def guess(self) -> None:
        if self.shape.low < self.shape.high:
            self.linearize()
        else:  # a slope alone could carry the start off without end
            _quadratic_model(self.site, 0.0, 0.0, np.inf)

    def sizes_at(self, z: Array) -> Array:
        low, high, M, _, _ = self.shape
        return np.empty(0) if low == high else self.weighted(z**2 / M)

    def linearize(self) -> None:
        low, high, M, b, B = self.shape
        curvature, slope = (0.0, B * low) if low == high else (B * B / M, B * b / M)
        _quadratic_model(self.site, curvature, slope, np.inf)

    add_gradient = linearize


class Equality(ScalarAtom):
    """U is the whole line and M = 0, so b + B r = 0: the method of multipliers."""

    def __init__(self, shape: Shape, site: Site, backend: Backend) -> None:
        super().__init__(shape, site._replace(importance=site.residual[:0]), False)
        self._backend, self._wanted = backend, backend.stiffness
        self._u = np.zeros_like(site.residual)

    def _violation(self, length: float = 0.0) -> Array:
        moved = self.site.residual + length * self.site.step if length else self.site.residual
        return self.shape.b + self.shape.B * moved

    def guess(self) -> None:
        self.linearize()

    def start(self, centre: float) -> Errors:
        self._first_centre = max(centre, 1.0)
        return Errors(0.0, float(np.abs(self._violation()).max()))

    def linearize(self) -> None:
        _, _, _, b, B = self.shape
        self._stiffness = self._wanted / self._backend.softening
        _quadratic_model(self.site, self._stiffness * B * B, self._stiffness * B * b, np.inf)
        self.site.gradient[:] += B * self._u

    def keep_up(self, centre: float) -> None:
        """Stay stiffer than the barriers, whose weights grow as the products s q shrink."""
        self._wanted = max(self._wanted, min(10.0 * self._first_centre / centre, 1e15))

    def advance(self, lengths: Lengths) -> Errors:
        self._u += lengths.dual * self._stiffness * self._violation(1.0)
        return Errors(0.0, float(np.abs(self._violation(lengths.primal)).max()))

    def add_gradient(self) -> None:
        _quadratic_model(self.site, 0.0, 0.0, np.inf)
        self.site.gradient[:] += self.shape.B * self._u


@step
def _clipped_model(shape: Shape, r: float, estimate: float, floor: float) -> tuple[float, float]:
    """Return the maximising u, and the share of the full curvature that the model gets."""
    low, high, M, b, B = shape
    free, middle = (b + B * r) * (1.0 / M), 0.5 * (low + high)
    u = min(max(free, low), high)
    secant = (u - estimate + floor * (u - middle)) / (free - middle)
    return u, 1.0 if u == free else secant


@kernel
def _clipped_linearize(shape: Shape, site: Site, estimate: Array, floor: float) -> None:
    residual, _, weights, gradient, first, _ = site
    curvature = shape.B * shape.B / shape.M
    for i in range(residual.size):
        u, share = _clipped_model(shape, residual[i], estimate[i], floor)
        emit(weights, i, curvature * share * importance_at(site, i), first)
        emit(gradient, i, shape.B * u * importance_at(site, i), first)


@kernel
def _clipped_advance(shape: Shape, site: Site, estimate: Array, floor: float) -> float:
    low, high, M, b, B = shape
    residual, change, mismatch = site.residual, site.step, 0.0
    for i in range(residual.size):
        u, share = _clipped_model(shape, residual[i], estimate[i], floor)
        predicted = u + share * B * change[i] * (1.0 / M)
        actual = min(max((b + B * (residual[i] + change[i])) * (1.0 / M), low), high)
        estimate[i] = min(max(predicted, low), high)
        mismatch = larger(mismatch, abs(actual - predicted) - ROUNDING * abs(actual))
    return mismatch * M


class Clipped(ScalarAtom):
    """U is bounded and M > 0, as for Huber: smooth enough for full Newton steps with no barrier.

    On a linear tail the true curvature is zero, and plain Newton steps overshoot. The model there
    takes a secant's slope, which fades as the last step's estimate of u reaches the bound. The
    first step is thus one of reweighted least squares, and the last ones are Newton's.
    """

    def __init__(self, shape: Shape, site: Site) -> None:
        super().__init__(shape, site, False)
        self._estimate = np.full_like(site.residual, (shape.low + shape.high) / 2)
        self._floor = SecantFloor()

    def start(self, centre: float) -> Errors:
        return Errors(0.0, np.inf)

    def linearize(self) -> None:
        _clipped_linearize(self.shape, self.site, self._estimate, self._floor.value)

    def advance(self, lengths: Lengths) -> Errors:
        mismatch = _clipped_advance(self.shape, self.site, self._estimate, self._floor.value)
        self._floor.lower()
        return Errors(0.0, mismatch)

    add_gradient = linearize
