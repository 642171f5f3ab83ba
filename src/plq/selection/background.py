"""The part of a candidate that has states: some terms and white noise, with their coordinates.

Every coordinate is a logarithm, of a size in the readings' units or of a time in typical steps, so
that no choice depends on the units of y or t.
"""

import math
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.models.components import Component


class Coordinate(NamedTuple):
    """A value within limits, under a Gaussian prior. Equal limits make it fixed."""

    value: float
    low: float
    high: float
    mean: float = 0.0
    spread: float = math.inf

    @classmethod
    def fixed(cls, size: float) -> "Coordinate":
        value = math.log(max(size, 1e-100))
        return cls(value, value, value)

    @classmethod
    def about(cls, usual: float, spread: float, low: float, high: float) -> "Coordinate":
        """Start at the usual size, which is also the prior's centre."""
        mean, low, high = math.log(usual), math.log(low), math.log(max(low, high))
        return cls(min(max(mean, low), high), low, high, mean, spread)

    def at(self, value: float) -> "Coordinate":
        value = min(max(float(value), self.low), self.high)
        return Coordinate(value, self.low, self.high, self.mean, self.spread)

    @property
    def is_free(self) -> bool:
        return self.low < self.high


ZERO, ONE = Coordinate.fixed(0.0), Coordinate.fixed(1.0)


class Slot(NamedTuple):
    """A term, its size, and the length of time that it has under the name `remembers`, if any.

    The size is the deviation of its first stationary state, or else what one step adds.
    """

    term: Component
    size: Coordinate
    memory: Coordinate = ONE
    remembers: str | None = None
    is_noise: bool = False  # whether the user gave it as such

    def shaped(self, memory: float, step: float) -> Component:
        changes = {self.remembers: step * math.exp(memory)} if self.remembers else {}
        return self.term.with_parameters(changes)

    def fitted(self, unit: float, step: float) -> Component:
        """Return the term with its parameters, for readings in these units."""
        term = self.shaped(self.memory.value, step)
        if term.scale is not None:
            return term
        size = 0.0 if self.size == ZERO else math.exp(self.size.value)
        return term.with_scale(size * unit / unit_size(term, step))


def sized_state(term: Component, step: float) -> tuple[int, float]:
    """Return the state whose deviation gives a term's size, and that at a scale of 1."""
    start = term.unit_start()
    rows = start if len(start) else term.unit_factor(np.array([step]))[0]
    state = int(rows.any(axis=0).argmax())
    return state, float(np.linalg.norm(rows[:, state]))


def unit_size(term: Component, step: float) -> float:
    """Return a term's size at a scale of 1."""
    state, deviation = sized_state(term, step)
    return deviation * step**state


class Background(NamedTuple):
    """The first slot is a level, which takes up the readings' origin and any shifts."""

    slots: tuple[Slot, ...]
    noise: Coordinate
    #: The degrees of freedom of the errors of prediction.
    tails: float = math.inf
    #: What it costs to state the free coordinates as precisely as the readings know them.
    complexity: float = 0.0

    @property
    def signal_slots(self) -> tuple[Slot, ...]:
        return tuple(slot for slot in self.slots if not slot.is_noise)

    @property
    def coordinates(self) -> list[Coordinate]:
        return [*(each for slot in self.slots for each in (slot.size, slot.memory)), self.noise]

    @property
    def point(self) -> Array:
        return np.array([coordinate.value for coordinate in self.coordinates])

    def at(self, point: Array) -> "Background":
        values = point.tolist()
        slots = tuple(
            Slot(s.term, s.size.at(size), s.memory.at(memory), s.remembers, s.is_noise)
            for s, size, memory in zip(self.slots, values[::2], values[1::2], strict=False)
        )
        return self._replace(slots=slots, noise=self.noise.at(point[-1]))
