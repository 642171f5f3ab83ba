"""Components: parts of a signal in continuous time, which add up to a model."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import accumulate
from typing import Any, ClassVar, Self

import numpy as np

from plq.arrays import Array, Indices, as_positive
from plq.data.cached import cached_property
from plq.data.timeline import Timeline
from plq.models.memory import check_memory
from plq.models.model import Model, Parameter, Unit
from plq.models.patterns import Basis, Seasons
from plq.models.system import Inputs, System, block_diagonal, join
from plq.models.waves import Waves
from plq.penalties import Penalty

#: The kinds of term that can be written down, by name. Defining one is enough to list it.
KINDS: dict[str, Any] = {}


class Structure(Model):
    """One component, or a sum of them."""

    @property
    @abstractmethod
    def terms(self) -> tuple[Component, ...]:
        """The components, in the order in which they were added."""

    def __add__(self, other: Structure) -> Structure:
        if not isinstance(other, Structure):
            return NotImplemented
        return ComponentSum(self.terms + other.terms)

    def _start(self) -> tuple[list[int], list[int]]:
        """Return the states that start free, and those that do unless they repeat the others.

        Terms that share a level or a slope would leave it undetermined, so all but one start at 0.
        """
        slices = runs([term.size for term in self.terms])
        places = sorted(zip(self.terms, slices, strict=True), key=lambda p: -p[0].degrees)
        leader, first = places[0]
        free = list(range(first.start, first.start + leader.degrees))
        optional: list[int] = []
        for term, where in places:
            if not term.degrees and not len(term.unit_start()):
                optional += range(where.start, where.stop)
        return free, optional

    @cached_property
    def _unknowns(self) -> tuple[int, int]:
        return sum(t.size for t in self.terms), sum(t.wave_count for t in self.terms)

    def check_size(self, rows: int, channels: int) -> None:
        """Refuse a model whose matrices would fill the memory, before any of them is made."""
        check_memory(self, *self._unknowns, rows, channels)

    def discretise(self, timeline: Timeline, channels: int) -> System:
        """Return the matrices of `channels` independent copies of the model."""
        self.check_size(timeline.length, channels)
        terms = self.terms
        size = sum(term.size for term in terms)
        factors = [term._scaled(term.factor_on(timeline)) for term in terms]
        H = join([term.observation(timeline) for term in terms], axis=1)[:, None]
        free, optional = (
            [channel * size + state for channel in range(channels) for state in states]
            for states in self._start()
        )
        inputs = (Inputs(S.shape[1], term.penalty) for term, S in zip(terms, factors, strict=True))
        start = block_diagonal([term._scaled(term.unit_start())[None] for term in terms] * channels)
        return System(
            G=block_diagonal(
                [term.transition(term.steps_on(timeline)) for term in terms] * channels
            ),
            S=block_diagonal(factors * channels),
            c=np.zeros((1, size * channels)),
            H=block_diagonal([H] * channels),
            d=np.zeros((1, channels)),
            mean=np.zeros(size * channels),
            S0=np.vstack([start[0], np.eye(size * channels)[free + optional]]),
            penalised=start.shape[1],
            inputs=tuple(inputs) * channels,
            optional=len(optional),
            pattern=self.seasons(timeline, channels),
        )

    def shared_system(self, timeline: Timeline, channels: int) -> System:
        if not self.shares_system(timeline):
            return self.discretise(timeline, channels)
        self.check_size(timeline.length, channels)
        for term in self.terms:
            term.steps_on(timeline)  # which may warn of the timeline's units
        return _system_of_step(self, timeline.steps.item(), channels)

    def shares_system(self, timeline: Timeline) -> bool:
        """Say whether `shared_system` gives one object for all timelines with this one's step."""
        return len(timeline.steps) == 1 and self.follows_steps

    @cached_property
    def follows_steps(self) -> bool:
        """Whether the matrices of a step depend on its length alone."""
        return all(isinstance(term, Continuous) and not term.has_phase for term in self.terms)

    def seasons(
        self, timeline: Timeline, channels: int, positions: Array | None = None
    ) -> Seasons | None:
        """Return the terms that have no states, at the readings or at other positions."""
        found = {
            i: w for i, term in enumerate(self.terms) if (w := term.waves(timeline, positions))
        }
        return Seasons(found, channels) if found else None

    def blur(self, timeline: Timeline, positions: Array | None = None) -> Array | float:
        return sum((term.blur(timeline, positions) for term in self.terms if term is not self), 0.0)

    def needs_phases(self) -> bool:
        return any(term.has_phase for term in self.terms)

    def level_state(self) -> int | None:
        """Return the state that takes up a constant added to the series, if there is one."""
        degrees = [term.degrees for term in self.terms]
        before = self.terms[: degrees.index(max(degrees))]
        return sum(term.size for term in before) if max(degrees) else None

    def open_scales(self) -> tuple[int, ...]:
        return tuple(i for i, term in enumerate(self.terms) if term.scale is None)

    def with_scales(self, scales: Sequence[float]) -> Structure:
        terms = list(self.terms)
        for position, scale in zip(self.open_scales(), scales, strict=True):
            terms[position] = terms[position].with_scale(float(scale))
        return structure_of(terms)

    def continuous_terms(self) -> tuple[Continuous, ...]:
        found = tuple(term for term in self.terms if isinstance(term, Continuous))
        return found if len(found) == len(self.terms) else ()

    def varying(self) -> list[str]:
        return [
            f"{name} of {type(term).__name__}"
            for term in self.terms
            if not isinstance(term, Continuous)
            for name, parameter in term.parameters().items()
            if parameter.unit is Unit.OTHER
        ]

    def why_undetermined(self, label: str, state: int) -> str:
        return (
            f"{label} has too few observations at distinct times to determine the model "
            f"{self!r}; give more readings or a lower order"
        )

    def why_no_forecast(self, timeline: Timeline) -> str:
        return "Regressors need X there: add rows to X, with NaN in y"


class Component(Structure):
    """One part of a signal, as a frozen dataclass. One scale multiplies its inputs w."""

    #: Its name in text.
    name: ClassVar[str]
    #: The unit of each field. One that is None is open.
    units: ClassVar[dict[str, Unit]]
    #: Whether every change of its signal is a shift of level.
    is_stepped = False
    #: How many of its first states are a polynomial's value, slope and so on, and start free.
    degrees = 0
    #: The penalty on its inputs, where that is not the process penalty.
    penalty: Penalty | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            KINDS.setdefault(cls.name, cls)

    @property
    def label(self) -> str:
        """Its key in a fit's `components`."""
        return self.name

    @property
    def has_phase(self) -> bool:
        """Whether it depends on the times themselves, and not just on the steps between."""
        return False

    @property
    def terms(self) -> tuple[Component, ...]:
        return (self,)

    def parameters(self) -> dict[str, Parameter]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: Parameter(x, self.units[name], x is None) for name, x in values.items()}

    def level_state(self) -> int | None:
        return 0 if self.degrees else None

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, **changes) if changes else self  # type: ignore[type-var]

    @property
    def size(self) -> int:
        """The number of states."""
        return self.degrees

    @property
    def wave_count(self) -> int:
        """The number of its sines and cosines that have coefficients in place of states."""
        return 0

    @property
    @abstractmethod
    def scale(self) -> float | None:
        """The factor on the inputs."""

    @abstractmethod
    def with_scale(self, scale: float) -> Component:
        """Return the component with its parameter set by the factor on the inputs."""

    def steps_on(self, timeline: Timeline) -> Array:
        """Return the time steps as `transition` is to take them."""
        return timeline.steps

    def waves(self, timeline: Timeline, positions: Array | None = None) -> Waves | Basis | None:
        """Return its signal as a function of coefficients, if it has those in place of states."""
        return None

    def phase_rate(self, timeline: Timeline, positions: Array | None = None) -> Array:
        """Return the cycles in unit time of its `waves`."""
        raise NotImplementedError

    @abstractmethod
    def transition(self, steps: Array) -> Array:
        """Return G for each time step, which may be negative."""

    @abstractmethod
    def unit_factor(self, steps: Array) -> Array:
        """Return a new array of Sᵀ for each time step, at a scale of 1."""

    def factor_on(self, timeline: Timeline) -> Array:
        """Return `unit_factor` for the steps between some times."""
        return self.unit_factor(timeline.steps)

    def over_step(self, step: float) -> tuple[Array, Array]:
        """Return G and Sᵀ for one step, if they depend on nothing else."""
        steps = np.array([step])
        return self.transition(steps)[0], self._scaled(self.unit_factor(steps))[0]

    def known_shifts(self, timeline: Timeline) -> Indices:
        """Return the first rows, in the order of time, at levels that are known to be new."""
        return np.empty(0, np.intp)

    def unit_start(self) -> Array:
        """Return a new array of S0ᵀ at a scale of 1, for the states that are stationary."""
        return np.zeros((0, self.size))

    def sized_state(self, step: float) -> tuple[int, float]:
        """Return the first stationary state, or else the first that a step moves, and how far."""
        start = self.unit_start()
        rows = start if len(start) else self.unit_factor(np.array([step]))[0]
        state = int(rows.any(axis=0).argmax())
        return state, float(np.linalg.norm(rows[:, state]))

    def unit_size(self, step: float) -> float:
        """Return how far it moves the signal at a scale of 1, in a step unless it fades."""
        state, deviation = self.sized_state(step)
        return deviation * step**state

    def open_time(self) -> str | None:
        """Return the name of a length of time that it leaves open."""
        found = (name for name, p in self.parameters().items() if p.is_open and p.unit is Unit.TIME)
        return next(found, None)

    def _scaled(self, factor: Array) -> Array:
        factor *= 1.0 if self.scale is None else self.scale
        return factor

    def observation(self, timeline: Timeline) -> Array:
        """Return the row H, or one for each time."""
        return self._row()

    def _row(self) -> Array:
        return np.eye(1, self.size)


class Continuous(Component):
    """A component whose signal is defined at any time, not only at those of the readings.

    At `elapsed` after a state x, the signal's derivative of some order is carry·x + scale bridge·w,
    where w is the input of the step that begins there.
    """

    def highest_derivative(self) -> float:
        """Return the highest order for which that formula says more than differences do."""
        return math.inf

    @abstractmethod
    def carry(self, elapsed: Array, order: int) -> Array:
        """Return a row for each elapsed time, which may be negative, that acts on the state."""

    @abstractmethod
    def bridge(self, elapsed: Array, steps: Array, order: int) -> Array:
        """Return a row for each time within a step of positive length, that acts on its input."""

    def carry_from(self, timeline: Timeline, rows: Indices, elapsed: Array, order: int) -> Array:
        """Like `carry`, from some readings. Only a term with a clock of its own minds which."""
        return self.carry(elapsed, order)

    def bridge_from(
        self, timeline: Timeline, rows: Indices, elapsed: Array, steps: Array, order: int
    ) -> Array:
        """Like `bridge`, from some readings."""
        return self.bridge(elapsed, steps, order)

    @abstractmethod
    def spread(self, elapsed: Array, typical_step: float) -> Array:
        """Return the variance that unit inputs add to the signal, forward or back in time."""

    def bridge_spread(self, elapsed: Array, steps: Array) -> Array:
        """Return the variance that is left within a step once both of its states are known."""
        return self.spread(elapsed * (1 - elapsed / steps), np.inf)


class Diffusing(Component):
    """A component that white noise of some intensity drives; by default, through every state."""

    intensity: float | None

    def __post_init__(self) -> None:
        if self.intensity is not None:
            intensity = as_positive(self.intensity, "intensity", or_zero=True)
            object.__setattr__(self, "intensity", intensity)

    @property
    def scale(self) -> float | None:
        return None if self.intensity is None else math.sqrt(self.intensity)

    def with_scale(self, scale: float) -> Self:
        return self.with_parameters({"intensity": scale**2})

    def unit_factor(self, steps: Array) -> Array:
        self.check_size(len(steps), 1)  # a search asks for a term's matrices one by one
        return np.sqrt(steps)[:, None, None] * np.eye(self.size)


@dataclass(frozen=True, repr=False)
class ComponentSum(Structure):
    """Components whose signals add."""

    parts: tuple[Component, ...]

    @property
    def terms(self) -> tuple[Component, ...]:
        return self.parts

    def is_open(self) -> bool:
        return any(term.is_open() for term in self.parts)

    @property
    def is_automatic(self) -> bool:  # type: ignore[override]
        return any(term.is_automatic for term in self.parts)

    def parameters(self) -> dict[str, Parameter]:
        return {
            f"{term_name}.{name}": parameter
            for term_name, term in zip(names_of(self.parts), self.parts, strict=True)
            for name, parameter in term.parameters().items()
        }

    def with_parameters(self, changes: Mapping[str, Any]) -> Structure:
        own: dict[str, dict[str, Any]] = {name: {} for name in names_of(self.parts)}
        for key, value in changes.items():
            term_name, _, name = key.partition(".")
            own[term_name][name] = value
        return structure_of(list(map(Component.with_parameters, self.parts, own.values())))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@lru_cache(maxsize=64)
def _system_of_step(model: Structure, step: float, channels: int) -> System:
    return model.discretise(Timeline(2, np.array([0.0, step])), channels)


def structure_of(terms: Sequence[Component]) -> Structure:
    """Return the sum of some components."""
    return terms[0] if len(terms) == 1 else ComponentSum(tuple(terms))


def runs(sizes: Sequence[int]) -> list[slice]:
    """Return where parts of these sizes lie, side by side."""
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def names_of(terms: Sequence[Component]) -> list[str]:
    """Return a name for each term. Repeats are numbered from 2."""
    names = [term.name for term in terms]
    counts = [names[: i + 1].count(name) for i, name in enumerate(names)]
    return [name if n == 1 else f"{name}_{n}" for name, n in zip(names, counts, strict=True)]
