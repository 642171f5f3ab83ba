"""The integrated Wiener process, whose smoother is a spline, and its damped form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from plq.arrays import Array, as_count, as_positive
from plq.data.durations import as_duration
from plq.errors import InputError
from plq.models.components import Continuous, Diffusing
from plq.models.fading import Rescaled, fading
from plq.models.model import Parameter, Unit


@dataclass(frozen=True, repr=False)
class Trend(Diffusing, Continuous):
    """A smooth signal: white noise integrated `order` times.

    Its states are the value, the slope, and so on. Order 1 is a random walk, and order 2 with
    Gaussian noise gives the cubic smoothing spline.

    Parameters
    ----------
    order : int
    intensity : float, optional
        The paper's λ²: the variance that the last state gains in unit time. Larger values follow
        the data more closely, and 0 gives a polynomial. By default it is chosen from the data.
    damping : float, time delta or text, optional
        The time in which the slope fades by e, so that far from the readings the signal levels
        off. The slope s then obeys (D + 1 / damping)^(order - 1) s = white noise, and starts from
        its stationary law. By default there is no damping.
    """

    order: int = 2
    intensity: float | None = None
    damping: float | None = None
    name = "trend"
    units: ClassVar = {"order": Unit.COUNT, "intensity": Unit.SCALE, "damping": Unit.TIME}

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", as_count(self.order, "order"))
        super().__post_init__()
        if self.damping is not None:
            damping = as_positive(as_duration(self.damping, "damping"), "damping")
            object.__setattr__(self, "damping", damping)
            if self.order == 1:
                raise InputError(
                    "damping needs a Trend of order 2 or more, since order 1 has no slope; "
                    "for a level that returns to its mean, use Matern(order=1)"
                )

    def parameters(self) -> dict[str, Parameter]:
        """Without damping there is no such parameter, to choose or to write down."""
        parameters = super().parameters()
        if self.damping is None:
            del parameters["damping"]
        return parameters

    def is_open(self) -> bool:
        return self.intensity is None

    def __repr__(self) -> str:
        given = (f"{name}={each.value!r}" for name, each in self.parameters().items())
        return f"{type(self).__qualname__}({', '.join(given)})"

    @property
    def size(self) -> int:
        return self.order

    @property
    def degrees(self) -> int:  # type: ignore[override]
        return self.order if self.damping is None else 1

    def _damped(self, damping: float) -> Rescaled:
        return Rescaled(fading(self.order - 1, True), 1 / damping, damping ** (self.order - 0.5))

    def unit_start(self) -> Array:
        return self._damped(self.damping).unit_start() if self.damping else super().unit_start()

    def transition(self, steps: Array) -> Array:
        if self.damping:
            return self._damped(self.damping).transition(steps)
        return taylor_shift(steps, self.order)

    def unit_factor(self, steps: Array) -> Array:
        if self.damping:
            return self._damped(self.damping).unit_factor(steps)
        lower, power = _unit_step_factor(self.order), np.sqrt(steps)
        factor = np.zeros((len(steps), self.order, self.order))
        for state in reversed(range(self.order)):
            for j in range(state + 1):
                np.multiply(power, lower[state, j], out=factor[:, j, state])
            power *= steps
        return factor

    def over_step(self, step: float) -> tuple[Array, Array]:
        if self.damping:
            return super().over_step(step)
        unit, powers = _step_law(self.order)
        G, S = unit * step**powers
        return G, S * (1.0 if self.scale is None else self.scale)

    def highest_derivative(self) -> float:
        return 2 * self.order - 1  # the spline's degree; the trend is not flat beyond it

    def carry(self, elapsed: Array, order: int) -> Array:
        if self.damping:
            return self._damped(self.damping).carry(elapsed, order)
        return taylor_row(elapsed, self.order, order)

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """This is Hermite interpolation, but from w: differences of states lose a short step."""
        if self.damping:
            return self._damped(self.damping).bridge(elapsed, steps, order)
        shapes = polynomial.polyder(_unit_step_shapes(self.order), order)
        rows = polynomial.polyval(elapsed / steps, shapes) * steps ** (self.order - 0.5 - order)
        return np.asarray(rows.T)

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        if self.damping:
            return self._damped(self.damping).spread(elapsed)
        power = 2 * self.order - 1
        return np.abs(elapsed) ** power / float(power * math.factorial(self.order - 1) ** 2)

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        if self.damping:
            return self._damped(self.damping).bridge_spread(elapsed, steps)
        return super().bridge_spread(elapsed, steps)


def taylor_row(elapsed: Array, size: int, order: int) -> Array:
    """Return the rows that give one derivative of a polynomial from all of them a while before."""
    rows, term = np.zeros((len(elapsed), size)), np.ones(len(elapsed))
    for power in range(size - order):
        rows[:, order + power] = term
        term = term * elapsed / (power + 1)
    return rows


def taylor_shift(steps: Array, size: int) -> Array:
    """Return the matrices that move a polynomial's value and derivatives by each step."""
    shift, term = np.zeros((len(steps), size, size)), np.ones(len(steps))
    for power in range(size):
        for row in range(size - power):
            shift[:, row, row + power] = term
        term = term * steps / (power + 1)
    return shift


@cache
def _step_law(order: int) -> tuple[Array, Array]:
    """Return G and Sᵀ for a step of 1, and the power of the step by which each entry grows."""
    states = np.arange(order)
    powers = np.broadcast_arrays(np.maximum(states - states[:, None], 0), order - 0.5 - states)
    unit = taylor_shift(np.ones(1), order)[0], _unit_step_factor(order).T
    return np.array(unit), np.array(powers)


@cache
def _unit_step_factor(order: int) -> Array:
    """Return the Cholesky factor of Q for a step of 1.

    Q is a scaled Cauchy matrix 1 / (x_i + x_j). Its factor has a closed form, whereas factoring it
    numerically would fail at high orders.
    """
    x = order - 0.5 - np.arange(order)
    lower, product = np.zeros((order, order)), np.ones(order)
    for j in range(order):
        lower[:, j] = math.sqrt(2 * x[j]) * product / (x + x[j])
        product = product * (x[j] - x) / (x + x[j])
    factorials = np.array([math.factorial(order - 1 - i) for i in range(order)], dtype=float)
    return lower / factorials[:, None]


@cache
def _unit_step_shapes(order: int) -> Array:
    """Return the polynomial, in each column, that one input adds to the value over a step of 1.

    The inputs are the white noise's coefficients in the polynomials that come from making the
    states' impulse responses orthonormal, in the order of the states.
    """
    responses = np.zeros((order, order))
    for state, power in enumerate(reversed(range(order))):
        responses[state, : power + 1] = polynomial.polypow([1, -1], power) / math.factorial(power)
    noise = np.linalg.solve(_unit_step_factor(order), responses)
    return np.asarray(polynomial.polyint(noise.T, order), dtype=float)
