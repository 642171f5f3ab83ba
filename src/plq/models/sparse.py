"""Components that stay as they are, except at a few times."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from plq.arrays import Array, as_positive
from plq.models.components import Continuous
from plq.models.model import Unit
from plq.models.trend import taylor_row, taylor_shift
from plq.penalties import l1


@dataclass(frozen=True)
class _Piecewise(Continuous):
    """A polynomial whose last state changes at a cost of `weight` times the change."""

    weight: float | None = None
    penalty = l1()
    units: ClassVar = {"weight": Unit.SCALE}

    def __post_init__(self) -> None:
        if self.weight is not None:
            object.__setattr__(self, "weight", as_positive(self.weight, "weight"))

    @property
    def scale(self) -> float | None:
        return None if self.weight is None else 1.0 / self.weight

    def with_scale(self, scale: float) -> Self:
        return replace(self, weight=1.0 / scale)

    def transition(self, steps: Array) -> Array:
        return taylor_shift(steps, self.degrees)

    def unit_factor(self, steps: Array) -> Array:
        steps = steps if (steps == 0).any() else steps[:1]
        factor = np.zeros((len(steps), 1, self.degrees))
        factor[:, 0, -1] = steps > 0  # readings at one time share one state
        return factor

    def carry(self, elapsed: Array, order: int) -> Array:
        return taylor_row(elapsed, self.degrees, order)

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        return np.zeros((len(elapsed), 1))  # the change comes at the end of the step

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        return np.zeros_like(elapsed)


@dataclass(frozen=True)
class Steps(_Piecewise):
    """A level that shifts now and then, at a cost of weight * Σ abs(change of level).

    Parameters
    ----------
    weight : float, optional
        In the inverse units of y. Larger values give fewer and smaller shifts. By default it is
        chosen from the data.
    """

    name = "steps"
    degrees = 1
    is_stepped = True

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        return np.abs(elapsed) / typical_step


@dataclass(frozen=True)
class Kinks(_Piecewise):
    """A broken line, at a cost of weight * Σ abs(change of slope). Its states are (value, slope).

    Parameters
    ----------
    weight : float, optional
        In the inverse units of the slope. Larger values give fewer kinks. By default it is chosen
        from the data.
    """

    name = "kinks"
    degrees = 2

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        """Sum the squared reach of a kink at each step. The last state includes its own kink."""
        count = np.maximum(np.abs(elapsed) / typical_step - (elapsed >= 0), 0.0)
        return np.asarray(typical_step**2 * count * (count + 1) * (2 * count + 1) / 6)
