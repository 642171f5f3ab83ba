"""What kind of day each time falls on: a holiday, or a day of the month."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from plq.errors import InputError

HOLIDAYS, DAY_OF_MONTH = "holidays", "day of month"
#: The name of holidays that are given as bare dates.
UNNAMED = "holiday"
#: A date that the package estimates is the same holiday. A day off in lieu keeps its own name.
_REMARK = re.compile(r" \(estimated\)|, estimated")


@dataclass(frozen=True)
class Calendar:
    """Holidays, by a code of the `holidays` package or as names with their days."""

    code: str | None = None
    days: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @classmethod
    def of(cls, value: Any) -> "Calendar":
        """Check a user's `holidays`."""
        if isinstance(value, str) and not value[:1].isdigit():
            _public_holidays(value, 2000)
            return cls(value)
        named = value if isinstance(value, Mapping) else {UNNAMED: value}
        if any(hasattr(name, "toordinal") for name in named):  # as the package's own objects are
            named = {name: [day for day in named if named[day] == name] for name in named.values()}
        return cls(None, tuple((str(name), _as_days(days)) for name, days in named.items()))

    @property
    def given(self) -> Any:
        """The `holidays` that asks for it, in a form that JSON can hold."""
        return self.code or {name: list(days) for name, days in self.days}

    def names(self, days: Any) -> Any:
        """Return the holiday on each of some NumPy days, or None."""
        distinct, places = np.unique(days, return_inverse=True)
        known = {day: name for name, own in reversed(self.days) for day in own}
        for year in np.unique(distinct.astype("M8[Y]")).astype(int) + 1970 if self.code else ():
            known |= _public_holidays(self.code, int(year))
        return np.array([known.get(day) for day in distinct.astype(str).tolist()], object)[places]


@lru_cache(maxsize=1024)
def _public_holidays(code: str, year: int) -> dict[str, str]:
    import holidays

    country, _, region = code.upper().partition("-")
    try:  # the language is fixed, since stored settings name the holidays
        found = holidays.country_holidays(country, region or None, year, language="en_US")
    except NotImplementedError as error:
        raise InputError(
            f"holidays must be a country's code such as 'US' or 'DE-BY', or dates; got {code!r} "
            f"({error})"
        ) from None
    return {str(day): _REMARK.sub("", found.get_list(day)[0]) for day in found}


def _as_days(value: Any) -> tuple[str, ...]:
    """Take each date as its own clock shows it."""
    import pandas as pd

    try:
        given = value if isinstance(value, np.ndarray) else np.asarray(value, object)
        dates = [pd.Timestamp(each) for each in given.ravel() if _is_date(each)]
    except ValueError as error:
        raise InputError(f"holidays must be a country's code, or dates: {error}") from None
    return tuple(sorted({str(date.date()) for date in dates}))


def _is_date(value: Any) -> bool:
    is_text = isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value)
    if value != value or not (
        is_text or hasattr(value, "toordinal") or isinstance(value, np.datetime64)
    ):
        raise ValueError(f"{value!r} is none; write it as 2024-12-25")
    return True


def days_of_month(days: Any) -> Any:
    """Return "1", "2" and so on for some NumPy days, and "last" for the last of a month."""
    months = days.astype("M8[M]")
    numbers = np.where((days + 1).astype("M8[M]") > months, -1, (days - months).astype(int))
    return np.array([*map(str, range(1, 32)), "last"], object)[numbers]
