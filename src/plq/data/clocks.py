"""What clocks and calendars show at the positions on a timeline's axis."""

from fractions import Fraction
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.data.durations import DAY, MONTH

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")
_COMMON = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_LEAP = [31, 29, *_COMMON[2:]]
#: The days in each month from January 1970 until they repeat, in calendars other than ours.
_MONTHS = {
    "360_day": [30] * 12,
    "noleap": _COMMON,
    "all_leap": _LEAP,
    "julian": 2 * _COMMON + _LEAP + _COMMON,
}


def mean_month(calendar: str | None) -> float:
    """Return a twelfth of the year of one of cftime's calendars, in seconds."""
    return DAY * sum(days) / len(days) if (days := _MONTHS.get(calendar or "")) else MONTH


def seconds_after(times: Any, origin: Any) -> Array:
    """Subtract dates or time deltas exactly, though 64 bits hold just 292 years of nanoseconds."""
    if times.dtype == origin.dtype:
        ticks = times.view(np.int64) - float(origin.view(np.int64))
        if np.abs(ticks).max() < 2.0**62:
            return np.asarray((times - origin) / _SECOND)
    own, start = (each.astype(f"{times.dtype.kind}8[s]") for each in (times, origin))
    whole, part = own - start, (times - own) - (origin - start)
    near = np.where(np.abs(whole / _SECOND) < 2.0**32, whole, 0 * _SECOND)
    return np.asarray((whole - near) / _SECOND + (near + part) / _SECOND)


def since_zero(time: Any) -> Fraction:
    """Return a time as an exact number: a date in seconds since 1970, a time delta in seconds."""
    if time.dtype.kind not in "mM":
        return Fraction(time.item())
    whole, part = divmod(time - _EPOCH if time.dtype.kind == "M" else time, _SECOND)
    return int(whole) + Fraction(float(part / _SECOND))


def zone_offsets(seconds: Array, zone: Any) -> Array:
    """Return by how many seconds a zone's clocks are ahead of UTC, at seconds since 1970."""
    days = np.floor(seconds / DAY)
    if not days.size or np.ptp(days) + 2 > days.size:
        return _offsets(seconds, zone)
    # Asking the zone is slow, so it is asked once a day, and again on the days of a change.
    daily = _offsets(np.arange(days.min(), days.max() + 2) * DAY, zone)
    index = (days - days.min()).astype(np.intp)
    offsets, changes = daily[index], (daily[1:] != daily[:-1])[index]
    if changes.any():
        offsets[changes] = _offsets(seconds[changes], zone)
    return offsets


def _offsets(seconds: Array, zone: Any) -> Array:
    import pandas as pd

    utc = np.floor(seconds).astype(np.int64).view("datetime64[s]")
    wall = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return np.asarray((wall - utc) / _SECOND)


def calendar_months(seconds: Array, calendar: str | None = None) -> tuple[Array, Array, Array]:
    """Return the whole months since 1970, the share of the next, and its growth in a mean month.

    The first and the last day of any month take the same share, so that dates on them are a whole
    number of months apart. The days between share the rest evenly.
    """
    days, mean_day = np.floor(seconds / DAY).astype(np.int64), DAY / mean_month(calendar)
    if calendar in _MONTHS:
        edges = np.cumsum([0, *_MONTHS[calendar]])
        cycles, day = np.divmod(days, edges[-1])
        within = edges.searchsorted(day, "right") - 1
        month = cycles * (len(edges) - 1) + within
        start, end = (DAY * (cycles * edges[-1] + edges[m]) for m in (within, within + 1))
    else:
        month = days.view("datetime64[D]").astype("datetime64[M]")
        start, end = (np.asarray((m - _EPOCH) / _SECOND) for m in (month, month + 1))
    passed, inner = (seconds - start) / DAY, (end - start) / DAY - 2
    between, inner_day = np.clip(passed - 1, 0, inner), (1 - 2 * mean_day) / inner
    share = (passed - between) * mean_day + between * inner_day
    pace = np.where((passed >= 1) & (between < inner), inner_day / mean_day, 1.0)
    return month.astype(float), share, pace
