"""What every model can say about itself. Nothing outside this folder needs to know more."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from plq.arrays import Array
from plq.data.timeline import Timeline
from plq.models.noise import Noise
from plq.models.system import System


class Unit(Enum):
    """What a parameter measures."""

    COUNT = auto()
    TIME = auto()
    #: The size of a noise. It means nothing once another kind of parameter has changed.
    SCALE = auto()
    TEXT = auto()
    OTHER = auto()


class Parameter(NamedTuple):
    """One argument of a model. An open one is to be chosen from the data."""

    value: Any
    unit: Unit
    is_open: bool = False


class Model(ABC):
    """A model of a series, in which some parameters may be open."""

    #: Whether the columns of y are its channels, and not series of their own.
    ties_columns = False
    is_linear = True
    #: Whether it holds `Auto`.
    is_automatic = False
    #: Whether y is latitude and longitude, and the model that of a point in space.
    is_on_globe = False

    @property
    def terms(self) -> tuple[Any, ...]:
        """The components of which it is a sum, in the order in which they were added."""
        return ()

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Return its parameters by name."""

    @abstractmethod
    def with_parameters(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy with other values for some parameters."""

    @abstractmethod
    def discretise(self, timeline: Timeline, channels: int) -> System:
        """Return the matrices, with every open scale taken as 1."""

    def shared_system(self, timeline: Timeline, channels: int) -> System:
        """Like `discretise`, but other calls may get the same arrays, so they must not change."""
        return self.discretise(timeline, channels)

    @abstractmethod
    def open_scales(self) -> tuple[int, ...]:
        """Return the positions, within one series' `inputs`, whose scale is open."""

    @abstractmethod
    def with_scales(self, scales: Sequence[float]) -> "Model":
        """Return the model with its open scales filled in."""

    @abstractmethod
    def varying(self) -> list[str]:
        """Name what was given row by row, and so is unknown at other times."""

    @abstractmethod
    def why_undetermined(self, label: str, state: int) -> str:
        """Say what to do about a state that the readings leave open."""

    @abstractmethod
    def why_no_forecast(self, timeline: Timeline) -> str | None:
        """Say why its matrices cannot carry the last state on by whole steps, if they cannot."""

    def is_open(self) -> bool:
        """Say whether any parameter is left to choose."""
        return any(parameter.is_open for parameter in self.parameters().values())

    def in_calendar(self, timeline: Timeline) -> "Model":
        """Return the model with its whole months and years as long as a timeline's."""
        if not timeline.calendar:
            return self
        lengths = {k: x for k, (x, unit, _) in self.parameters().items() if unit is Unit.TIME and x}
        changes = {k: own for k, x in lengths.items() if (own := timeline.in_calendar(x)) != x}
        return self.with_parameters(changes) if changes else self

    def unit_size(self, step: float) -> float:
        """Return about how far the inputs move the signal in a step, at a scale of 1."""
        return 1.0

    def continuous_terms(self) -> tuple[Any, ...]:
        """Return its terms if each is defined at any time, and otherwise none."""
        return ()

    def blur(self, timeline: Timeline, positions: Array | None = None) -> Array | float:
        """Return the variance that missing covariates add to the signal at each time."""
        return 0.0

    def needs_phases(self) -> bool:
        """Say whether it depends on the times themselves, and not just on the steps between."""
        return False

    def level_state(self) -> int | None:
        """Return the state that takes up a constant added to the series, if there is one."""
        return None

    def state_count(self, channels: int) -> int:
        """Return the number of states with which it models so many columns."""
        return channels * sum(int(term.size) for term in self.terms)

    def channels(self) -> int | None:
        """Return the number of columns that y must have, if the model fixes it."""
        return None

    def stated_noise(self, timeline: Timeline, channels: int) -> Noise | None:
        """Return the measurement noise, if the model holds it."""
        return None
