"""What clocks and calendars show at the positions on a timeline's axis."""

from fractions import Fraction
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.data.durations import DAY, MONTH

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")
_MEAN_DAY = DAY / MONTH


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


def calendar_months(seconds: Array) -> tuple[Array, Array, Array]:
    """Return the whole months since 1970, the share of the next, and its growth in a mean month.

    The first and the last day of any month take the same share, so that dates on them are a whole
    number of months apart. The days between share the rest evenly.
    """
    month = np.floor(seconds / DAY).astype(np.int64).view("datetime64[D]").astype("datetime64[M]")
    start, end = (np.asarray((m - _EPOCH) / _SECOND) for m in (month, month + 1))
    passed, inner = (seconds - start) / DAY, (end - start) / DAY - 2
    between, inner_day = np.clip(passed - 1, 0, inner), (1 - 2 * _MEAN_DAY) / inner
    share = (passed - between) * _MEAN_DAY + between * inner_day
    pace = np.where((passed >= 1) & (between < inner), inner_day / _MEAN_DAY, 1.0)
    return month.astype(float), share, pace
