"""Components that stay as they are, except at a few times."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plq.arrays import Array, as_positive
from plq.models.components import Component
from plq.models.trend import taylor_shift
from plq.penalties import l1


@dataclass(frozen=True)
class _Piecewise(Component):
    """A polynomial whose last state changes at a cost of `weight` times the change."""

    weight: float | None = None
    _penalty = l1()

    def __post_init__(self) -> None:
        if self.weight is not None:
            object.__setattr__(self, "weight", as_positive(self.weight, "weight"))

    @property
    def _scale(self) -> float | None:
        return None if self.weight is None else 1.0 / self.weight

    def _with_scale(self, scale: float) -> Self:
        return replace(self, weight=1.0 / scale)

    def _transition(self, steps: Array) -> Array:
        return taylor_shift(steps, self._degrees)

    def _unit_factor(self, steps: Array) -> Array:
        steps = steps if (steps == 0).any() else steps[:1]
        factor = np.zeros((len(steps), 1, self._degrees))
        factor[:, 0, -1] = steps > 0  # readings at one time share one state
        return factor


@dataclass(frozen=True)
class Steps(_Piecewise):
    """A level that shifts now and then, at a cost of weight * Σ abs(change of level).

    Parameters
    ----------
    weight : float, optional
        In the inverse units of y. Larger values give fewer and smaller shifts. By default it is
        chosen from the data.
    """

    _degrees = 1


@dataclass(frozen=True)
class Kinks(_Piecewise):
    """A broken line, at a cost of weight * Σ abs(change of slope). Its states are (value, slope).

    Parameters
    ----------
    weight : float, optional
        In the inverse units of the slope. Larger values give fewer kinks. By default it is chosen
        from the data.
    """

    _degrees = 2
