"""A user's parameters: their names, their ranges, and the coordinates in which they are sought."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from plq.arrays import as_finite
from plq.errors import InputError
from plq.estimation.unknown import Unknown

#: In logarithms: how near a parameter comes to one of two ends, as a share of their distance, and
#: how far it goes either way from its start if it has fewer. Any units lie within that.
_NEAREST, _FURTHEST = 18.0, 70.0
#: As a share of the start: so little below zero, only a sign can make a model impossible.
_JUST_BELOW = 1e-9


class Coordinate(NamedTuple):
    """One number. Each end of its range is infinitely far away in its position."""

    name: str
    value: float
    low: float
    high: float
    #: What a unit of position adds to a number that has no ends, near `value`.
    scale: float

    @property
    def ends(self) -> int:
        return math.isfinite(self.low) + math.isfinite(self.high)

    def unknown(self) -> Unknown:
        """Return the position of `value`, with its limits."""
        if self.ends < 2:
            return Unknown(0.0, -_FURTHEST, _FURTHEST, spread=1e8)
        odds = math.log((self.value - self.low) / (self.high - self.value))
        return Unknown(0.0, -_NEAREST, _NEAREST, spread=1e8).at(odds)

    def at(self, position: float) -> float:
        if self.ends == 2:
            return self.low + (self.high - self.low) / (1 + math.exp(-position))
        if self.ends:
            end = self.low if math.isfinite(self.low) else self.high
            return end + (self.value - end) * math.exp(position)
        return self.value + self.scale * math.sinh(position)

    def slope(self, position: float) -> float:
        """Return the size of the derivative of `at`."""
        if not self.ends:
            return self.scale * math.cosh(position)
        distances = [abs(self.at(position) - end) for end in (self.low, self.high)]
        return math.prod(distances) / (self.high - self.low) if self.ends == 2 else min(distances)

    def end_nearest(self, position: float) -> float:
        return min(self.low, self.high, key=lambda end: abs(self.at(position) - end))


@dataclass(frozen=True)
class Parameters:
    """The arguments of a user's function, with a coordinate for each entry of an array."""

    shapes: dict[str, tuple[int, ...]]
    coordinates: tuple[Coordinate, ...]

    @classmethod
    def of(cls, start: Any, ranges: Any) -> Self:
        """Check a user's `start` and `ranges`."""
        if not (hasattr(start, "items") and len(start)):
            raise InputError("start must be a dict of each parameter's name and first value")
        if not isinstance(ranges := {} if ranges is None else ranges, Mapping):
            raise InputError("ranges must be a dict of names and (low, high)")
        if strays := [name for name in ranges if name not in start]:
            raise InputError(f"ranges has {strays[0]!r}, which is not in start")
        shapes, coordinates = {}, []
        for name, given in start.items():
            values, (low, high) = as_finite(given, f"start[{name!r}]"), _range(ranges, name)
            shapes[name] = values.shape
            for index, value in np.ndenumerate(values):
                label = f"{name}[{', '.join(map(str, index))}]" if index else str(name)
                if not low < value < high:
                    raise InputError(
                        f"the start of {label} is {value:g}, but must lie strictly between the "
                        f"ends of its range, {low:g} and {high:g}"
                    )
                coordinates.append(Coordinate(label, float(value), low, high, abs(value) or 1.0))
        return cls(shapes, tuple(coordinates))

    def keywords(self, values: list[float]) -> dict[str, Any]:
        """Return the arguments that hold these values of the coordinates."""
        each = iter(values)
        return {
            name: np.fromiter(each, float, math.prod(shape)).reshape(shape) if shape else next(each)
            for name, shape in self.shapes.items()
        }

    def kept_positive(self, is_possible: Callable[[list[float]], bool]) -> Self:
        """End a range at zero if nothing below is possible, as for a variance."""
        values, found = [each.value for each in self.coordinates], list(self.coordinates)
        for i, own in enumerate(found):
            trial = [*values[:i], -_JUST_BELOW * (own.value or 1.0), *values[i + 1 :]]
            if own.low < 0 <= own.value and not is_possible(trial):
                if not own.value:
                    raise InputError(f"{own.name} cannot be negative, so start it above 0")
                found[i] = own._replace(low=0.0)
        return replace(self, coordinates=tuple(found))


def _range(ranges: Mapping[str, Any], name: str) -> tuple[float, float]:
    try:
        low, high = (None, None) if ranges.get(name) is None else ranges[name]
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(
            f"ranges[{name!r}] must be (low, high), with None for no end; got {ranges[name]!r}"
        ) from None
