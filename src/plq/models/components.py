"""Components: parts of a signal in continuous time, which add up to a model."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np

from plq.arrays import Array, as_positive
from plq.models.system import Inputs, Model, System, block_diagonal, join
from plq.models.timeline import Timeline
from plq.penalties import Penalty


class Structure(Model):
    """One component, or a sum of them."""

    @property
    @abstractmethod
    def terms(self) -> tuple["Component", ...]:
        """The components, in the order in which they were added."""

    def __add__(self, other: "Structure") -> "Structure":
        if not isinstance(other, Structure):
            return NotImplemented
        return ComponentSum(self.terms + other.terms)

    def _slices(self) -> list[slice]:
        """Return where each term's states lie."""
        ends = accumulate(term._size for term in self.terms)
        return [slice(end - term._size, end) for term, end in zip(self.terms, ends, strict=True)]

    def _names(self) -> list[str]:
        """Return a name for each term. Repeats are numbered from 2."""
        seen: Counter[str] = Counter()
        names = []
        for name in (term._name for term in self.terms):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
        return names

    def _start(self) -> tuple[list[int], list[int]]:
        """Return the states that start free, and those that do unless they repeat the others.

        Terms that share a level or a slope would leave it undetermined, so all but one start at 0.
        """
        places = sorted(zip(self.terms, self._slices(), strict=True), key=lambda p: -p[0]._degrees)
        leader, first = places[0]
        free = list(range(first.start, first.stop)) if leader._degrees else []
        optional: list[int] = []
        for term, where in places:
            if not term._degrees:
                optional += range(where.start, where.stop)
        return free, optional

    def _system(self, timeline: Timeline, channels: int) -> System:
        """Return the matrices of `channels` independent copies of the model."""
        terms, steps = self.terms, timeline.steps
        size = sum(term._size for term in terms)
        factors = [term._factor(steps) for term in terms]
        H = join([term._observation(timeline) for term in terms], axis=1)[:, None]
        free, optional = (
            [channel * size + state for channel in range(channels) for state in states]
            for states in self._start()
        )
        inputs = (Inputs(S.shape[1], term._penalty) for term, S in zip(terms, factors, strict=True))
        return System(
            G=block_diagonal([term._transition(steps) for term in terms] * channels),
            S=block_diagonal(factors * channels),
            c=np.zeros((1, size * channels)),
            H=block_diagonal([H] * channels),
            d=np.zeros((1, channels)),
            mean=np.zeros(size * channels),
            S0=np.eye(size * channels)[free + optional],
            inputs=tuple(inputs) * channels,
            optional=len(optional),
        )

    def _level(self) -> int | None:
        """Return the state that takes up a constant added to the series, if there is one."""
        free, _ = self._start()
        return free[0] if free else None

    def _unknowns(self) -> tuple[int, ...]:
        return tuple(i for i, term in enumerate(self.terms) if term._scale is None)

    def _with_scales(self, scales: Sequence[float]) -> "Structure":
        terms = list(self.terms)
        for position, scale in zip(self._unknowns(), scales, strict=True):
            terms[position] = terms[position]._with_scale(float(scale))
        return structure_of(terms)


class Component(Structure):
    """One part of a signal. Its inputs w are multiplied by one scale, which may be unknown."""

    #: Its key in a fit's `components`.
    _name: str
    #: How many of its states are a polynomial's value, slope and so on; 0 or all of them.
    _degrees = 0
    #: The penalty on its inputs, where that is not the process penalty.
    _penalty: Penalty | None = None

    @property
    def terms(self) -> tuple["Component", ...]:
        return (self,)

    @property
    def _size(self) -> int:
        """The number of states."""
        return self._degrees

    @property
    @abstractmethod
    def _scale(self) -> float | None:
        """The factor on the inputs."""

    @abstractmethod
    def _with_scale(self, scale: float) -> "Component":
        """Return the component with its parameter set by the factor on the inputs."""

    @abstractmethod
    def _transition(self, steps: Array) -> Array:
        """Return G for each time step, which may be negative."""

    @abstractmethod
    def _unit_factor(self, steps: Array) -> Array:
        """Return a new array of Sᵀ for each time step, at a scale of 1."""

    def _factor(self, steps: Array) -> Array:
        factor = self._unit_factor(steps)
        factor *= 1.0 if self._scale is None else self._scale
        return factor

    def _observation(self, timeline: Timeline) -> Array:
        """Return the row H, or one for each time."""
        return self._row()

    def _row(self) -> Array:
        return np.eye(1, self._size)


class Continuous(Component):
    """A component whose signal is defined at any time, not only at those of the readings.

    At `elapsed` after a state x, the signal's derivative of some order is carry·x + scale bridge·w,
    where w is the input of the step that begins there.
    """

    @abstractmethod
    def _carry(self, elapsed: Array, order: int) -> Array:
        """Return a row for each elapsed time, which may be negative, that acts on the state."""

    @abstractmethod
    def _bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """Return a row for each time within a step of positive length, that acts on its input."""

    @abstractmethod
    def _spread(self, elapsed: Array, typical_step: float) -> Array:
        """Return the variance that unit inputs add to the signal, forward or back in time."""

    def _bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        """Return the variance that is left within a step once both of its states are known."""
        return self._spread(elapsed * (1 - elapsed / steps), np.inf)


class Diffusing(Component):
    """A component that white noise of some intensity drives; by default, through every state."""

    intensity: float | None

    def __post_init__(self) -> None:
        if self.intensity is not None:
            intensity = as_positive(self.intensity, "intensity", or_zero=True)
            object.__setattr__(self, "intensity", intensity)

    @property
    def _scale(self) -> float | None:
        return None if self.intensity is None else math.sqrt(self.intensity)

    def _with_scale(self, scale: float) -> Self:
        return replace(self, intensity=scale**2)  # type: ignore[type-var]

    def _unit_factor(self, steps: Array) -> Array:
        return np.sqrt(steps)[:, None, None] * np.eye(self._size)


@dataclass(frozen=True, repr=False)
class ComponentSum(Structure):
    """Components whose signals add."""

    parts: tuple[Component, ...]

    @property
    def terms(self) -> tuple[Component, ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def structure_of(terms: Sequence[Component]) -> Structure:
    """Return the sum of some components."""
    return terms[0] if len(terms) == 1 else ComponentSum(tuple(terms))
