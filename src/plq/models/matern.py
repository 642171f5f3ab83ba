"""A stationary signal, which returns to the level."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from plq.arrays import Array, as_count, as_positive
from plq.data.durations import as_duration
from plq.errors import InputError
from plq.models.components import Continuous
from plq.models.fading import Rescaled, fading
from plq.models.model import Unit


@dataclass(frozen=True)
class Matern(Continuous):
    """A Gaussian process about 0 with the Matérn covariance of smoothness `order` - 1/2.

    Its states are the value, the slope, and so on. Order 1 is the Ornstein-Uhlenbeck process. It
    has no level of its own: add a `Trend` for that.

    Parameters
    ----------
    order : int
    length_scale : float, time delta or text, optional
        How long it remembers, in the units of t, which are seconds for dates. At order 1 the
        correlation falls by e in this time. By default it is chosen from the data.
    amplitude : float, optional
        Its standard deviation, in the units of y. By default it is chosen from the data.
    """

    order: int = 1
    length_scale: float | None = None
    amplitude: float | None = None
    name = "matern"
    units: ClassVar = {"order": Unit.COUNT, "length_scale": Unit.TIME, "amplitude": Unit.SCALE}

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", as_count(self.order, "order"))
        if self.length_scale is not None:
            length = as_positive(as_duration(self.length_scale, "length_scale"), "length_scale")
            object.__setattr__(self, "length_scale", length)
        if self.amplitude is not None:
            amplitude = as_positive(self.amplitude, "amplitude", or_zero=True)
            object.__setattr__(self, "amplitude", amplitude)

    @property
    def size(self) -> int:
        return self.order

    @property
    def scale(self) -> float | None:
        return self.amplitude

    def with_scale(self, scale: float) -> Self:
        return replace(self, amplitude=scale)

    def _process(self) -> Rescaled:
        if self.length_scale is None:
            raise InputError("Matern needs a length_scale here, such as length_scale='6h'")
        process, rate = fading(self.order, False), math.sqrt(2 * self.order - 1) / self.length_scale
        return Rescaled(process, rate, 1 / process.start[0, 0])

    def transition(self, steps: Array) -> Array:
        return self._process().transition(steps)

    def unit_factor(self, steps: Array) -> Array:
        return self._process().unit_factor(steps)

    def unit_start(self) -> Array:
        return self._process().unit_start()

    def highest_derivative(self) -> float:
        return 2 * self.order - 1  # this one jumps at each reading

    def carry(self, elapsed: Array, order: int) -> Array:
        return self._process().carry(elapsed, order)

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        return self._process().bridge(elapsed, steps, order)

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        return self._process().spread(elapsed)

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        return self._process().bridge_spread(elapsed, steps)
