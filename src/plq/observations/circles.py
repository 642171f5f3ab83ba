"""The working scales of angles, which is a line, and of fixes on the globe, which is space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from plq.arrays import Array, Mask
from plq.data import globe
from plq.data.angles import short_way, unwound
from plq.data.faults import looks_like_a_code
from plq.data.series import Series
from plq.errors import InputError
from plq.observations.scales import Transform

#: If a greater share of the fixes is off the globe, the columns are something else.
_MOST_OFF_THE_GLOBE = 0.25
#: Receivers without a fix write 0, 0. It is a place only if another fix is within so many degrees.
_NEAR_ZERO = 1.0


def _within(values: Array, low: float | Array, period: float | Array) -> Array:
    rest = (values - low) % period
    return np.asarray(low + np.where(rest >= period, 0.0, rest))  # rounding can give a full turn


def _signs(values: Array, period: float | Array) -> Array:
    """Count the angles that fit only a range about zero, less those that fit only one from it."""
    below, above = (
        (values < 0) & (values >= -period / 2),
        (values > period / 2) & (values <= period),
    )
    return np.asarray(below.sum(axis=0) - above.sum(axis=0), float)


@dataclass(frozen=True, eq=False)
class Circle(Transform):
    """Angles. A period of NaN marks a channel that is no angle."""

    periods: Array
    low: float | Array = 0.0

    def forward(self, values: Array) -> Array:
        table = values.reshape(len(values), -1)
        return self._unwound(np.arange(float(len(values))), table).reshape(values.shape)

    def working(self, series: Series) -> Array:
        return self._unwound(series.timeline.times, series.values)

    def continued(self, series: Series, guide: Array) -> Array:
        return self.turned_to(self._without_codes(series.values), guide)

    def _unwound(self, times: Array, table: Array) -> Array:
        result = self._without_codes(table)
        for column, period in zip(result.T, np.resize(self.periods, table.shape[1]), strict=True):
            if not np.isnan(period):
                column[:] = unwound(times, column, period)
        return result

    def _without_codes(self, table: Array) -> Array:
        """Leave out a 999 among angles of one turn, which would pass for a direction."""
        result = table.copy()
        for column, beyond in zip(result.T, (np.abs(table) > self.periods).T, strict=True):
            if all(map(looks_like_a_code, np.unique(column[beyond]))):
                column[beyond] = np.nan
        return result

    def _of_angles(self, angles: Array, others: Array) -> Array:
        return np.where(np.isnan(self.periods), others, angles)

    def turned_to(self, values: Array, guide: Array) -> Array:
        turns = self.periods * np.round((guide - values) / self.periods)
        return np.asarray(values + np.nan_to_num(turns))

    def inverse(self, values: Array) -> Array:
        return self._of_angles(_within(values, self.low, self.periods), values)

    def signs(self, values: Array) -> Array:
        return _signs(values, self.periods)

    def for_signs(self, signs: Array) -> Self:
        return replace(self, low=np.where(signs > 0, -self.periods / 2, 0.0))

    def around(self, centre: Array, half: Array) -> list[Array]:
        """The ends stay on either side of the signal, so they may leave its range."""
        half = np.fmin(half, self.periods / 2)
        return [self.inverse(centre) + side * half for side in (-1, 1)]

    def difference(self, readings: Array, signal: Array) -> Array:
        return self._of_angles(short_way(readings - signal, self.periods), readings - signal)

    def shares(self, terms: list[Array]) -> list[Array]:
        total = np.sum(terms, axis=0)
        return [terms[0] + (self.inverse(total) - total), *terms[1:]]

    def period_of(self, column: int) -> float | None:
        period = float(self.periods[column % len(self.periods)])
        return None if np.isnan(period) else period


@dataclass(frozen=True)
class Globe(Transform):
    """Latitude and longitude, whose working scale has three columns, in metres."""

    west: float = -180.0
    unit, remark = " m", ""

    def _is_off(self, fixes: Array) -> Mask:
        return np.asarray((np.abs(fixes) > [90, 360]).any(axis=1))

    def forward(self, values: Array) -> Array:
        is_zero = (values == 0).all(axis=1)
        is_near = (np.abs(short_way(values[~is_zero], 360.0)) < _NEAR_ZERO).all(axis=1)
        is_void = self._is_off(values) | np.isnan(values).any(axis=1)
        if not is_near.any() and (~is_void & ~is_zero).any():
            is_void |= is_zero
        return globe.to_space(np.where(is_void[:, None], np.nan, values))

    def check(self, series: Series) -> None:
        fixes = series.values[~np.isnan(series.values).any(axis=1)]
        if (off := self._is_off(fixes)).sum() > _MOST_OFF_THE_GLOBE * len(fixes):
            raise InputError(
                "Track needs latitude and then longitude, in degrees, but "
                f"{series.label} has {fixes[off][0, 0]:g}, {fixes[off][0, 1]:g}"
            )

    def check_window(self, series: Series) -> None:
        """After the first fix, one that is off the globe is the receiver's mistake."""
        if len(series.values) == 1:
            self.check(series)

    def inverse(self, values: Array) -> Array:
        fixes = globe.to_degrees(values)
        fixes[:, 1] = _within(fixes[:, 1], self.west, 360.0)
        return fixes

    def signs(self, values: Array) -> Array:
        return _signs(values, 360.0)

    def for_signs(self, signs: Array) -> Self:
        return replace(self, west=0.0 if signs[1] < 0 else -180.0)

    def around(self, centre: Array, half: Array) -> list[Array]:
        fixes, metres = self.inverse(centre), half.max(axis=1, keepdims=True)
        reach = np.minimum(metres / globe.metres_per_degree(fixes), 180.0)
        reach[np.abs(fixes[:, 0]) + reach[:, 0] > 90, 1] = 180.0  # the pole is within the band
        return [np.clip(fixes + side * reach, [-90, -np.inf], [90, np.inf]) for side in (-1, 1)]

    def difference(self, readings: Array, signal: Array) -> Array:
        return np.column_stack([(d := readings - signal)[:, 0], short_way(d[:, 1], 360.0)])

    def distance(self, values: Array, expected: Array) -> Array:
        return np.asarray(np.linalg.norm(values - expected, axis=1, keepdims=True))

    def flags(self, working: Any) -> Any:
        return np.repeat(working.max(axis=1, keepdims=True), 2, axis=1)

    def derivative(self, working: Callable[[int], Array], order: int) -> Array:
        if order > 1:
            raise InputError("a Track has a first derivative only; see also its speed and course")
        fixes = self.inverse(working(0))
        return self.velocity(working) / globe.metres_per_degree(fixes) if order else fixes

    def velocity(self, working: Callable[[int], Array]) -> Array:
        return globe.north_and_east(self.inverse(working(0)), working(1))

    def shares(self, terms: list[Array]) -> list[Array]:
        return [self.inverse(term) for term in terms]

    def period_of(self, column: int) -> float | None:
        return 360.0 if column else None


GLOBE = Globe()
