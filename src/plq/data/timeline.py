"""Times as the models see them: sorted numbers, with dates counted in seconds."""

import datetime
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, as_finite, first_row
from plq.data.cached import cached_property
from plq.data.clocks import mean_month, seconds_after, since_zero, zone_offsets
from plq.data.durations import whole_months
from plq.data.libraries import collected, is_a, is_data_array, is_pandas
from plq.errors import InputError


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of a series.

    Attributes
    ----------
    length : int
    given : ndarray or None
        The times in the order given, as numbers or NumPy dates; None for 0, 1, 2, ...
    name, zone
        Those of the times as they were given, or None. Dates with a zone are kept in UTC.
    shared_zone
        For a list of Python's dates, which has no zone of its own, the one that they all have.
    covariates : Covariates or None
        What else is known at these times, in the order of time.
    calendar : str or None
        That of cftime's dates, which are kept as the time since its 1970.
    """

    length: int
    given: Any = None
    name: Any = None
    zone: Any = None
    shared_zone: Any = None
    covariates: Any = None
    calendar: str | None = None

    @classmethod
    def of(cls, t: Any, length: int) -> "Timeline":
        """Check a user's times against the length of the series."""
        if t is None:
            return cls(length)
        if isinstance(t, Timeline):  # shared by many series
            return t if t.length == length else cls.of(t.given, length)
        t = _as_column(t)
        given = as_times(t, "t")
        if given.shape != (length,):
            raise InputError(
                f"t must have one time for each of the {length} rows of y, got shape {given.shape}"
            )
        name, calendar = getattr(t, "name", None), _calendar(t) if given.dtype.kind == "m" else None
        return cls(length, given.copy(), name, _zone(t), _shared_zone(t), calendar=calendar)

    @property
    def month(self) -> float:
        """A twelfth of its calendar's year, in seconds."""
        return mean_month(self.calendar)

    def in_calendar(self, length: float) -> float:
        """Return whole months of ours as so many of its own, and other lengths as they are."""
        return whole_months(length) * self.month or length

    @property
    def has_dates(self) -> bool:
        return self.given is not None and self.given.dtype.kind in "mM"

    def position(self, times: Any, argument: str = "times") -> Array:
        """Return where other times, of the same kind as the series' own, lie on its axis."""
        if self.calendar and (other := _calendar(times)) and mean_month(other) != self.month:
            raise InputError(f"{argument} must be in the calendar {self.calendar}, not {other}")
        times = as_times(times, argument, self.zone)
        if not times.size:
            return np.empty(times.shape)
        if self.given is None and times.dtype.kind in "if":
            return np.asarray(times, dtype=float)
        if self.given is None or kind_of_times(times) != kind_of_times(self.given):
            own = "numbers" if self.given is None else kind_of_times(self.given)
            raise InputError(
                f"{argument} must be {own}, like the series' times, not {kind_of_times(times)}"
            )
        if self.given.dtype.kind == "f":
            return np.asarray(times, dtype=float)
        if self.has_dates:
            return seconds_after(times, self.given.min())
        return np.asarray(times - self.given.min(), dtype=float)  # exact for whole numbers

    @cached_property
    def _positions(self) -> Array:
        if self.given is None:
            return np.arange(self.length, dtype=float)
        return self.given if self.given.dtype.kind == "f" else self.position(self.given)

    @cached_property
    def order(self) -> Indices | None:
        """The rows in the order of time, or None if they are in it already."""
        if self.given is None or (self.given[1:] >= self.given[:-1]).all():
            return None
        return np.argsort(self.given, kind="stable")

    @cached_property
    def times(self) -> Array:
        """The sorted times."""
        return self.sort(self._positions)

    @cached_property
    def steps(self) -> Array:
        """The differences of the sorted times, or just one if they differ by rounding alone."""
        if self.given is None or self.length == 1:
            return np.array([1.0])
        times = self.times
        steps = np.diff(times)
        mean = (times[-1] - times[0]) / len(steps)
        rounding = 4 * np.spacing(max(abs(times[0]), abs(times[-1])))
        return np.array([mean]) if np.ptp(steps) <= min(rounding, 1e-7 * mean) else steps

    @cached_property
    def typical_step(self) -> float:
        """The median time between distinct readings."""
        steps = self.steps[self.steps > 0]
        return float(np.median(steps)) if steps.size else 1.0

    @cached_property
    def origin(self) -> Fraction:
        """The time at position 0, exactly. Dates count in seconds since 1970."""
        if self.given is None or self.given.dtype.kind == "f":
            return Fraction(0)
        return since_zero(self.given.min())

    def instant(self, position: float) -> float:
        """Return a position as a time that any timeline can place: dates count from 1970."""
        return float(self.origin + Fraction(position))

    def spelled(self, instant: float) -> str:
        """Return an instant as a number, or as the wall clock shows it."""
        if self.given is None or self.given.dtype.kind != "M":
            return f"{instant:.15g}"
        shown = self.on_wall_clock(np.array([instant - float(self.origin)]))[0] + float(self.origin)
        return str(np.datetime_as_string(np.datetime64(round(shown), "s"), "auto"))

    def just_before(self, instant: float) -> float:
        """Undo `instant`, less the amount by which it may have been rounded up."""
        return float(Fraction(instant) - self.origin) - math.ulp(instant)

    def on_wall_clock(self, positions: Array | None = None) -> Array:
        """Move positions, by default the sorted times, ahead by the zone's offset from UTC."""
        if positions is None:
            return self._wall_times
        if (zone := self.zone or self.shared_zone) is None:
            return positions
        return positions + zone_offsets(float(self.origin) + positions, zone)

    @cached_property
    def _wall_times(self) -> Array:
        return self.on_wall_clock(self.times)

    def row(self, step: Any) -> Any:
        """Return the rows of y that lie at some positions in the order of time."""
        return step if self.order is None else self.order[step]

    def sort(self, rows: Any) -> Any:
        """Put an array with a row for each time into the order of time."""
        return rows if self.given is None or self.order is None else rows[self.order]

    def unsort(self, rows: Any) -> Any:
        """Undo `sort`."""
        if self.given is None or self.order is None:
            return rows
        result = np.empty_like(rows)
        result[self.order] = rows
        return result


def kind_of_times(times: Any) -> str:
    return {"M": "dates", "m": "time deltas"}.get(times.dtype.kind, "numbers")


def is_time_index(index: Any) -> bool:
    """Say whether a pandas index holds dates, periods or time deltas."""
    if index is None:
        return False
    index = getattr(index, "categories", index)
    if index.dtype.kind in "mM" or index.inferred_type.startswith(("date", "timedelta", "period")):
        return True
    return len(index) > 0 and is_model_date(index[0])


def is_model_date(value: object) -> bool:
    """Say whether it is a date in a climate model's calendar, as xarray decodes them."""
    return is_a(value, "cftime", "datetime")


def _calendar(t: Any) -> str | None:
    first = np.ravel(t)[:1]
    return first[0].calendar if first.size and is_model_date(first[0]) else None


def _as_column(t: Any) -> Any:
    """Return the times in a lazy column, a frame of one column, a DataArray or Arrow's types."""
    t = collected(t)
    if is_a(t, "polars", "DataFrame") and t.width == 1:
        return t.to_series()
    if is_a(t, "pyarrow", "Table") and t.num_columns == 1:
        t = t.column(0)
    if is_a(t, "pyarrow", "Scalar"):
        return t.as_py()
    if is_a(t, "pyarrow", "Array", "ChunkedArray"):
        t = t.to_pandas()
    t = t.to_index() if is_data_array(t) and t.ndim == 1 else t
    if is_a(dtype := getattr(t, "dtype", None), "pandas", "CategoricalDtype"):
        t = t.astype(dtype := t.dtype.categories.dtype) if _zone(t.dtype.categories) else t
    if zone := getattr(getattr(dtype, "pyarrow_dtype", None), "tz", None):
        import pandas as pd
        import pyarrow as pa

        dates = pd.DatetimeIndex(pa.array(t).to_numpy(zero_copy_only=False), tz="UTC")
        return dates.tz_convert(zone).rename(getattr(t, "name", None))
    return t


def _zone(t: Any) -> Any:
    dtype = getattr(t, "dtype", None)
    return getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)


def _shared_zone(t: Any) -> Any:
    if not (isinstance(t, list | tuple) or (isinstance(t, np.ndarray) and t.dtype == object)):
        return None
    zone = getattr(t[0], "tzinfo", None) if len(t) else None
    return zone if zone and all(getattr(each, "tzinfo", None) == zone for each in t) else None


def as_times(t: Any, argument: str, zone: Any = None) -> Any:
    """Return times as an array of doubles, whole numbers, dates in UTC or time deltas.

    Text and Python's and pandas' dates that name no zone are read in `zone`. NumPy's are in UTC.
    """
    t = _as_column(t)
    if np.ma.is_masked(t):
        raise InputError(f"{argument} has a masked time in row {first_row(t.mask)}; drop that row")
    times = np.asarray(_without_zone(t if zone is None else _in_zone(t, zone, argument)))
    if times.dtype.kind in "OUS":
        times = _from_objects(times, argument)
    if times.dtype.kind in "mM":
        if np.isnat(times).any():
            row = first_row(np.atleast_1d(np.isnat(times)))
            raise InputError(f"{argument} has no time (NaT) in row {row}; drop that row")
        coarse = np.datetime_data(times.dtype)[0] in ("Y", "M") and times.dtype.kind == "M"
        return times.astype("datetime64[D]") if coarse else times
    if times.dtype.kind in "iu":
        return times.astype(np.int64, copy=False)
    return as_finite(times, argument)


def _in_zone(t: Any, zone: Any, argument: str) -> Any:
    """Read dates that name no zone as those of a clock in `zone`."""
    import pandas as pd

    if _zone(t) is not None or not np.size(t):
        return t
    is_numpy = not (is_pandas(t) or is_a(t, "pandas", "Period") or is_a(t, "polars", "Series"))
    if is_numpy and np.asarray(t).dtype.kind == "M":
        return t
    times = as_times(t, argument)
    if times.dtype.kind != "M" or pd.Timestamp(np.ravel(t)[:1].tolist()[0]).tzinfo is not None:
        return t
    local = pd.DatetimeIndex(times.ravel()).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{argument} has a time in row {first_row(local.isna())} that clocks in {zone} skip or "
            "repeat; give it with its offset from UTC"
        )
    return local.tz_convert(None).to_numpy().reshape(times.shape)


def _without_zone(t: Any) -> Any:
    """Turn pandas' periods and zoned dates into plain dates, which NumPy would make objects."""
    dates = getattr(t, "dt", t) if is_pandas(t) or is_a(t, "pandas", "Timestamp") else None
    if hasattr(dates, "to_timestamp") and "period" in str(getattr(t, "dtype", "")):
        return dates.to_timestamp()  # type: ignore[union-attr]
    return dates.tz_convert(None) if getattr(dates, "tz", None) is not None else t  # type: ignore[union-attr]


def _from_objects(times: Any, argument: str) -> Any:
    first: Any = times.flat[0] if times.size else 0
    if hasattr(first, "to_timestamp"):  # pandas' periods
        return np.reshape([each.to_timestamp().to_datetime64() for each in times.flat], times.shape)
    if is_model_date(first):  # NumPy has no 30 February, so count the time since 1970
        epoch = first.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.array([each - epoch for each in times.flat], "m8[us]").reshape(times.shape)
    if not isinstance(first, str | datetime.date | datetime.timedelta | np.datetime64):
        return as_finite(times, argument)
    import pandas as pd

    try:
        if isinstance(first, datetime.timedelta):
            converted = pd.to_timedelta(times.ravel())
        else:
            converted = pd.to_datetime(times.ravel(), utc=True, format="ISO8601").tz_convert(None)
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{argument} must be numbers, dates or ISO 8601 text: {reason}") from None
    return converted.to_numpy().reshape(times.shape)


def as_instants(value: Any, argument: str) -> list[float]:
    """Check some times that a model holds, and return them as `Timeline.instant` would."""
    times = np.ravel(as_times(value, argument)) if np.size(value) else np.empty(0)
    return [float(time if times.dtype.kind in "if" else since_zero(time)) for time in times]
