"""The stochastic terms of a candidate: ordinary components, each with its unknowns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from plq.arrays import Array
from plq.estimation.unknown import Unknown
from plq.models.components import Component
from plq.models.matern import Matern
from plq.models.trend import Trend
from plq.selection import priors
from plq.selection.readings import Readings

ZERO, ONE = Unknown.fixed(0.0), Unknown.fixed(1.0)


class OpenTerm(NamedTuple):
    """A term, its size in the readings' range, and in steps its parameter `time_name`, if any."""

    term: Component
    size: Unknown
    time: Unknown = ONE
    time_name: str | None = None
    #: The argument in which the user gave it: "model" or "noise".
    given_in: str | None = None

    def fitted(self, unit: float, step: float) -> Component:
        """Return the term with its parameters, for readings in these units."""
        changes = {self.time_name: step * self.time.size} if self.time_name else {}
        if (term := self.term.with_parameters(changes)).scale is not None:
            return term
        size = 0.0 if self.size == ZERO else self.size.size
        return term.with_scale(size * unit / term.unit_size(step))

    def scaled(self, factor: float) -> "OpenTerm":
        """Return it with a size so many times as large, if that is open."""
        return self._replace(size=self.size.at(self.size.value + math.log(factor)))

    @property
    def correlation_time(self) -> float:
        """The steps in which it returns to the level."""
        return self.time.size if self.time_name == "length_scale" else float("inf")


CONSTANT = OpenTerm(Trend(1), ZERO)


def unknowns_of(terms: Sequence[OpenTerm], noise: Unknown) -> list[Unknown]:
    return [*(each for term in terms for each in (term.size, term.time)), noise]


def terms_at(terms: Sequence[OpenTerm], point: Array) -> tuple[OpenTerm, ...]:
    """Move the terms to a point, which is in the order of `unknowns_of`."""
    values = point.tolist()
    return tuple(
        OpenTerm(t.term, t.size.at(size), t.time.at(time), t.time_name, t.given_in)
        for t, size, time in zip(terms, values[::2], values[1::2], strict=False)
    )


def size_about(usual: float, spread: float = priors.VAGUE) -> Unknown:
    return Unknown.about(usual, *priors.SIZES, spread)


def time_about(usual: float, readings: Readings, spread: float = priors.VAGUE) -> Unknown:
    """A term that forgets within half a step is white noise, and one of many spans a polynomial."""
    return Unknown.about(usual, 0.5, 10 * readings.steps, spread)


def white_noise(readings: Readings, spread: float = priors.VAGUE) -> Unknown:
    return Unknown.about(readings.change / 2, readings.floor, priors.SIZES[1], spread)


def matern(order: int, size: float, time: float, readings: Readings) -> OpenTerm:
    return OpenTerm(Matern(order), size_about(size), time_about(time, readings), "length_scale")


def walk(readings: Readings) -> OpenTerm:
    return OpenTerm(Trend(1), size_about(readings.change / 2, priors.WIDE))


def given_term(term: Component, readings: Readings, steps: float, given_in: str) -> OpenTerm:
    """Pair a user's term with unknowns, of which a time starts at so many steps."""
    name, step = term.open_time(), readings.times.step
    time = time_about(steps, readings) if name else ONE
    paired = OpenTerm(term, size_about(readings.change), time, name, given_in)
    if term.scale is None:
        return paired
    size = term.scale * paired.fitted(1.0, step).unit_size(step) / readings.unit
    return paired._replace(size=Unknown.fixed(size))
