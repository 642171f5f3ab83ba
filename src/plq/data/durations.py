"""Lengths of time as people type them: 15min, 1h30min, 1d, or a plain number."""

import datetime
import math
import re
from typing import NamedTuple

import numpy as np

from plq.arrays import as_positive
from plq.errors import InputError

DAY = 86_400.0
MONTH = 365.25 * DAY / 12
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ns": 1e-9,
        "us": 1e-6,
        "ms": 1e-3,
        "s sec secs second seconds": 1.0,
        "m min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": DAY,
        "w week weeks": 7 * DAY,
        "mo month months": MONTH,
        "y yr year years": 12 * MONTH,
    }.items()
    for name in names.split()
}
_SPOKEN = {"day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_PART = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+|)\s*([A-Za-z]+)\s*")


class Duration(NamedTuple):
    """A length in the units of the time column, which are seconds for dates."""

    length: float
    text: str
    flag: str
    has_unit: bool

    @classmethod
    def of(cls, text: str, flag: str) -> "Duration":
        """Read the value of a flag."""
        try:
            length, has_unit = float(text), False
        except ValueError:
            length, has_unit = _seconds(text), True
        if not 0 < length < math.inf:
            raise InputError(
                f"{flag}: {text!r} is not a length of time; give a number above 0, with one of "
                "the units ms, s, min, h, d, w, mo or y if the times are dates"
            )
        return cls(length, text, flag, has_unit)

    def check(self, has_dates: bool) -> None:
        """Raise if this has a unit and the times have none."""
        if self.has_unit and not has_dates:
            raise InputError(
                f"{self.flag}: {self.text} needs dates, but the times are plain numbers; "
                "give a number in their units, or name a column of dates with --time"
            )

    @property
    def months(self) -> int:
        """The length in calendar months if it is a whole number of them, and otherwise 0."""
        return int(self.length // MONTH) if self.has_unit and not self.length % MONTH else 0


def _seconds(text: str) -> float:
    total, position = 0.0, 0
    while part := _PART.match(text, position):
        number, unit = part.groups()
        if unit in ("M", "MS"):  # months to pandas' users, and something shorter to others
            return math.nan
        total += float(number or 1) * _SECONDS.get(unit.lower(), math.nan)
        position = part.end()
    return total if position == len(text) else math.nan


def as_duration(value: object, argument: str = "period") -> object:
    """Return a time delta, or text such as "15min", in seconds; and anything else as it is."""
    if isinstance(value, str):
        return Duration.of(value, argument).length
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            raise InputError(f"{argument} in years or months has no fixed length; give it in days")
        return value / np.timedelta64(1, "s")
    return value


def whole_months(length: float, month: float = MONTH) -> int:
    """Return a length in months if it is a whole number of them, and otherwise 0."""
    months = round(length / month) if math.isfinite(length) else 0
    return months if abs(length / month - months) < 1e-9 * months else 0


def in_words(length: float, has_dates: bool) -> str:
    """Return a length of time to about three digits; for dates, in the largest unit that fits."""
    if not has_dates or math.isinf(length):
        return _three_digits(length)
    if length == 12 * MONTH:
        return "1 year"
    unit = next((name for name, size in _SPOKEN.items() if length >= 0.9995 * size), "second")
    number = _three_digits(length / _SPOKEN[unit])
    return f"{number} {unit}{'s' * (number != '1')}"


def _three_digits(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e9 else f"{number:.3g}"


def has_unit(value: object) -> bool:
    """Say whether a length of time is in units of its own, and so needs dates."""
    if isinstance(value, str):
        return not math.isnan(_seconds(value))
    return isinstance(value, datetime.timedelta | np.timedelta64)


def as_length(value: object, argument: str, has_dates: bool) -> float:
    """Check a length of time against the kind of times, and return it in their units."""
    length = as_positive(as_duration(value, argument), argument)
    if has_unit(value) and not has_dates:
        raise InputError(
            f"{argument} of {value} needs dates, but the times are plain numbers; "
            "give a number in their units, or dates as t"
        )
    return length
