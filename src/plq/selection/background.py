"""The part of a candidate that has states: some terms and white noise, with their coordinates.

Every coordinate is a logarithm, of a size in the readings' units or of a time in typical steps, so
that no choice depends on the units of y or t.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.data.timeline import Timeline
from plq.gaussian.spectrum import power
from plq.models.components import Component
from plq.selection.readings import Times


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
        return self._replace(value=min(max(float(value), self.low), self.high))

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


def unit_size(term: Component, step: float) -> float:
    """Return a term's size at a scale of 1."""
    start = term.unit_start()
    rows = start if len(start) else term.unit_factor(np.array([step]))[0]
    state = int(rows.any(axis=0).argmax())
    return float(np.linalg.norm(rows[:, state])) * step**state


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
        slots = tuple(
            slot._replace(size=slot.size.at(size), memory=slot.memory.at(memory))
            for slot, size, memory in zip(self.slots, point[::2], point[1::2], strict=False)
        )
        return self._replace(slots=slots, noise=self.noise.at(point[-1]))

    def matrices(self, times: Times, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the shape, G, Q and noise of a `Filter`, with a last axis for the points."""
        places, shape = _layout(tuple(slot.term for slot in self.slots))
        size, variances = shape.shape[2], np.exp(2 * points)
        G, Q = np.zeros((2, len(times.kinds[0]) + 1, size, size, len(points)))
        for i, (slot, place) in enumerate(zip(self.slots, places, strict=True)):
            memories = points[:, 2 * i + 1]
            for lanes in (slice(None), *np.flatnonzero(memories != memories[0])[:, None]):
                own_G, own_Q = _unit_matrices(slot, float(memories[lanes][0]), times)
                G[:, place, place, lanes] = own_G
                Q[:, place, place, lanes] = own_Q * variances[lanes, 2 * i]
            for state in range(1, slot.term.degrees):  # a free slope may span the range
                Q[0, place.start + state, place.start + state] += times.step ** (-2 * state)
        return shape, G, Q, variances[None, None, :, -1].copy()

    def spectrum(self, step: float, cycles: Array) -> Array:
        """Return the spectral density at so many cycles a step."""
        times = Times(np.array([0.0, step]), step)
        shape, G, Q, noise = self.matrices(times, self.point[None])
        return power(G[1, :, :, 0], Q[1, :, :, 0], shape[0, -1], cycles) + noise.item()


def _unit_matrices(slot: Slot, memory: float, times: Times) -> tuple[Array, Array]:
    """Return G and Q for each kind of step at a size of 1, with a last axis of length 1."""
    if (key := (slot.term, memory)) not in times.cache:
        term, steps = slot.shaped(memory, times.step), times.kinds[0]
        G, Q = np.zeros((2, len(steps) + 1, term.size, term.size))
        start, factor = term.unit_start(), term.unit_factor(steps)
        G[1:], Q[0], Q[1:] = term.transition(steps), start.T @ start, factor.mT @ factor
        times.cache[key] = G[..., None], Q[..., None] / unit_size(term, times.step) ** 2
    return times.cache[key]


@cache
def _layout(terms: Sequence[Component]) -> tuple[list[slice], Array]:
    """Place the terms in a level, a block and single states. Padding saves some compiling."""
    blocks = [i for i, term in enumerate(terms) if term.size > 1]
    singles = [i for i, term in enumerate(terms) if term.size == 1][1:]
    order = [0, *(blocks or [-2]), *singles, *[-1] * (2 - len(singles))]
    ends = np.cumsum([-i if i < 0 else terms[i].size for i in order]).tolist()
    shape, places = np.zeros((1, ends[-1] + 1, ends[-1])), {}
    for i, start, end in zip(order, [0, *ends], ends, strict=False):
        places[i] = place = slice(start, end)
        shape[0, place, place] = np.nan
        shape[0, -1, place] = np.eye(1, end - start) if i < 0 else terms[i].observation(Timeline(1))
    return [places[i] for i in range(len(terms))], shape
