"""The times that --resample and --forecast ask for."""

import math
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from plq.data.durations import DAY, MONTH, Duration
from plq.errors import InputError

MOST_TIMES = 20_000_000


def new_times(
    times: pd.Index, earliest: Any, step: Duration | None, span: Duration | None
) -> pd.Index | None:
    """Return an even grid over `times` and `span` beyond; or, with no `step`, the part beyond.

    A grid counts from zero, or from the midnight before `earliest`, so that groups share its times.
    """
    try:
        if step is not None:
            return _resampled(times, earliest, step, span)
        return None if span is None else _forecast(times, span)
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        flags = " and ".join(f"{each.flag} {each.text}" for each in (step, span) if each)
        raise InputError(f"{flags} would leave the range of dates; give a shorter time") from None


def _resampled(times: pd.Index, earliest: Any, step: Duration, span: Duration | None) -> pd.Index:
    first, last = times.min(), times.max()
    _check_count(_length(last - first) + (span.length if span else 0), step, step.flag)
    origin = 0
    if times.dtype.kind == "M":
        day = earliest.tz_localize(None).normalize()
        day = day.replace(month=1, day=1) if step.months else day
        origin = _on_clock_of(pd.DatetimeIndex([day]), earliest)[0]
    grid = _between(origin, step, first, last if span is None else _after(last, span))
    if grid.empty:
        raise InputError(f"--resample: no multiple of {step.text} lies within the times; use less")
    return grid


def _forecast(times: pd.Index, span: Duration) -> pd.Index:
    last, step = times.max(), _usual_step(times, span)
    _check_count(span.length, step, span.flag)
    grid = _between(last, step, last, _after(last, span))[1:]
    if grid.empty:
        unit = " seconds; add a unit, as in 12h or 7d" if times.dtype.kind == "M" else "; give more"
        raise InputError(f"--forecast: {span.text} is less than one step of {step.text}{unit}")
    return grid


def _usual_step(times: pd.Index, span: Duration) -> Duration:
    """Return the median step, in calendar months if the readings keep to one day of the month."""
    distinct = times.unique().sort_values()
    if len(distinct) < 2:
        return span
    steps = (distinct[1:] - distinct[:-1]).sort_values()
    length = _length(steps[(len(steps) - 1) // 2])
    if times.dtype.kind != "M":
        rounding = 4 * np.spacing(float(np.abs(distinct).max()))  # that a difference brings
        length = round(length, -math.ceil(math.log10(rounding))) or length
    elif length > 27 * DAY and (distinct.day.nunique() == 1 or distinct.is_month_end.all()):
        return Duration.of(f"{round(length / MONTH)}mo", span.flag)
    return Duration(length, f"{length:g}", span.flag, has_unit=False)


def _length(difference: Any) -> float:
    is_delta = isinstance(difference, pd.Timedelta)
    return float(difference / np.timedelta64(1, "s") if is_delta else difference)


def _check_count(length: float, step: Duration, flag: str) -> None:
    if length / step.length > MOST_TIMES:
        raise InputError(
            f"{flag}: steps of {step.text} would make {length / step.length:.3g} rows, and the "
            f"limit is {MOST_TIMES:,}; take a longer step with --resample, or a shorter --forecast"
        )


def _after(time: Any, span: Duration) -> Any:
    if not isinstance(time, pd.Timestamp):
        return time + span.length
    if time.year + span.length / (12 * MONTH) > 9998:
        raise OverflowError
    return _dates(time, span, np.array([1]))[0]


def _between(origin: Any, step: Duration, first: Any, last: Any) -> pd.Index:
    """Return the times from `first` to `last` that are whole steps from `origin`."""
    low, high = (_length(end - origin) / step.length for end in (first, last))
    if isinstance(origin, pd.Timestamp):
        dates = _dates(origin, step, np.arange(max(math.floor(low) - 1, 0), math.ceil(high) + 2))
        return dates[(dates >= first) & (dates <= last)]
    counts = np.arange(math.ceil(low - 1e-6), math.floor(high + 1e-6) + 1)
    if step.length.is_integer() and isinstance(first, int | np.integer):
        return pd.Index(origin + counts * int(step.length))
    # Three steps of 0.1 are to be 0.3, as they are in the file.
    decimals = max(-int(Decimal(str(x)).as_tuple().exponent) for x in (origin, step.length))
    return pd.Index(np.round(origin + counts * step.length, max(decimals, 0)))


def _dates(origin: pd.Timestamp, step: Duration, counts: Any) -> pd.DatetimeIndex:
    """Step months and whole days by the calendar and the local clock, and the rest as it passes."""
    if origin.year + counts[-1] * step.length / (12 * MONTH) > 200_000:
        raise OverflowError
    clock = origin.tz_localize(None)
    if step.months:
        dates = pd.DatetimeIndex([clock + pd.DateOffset(months=n * step.months) for n in counts])
        return _on_clock_of(dates + pd.offsets.MonthEnd(0) if clock.is_month_end else dates, origin)
    nanoseconds = round(step.length * 1e9)
    if not nanoseconds:
        raise InputError(f"{step.flag}: dates cannot take steps of less than a nanosecond")
    size, unit = (nanoseconds, "ns") if nanoseconds % 1000 else (nanoseconds // 1000, "us")
    elapsed = pd.TimedeltaIndex((counts * size).astype(f"m8[{unit}]"))
    return origin + elapsed if step.length % DAY else _on_clock_of(clock + elapsed, origin)


def _on_clock_of(dates: pd.DatetimeIndex, example: pd.Timestamp) -> pd.DatetimeIndex:
    earlier = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(example.tz, ambiguous=earlier, nonexistent="shift_forward")
