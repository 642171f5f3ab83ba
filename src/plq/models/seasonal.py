"""A pattern that repeats, and may change slowly as it does."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from plq.arrays import Array, as_count, as_positive
from plq.data.durations import as_duration
from plq.models.components import Continuous, Diffusing
from plq.models.model import Unit


@dataclass(frozen=True)
class Seasonal(Diffusing, Continuous):
    """A sum of sinusoids whose amplitudes drift. Each harmonic has two states, its value first.

    Parameters
    ----------
    period : float or time delta
        In the units of t, which are seconds for dates. It need not be a whole number of steps.
    harmonics : int, optional
        More of them allow a sharper pattern. By default the number is chosen from the data.
    intensity : float, optional
        The variance that each amplitude gains in unit time; 0 keeps the pattern fixed. By default
        it is chosen from the data.
    """

    period: float
    harmonics: int | None = None
    intensity: float | None = None
    name = "seasonal"
    units: ClassVar = {"period": Unit.TIME, "harmonics": Unit.COUNT, "intensity": Unit.SCALE}

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", as_positive(as_duration(self.period), "period"))
        if self.harmonics is not None:
            object.__setattr__(self, "harmonics", as_count(self.harmonics, "harmonics"))
        super().__post_init__()

    @property
    def size(self) -> int:
        return 2 * (self.harmonics or 1)

    def transition(self, steps: Array) -> Array:
        rotation = np.zeros((len(steps), self.size, self.size))
        for i in range(0, self.size, 2):
            angle = 2 * np.pi * (steps * (i // 2 + 1) / self.period % 1.0)
            # A sine of 1e-16 would make the data seem to see a state that they cannot.
            sine = np.where(np.abs(np.sin(angle)) < 1e-12, 0.0, np.sin(angle))
            rotation[:, i, i] = rotation[:, i + 1, i + 1] = np.cos(angle)
            rotation[:, i, i + 1], rotation[:, i + 1, i] = sine, -sine
        return rotation

    def _row(self) -> Array:
        return np.tile([[1.0, 0.0]], self.size // 2)

    def _waves(self, elapsed: Array, order: int) -> Any:
        """Return a derivative of exp(iωt) for each harmonic: its two parts act on its states."""
        cycles = np.arange(1, self.size // 2 + 1) / self.period
        phase = elapsed[:, None] * cycles % 1.0
        return (2j * np.pi * cycles) ** order * np.exp(2j * np.pi * phase)

    def carry(self, elapsed: Array, order: int) -> Array:
        return np.asarray(self._waves(elapsed, order).view(float))

    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """The amplitudes move along a straight line."""
        waves = elapsed[:, None] * self._waves(elapsed - steps, order)
        if order:
            waves += order * self._waves(elapsed - steps, order - 1)
        return np.asarray(waves.view(float) / np.sqrt(steps)[:, None])

    def spread(self, elapsed: Array, typical_step: float) -> Array:
        return np.abs(elapsed) * (self.size // 2)
