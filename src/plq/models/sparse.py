"""Components that stay as they are, except at a few times."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, Indices, as_positive
from plq.data.timeline import Timeline, as_instants
from plq.models.components import Continuous
from plq.models.model import Parameter, Unit
from plq.models.trend import taylor_row, taylor_shift
from plq.penalties import l1

#: A known shift costs so many times less, which shrinks it by a thousandth of its standard error.
_FREE = 1e4
_MOST_SHOWN = 3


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


@dataclass(frozen=True, repr=False)
class Steps(_Piecewise):
    """A level that shifts now and then, at a cost of weight * Σ abs(change of level).

    Parameters
    ----------
    weight : float, optional
        In the inverse units of y. Larger values give fewer and smaller shifts. By default it is
        chosen from the data.
    at : sequence of numbers or dates, optional
        Times from which the level is known to be a new one. A shift there costs next to nothing,
        so it keeps its full size. Dates are kept as seconds since 1970, in UTC.
    """

    at: Any = None
    name = "steps"
    degrees = 1
    is_stepped = True
    units: ClassVar = {"weight": Unit.SCALE, "at": Unit.OTHER}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None:
            object.__setattr__(self, "at", tuple(sorted(as_instants(self.at, "at"))) or None)

    def parameters(self) -> dict[str, Parameter]:
        found = super().parameters()
        return found | {"at": found["at"]._replace(is_open=False)}

    def __repr__(self) -> str:
        if self.at is None:
            return f"Steps(weight={self.weight!r})"
        shown = self.at if len(self.at) <= _MOST_SHOWN else f"({len(self.at)} times)"
        return f"Steps(weight={self.weight!r}, at={shown})"

    @property
    def has_phase(self) -> bool:
        return self.at is not None

    def known_shifts(self, timeline: Timeline) -> Indices:
        rows = np.unique(timeline.times.searchsorted([*map(timeline.just_before, self.at or ())]))
        return rows[(rows > 0) & (rows < timeline.length)]

    def factor_on(self, timeline: Timeline) -> Array:
        factor = super().factor_on(timeline)
        if (rows := self.known_shifts(timeline)).size:
            factor = np.broadcast_to(factor, (timeline.length - 1, 1, 1)).copy()
            factor[rows - 1] = _FREE
        return factor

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
