"""White noise through (D + 1)ⁿ, integrated once more or not: what Matern and a damped Trend share.

The states are the value and its derivatives. `Fading` counts time in the lifetime of its one pole,
and `Rescaled` puts it in the units of t.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from plq.arrays import Array

#: After this many lifetimes, the noise of a step has reached its stationary law to rounding.
_SETTLED = 128.0
#: After this many, e^-t is 0 in floating point, and its polynomial factor is still finite.
_FORGOTTEN = 800.0
# The factor of Q is tabulated in pieces of log(1 + step), with enough terms to reach rounding.
_PIECES_PER_UNIT, _TERMS = 8, 12
#: Steps are taken this many at a time, so that temporary arrays stay in the cache.
_BLOCK = 2048


class Fading:
    """The process with `poles` poles at -1 and, if it `has_level`, one at 0."""

    def __init__(self, poles: int, has_level: bool) -> None:
        self.poles, self.has_level, self.size = poles, has_level, poles + has_level
        self.orders = np.arange(self.size, dtype=float)
        self.signs = (-1.0) ** self.orders
        #: State i gains noise in proportion to this power of a short step.
        self.growth = self.size - 0.5 - self.orders
        self.drift = np.eye(self.size, k=1)
        self.drift[-1, -poles:] -= [math.comb(poles, k) for k in range(poles)]

    @cached_property
    def _transition_terms(self) -> Array:
        """G in terms of e^-t tᵏ / k! and their integrals. The entries are exact integers."""
        poles, first = self.poles, int(self.has_level)
        nilpotent = self.drift[first:, first:] + np.eye(poles)
        terms = np.zeros((1 + first, poles, self.size, self.size))
        for k in range(poles):
            terms[0, k, first:, first:] = np.linalg.matrix_power(nilpotent, k)
        terms[1:, :, 0, 1:] = terms[0, :, first, first:][:, : self.size - 1]
        return terms.reshape(-1, self.size**2)

    def transition(self, steps: Array) -> Array:
        """Return G for steps that are not negative."""
        steps = np.minimum(steps, _FORGOTTEN)
        weights = np.empty((len(self._transition_terms), len(steps)))
        weights[0] = np.exp(-steps)
        for k in range(1, self.poles):
            weights[k] = weights[k - 1] * steps / k
        if self.has_level:
            _integrate(weights[: self.poles], steps, out=weights[self.poles :])
        G = weights.T @ self._transition_terms
        if self.has_level:
            G[:, 0] = 1.0
        return G.reshape(-1, self.size, self.size)

    def _factor_by_quadrature(self, steps: Array) -> Array:
        """Return Sᵀ from the impulse responses. Forming Q would square their ill condition."""
        nodes, weights = _quadrature()
        responses = self.transition(np.outer(steps, nodes).ravel())[:, :, -1]
        responses = responses.reshape(len(steps), len(nodes), self.size)
        upper = np.linalg.qr(responses * np.sqrt(np.outer(steps, weights))[:, :, None], mode="r")
        return np.asarray(upper * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, :, None])

    @cached_property
    def _pieces(self) -> Array:
        """The polynomials that `factor` evaluates, by piece, power and entry."""
        count = int(_PIECES_PER_UNIT * math.log1p(_SETTLED)) + 1
        nodes = chebyshev.chebpts1(_TERMS) / 2
        steps = np.expm1((np.arange(count)[:, None] + 0.5 + nodes).ravel() / _PIECES_PER_UNIT)
        shapes = self._factor_by_quadrature(steps) / self._sizes(steps)
        powers = np.vander(nodes, increasing=True)
        return np.asarray(np.linalg.solve(powers, shapes.reshape(count, _TERMS, -1)))

    def _sizes(self, steps: Array) -> Array:
        """Return the part of each state's noise that vanishes with the step."""
        return np.asarray((steps / (1 + steps))[:, None, None] ** self.growth)

    def factor(self, steps: Array) -> Array:
        """Return Sᵀ, which is upper triangular, with each state accurate to its own size."""
        held = np.minimum(steps, _SETTLED)
        position = _PIECES_PER_UNIT * np.log1p(held)
        piece = position.astype(np.intp)
        powers = np.vander(position - piece - 0.5, _TERMS, increasing=True)
        factor = (powers[:, None] @ self._pieces[piece]).reshape(-1, self.size, self.size)
        factor *= self._sizes(held)
        if self.has_level and (is_long := steps > _SETTLED).any():
            factor[is_long] = _with_level_variance(factor[is_long], steps[is_long] - _SETTLED)
        return np.asarray(factor)

    @cached_property
    def start(self) -> Array:
        """S0ᵀ of the stationary law of all states but the level."""
        if self.has_level:
            return np.pad(fading(self.poles, False).start, ((0, 0), (1, 0)))
        settled = self._factor_by_quadrature(np.array([_SETTLED]))[0]
        return np.where(np.outer(self.signs, self.signs) > 0, settled, 0.0)  # odd and even differ

    def carry(self, elapsed: Array, order: int) -> Array:
        """Back in time the process is the same, with the signs of its odd derivatives changed."""
        rows = np.linalg.matrix_power(self.drift, order)[0] @ self.transition(np.abs(elapsed))
        rows[elapsed < 0] *= (-1) ** order * self.signs
        return np.asarray(rows)

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """The mean state is Q(elapsed) times a costate, and the two obey one linear equation."""
        size = self.size
        joint = np.block([[self.drift, np.zeros((size, size))], [0 * self.drift, -self.drift.T]])
        joint[size - 1, -1] = 1.0
        row, so_far = np.linalg.matrix_power(joint, order)[0], self.factor(elapsed)
        on_costate = np.einsum("kij,ki->kj", so_far, so_far @ row[:size]) + row[size:]
        on_end = np.einsum("kij,kj->ki", self.transition(steps - elapsed), on_costate)
        return _forward_substitution(self.factor(steps), on_end)

    def spread(self, elapsed: Array) -> Array:
        """Return the variance that the value gains."""
        return self.factor(np.abs(elapsed))[:, 0, 0] ** 2

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        """It is the same from either end, and from the nearer one little cancels."""
        nearer = np.minimum(elapsed, steps - elapsed)
        return np.asarray(self.spread(nearer) - (self.bridge(nearer, steps, 0) ** 2).sum(axis=1))


@cache
def fading(poles: int, has_level: bool) -> Fading:
    """Return the one process of its kind, which keeps its tables."""
    return Fading(poles, has_level)


class Rescaled(NamedTuple):
    """`size` times a process whose time runs at `rate`. Its methods are those of a component."""

    process: Fading
    rate: float
    size: float

    def _state_units(self) -> Array:
        return np.asarray(self.rate**self.process.orders)

    def transition(self, steps: Array) -> Array:
        """Return G for each step. For a negative one it gives the mean of the earlier state."""
        G, units = (
            _in_blocks(self.process.transition, self.rate, np.abs(steps)),
            self._state_units(),
        )
        G *= units[:, None] / units
        if (is_back := steps < 0).any():
            G[is_back] *= np.outer(self.process.signs, self.process.signs)
        return G

    def unit_factor(self, steps: Array) -> Array:
        factor = _in_blocks(self.process.factor, self.rate, steps)
        factor *= self.size * self._state_units()
        return factor

    def unit_start(self) -> Array:
        return self.process.start * (self.size * self._state_units())

    def carry(self, elapsed: Array, order: int) -> Array:
        rows = _in_blocks(lambda e: self.process.carry(e, order), self.rate, elapsed)
        return np.asarray(rows * self.rate ** (order - self.process.orders))

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        rows = _in_blocks(lambda e, s: self.process.bridge(e, s, order), self.rate, elapsed, steps)
        return rows * (self.size * self.rate**order)

    def spread(self, elapsed: Array) -> Array:
        return self.size**2 * _in_blocks(self.process.spread, self.rate, elapsed)

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        return self.size**2 * _in_blocks(self.process.bridge_spread, self.rate, elapsed, steps)


def _in_blocks(function: Callable[..., Array], rate: float, *times: Array) -> Array:
    """Apply a function of times in lifetimes, using little more memory than its result."""
    first, count = function(*[rate * each[:_BLOCK] for each in times]), len(times[0])
    if count <= _BLOCK:
        return first
    result = np.empty((count, *first.shape[1:]))
    result[:_BLOCK] = first
    for i in range(_BLOCK, count, _BLOCK):
        result[i : i + _BLOCK] = function(*[rate * each[i : i + _BLOCK] for each in times])
    return result


def _integrate(weights: Array, steps: Array, out: Array) -> None:
    """Integrate each row e^-t tᵏ / k! from 0. Summing from the last, nothing cancels."""
    if len(weights) == 1:
        out[0] = -np.expm1(-steps)
        return
    count = len(weights)  # the last integral is the sum of all further such rows
    ratios = np.minimum(steps, count)[:, None] / np.arange(count, 2 * count + 30)
    further = weights[-1] * ratios.cumprod(axis=1).sum(axis=1)
    out[-1] = np.where(steps < count, further, 1 - weights.sum(axis=0))
    for k in reversed(range(1, len(weights))):
        out[k - 1] = out[k] + weights[k]


@cache
def _quadrature() -> tuple[Array, Array]:
    """Return Gauss's nodes and weights on panels of [0, 1] that are short where e^-t is large."""
    nodes, weights = legendre.leggauss(20)
    edges = np.array([0.0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _with_level_variance(factor: Array, variance: Array) -> Array:
    """Add to the variance of the first state alone, by rotations that keep Sᵀ triangular."""
    extra = np.zeros(factor.shape[:2])
    extra[:, 0] = np.sqrt(variance)
    for i in range(factor.shape[1]):
        row, rest = factor[:, i, i:], extra[:, i:]
        length = np.hypot(row[:, :1], rest[:, :1])
        cosine, sine = row[:, :1] / length, rest[:, :1] / length
        row[:], rest[:] = cosine * row + sine * rest, cosine * rest - sine * row
    return factor


def _forward_substitution(upper: Array, right: Array) -> Array:
    """Solve upperᵀ x = right for each step. Pivoting would mix states of very different sizes."""
    solved = np.empty_like(right)
    for i in range(right.shape[1]):
        known = np.einsum("kj,kj->k", upper[:, :i, i], solved[:, :i])
        solved[:, i] = (right[:, i] - known) / upper[:, i, i]
    return solved
