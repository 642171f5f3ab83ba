"""What is known at each time besides the readings: other series, and the calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask, as_floats, median, robust_scale
from plq.data.calendars import DAY_OF_MONTH, HOLIDAYS, Calendar, days_of_month
from plq.data.durations import DAY
from plq.data.libraries import collected, is_a, is_data_array, is_pandas
from plq.data.series import Series
from plq.data.timeline import Timeline, as_times, is_time_index, kind_of_times
from plq.errors import InputError

#: The covariate through which a column draws on others.
NEIGHBOURS = "neighbours"
#: In deviations: Gaussian values go further once in 2,000.
_FAR = 3.5


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named columns with an entry for each of some times, and a calendar for any time.

    Attributes
    ----------
    columns : dict
        Floats with NaN, or text with None, where one is missing.
    doubts : dict
        For the columns whose gaps were filled, the share of their variance that is left open.
    source : object
        The user's own table, whose index may reach further times.
    at_readings : dict
        The columns at the times of the readings, if these are at other times.
    drawn_on : tuple
        The names of the columns from which `NEIGHBOURS` was made, the most useful first.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)
    calendar: Calendar | None = None
    doubts: Mapping[str, Array] = field(default_factory=dict)
    source: Any = None
    at_readings: Mapping[str, Any] = field(default_factory=dict)
    drawn_on: tuple[str, ...] = ()

    def taken(self, rows: Indices | Mask, known: Mask | bool = True) -> "Covariates":
        """Return some rows, of which only the `known` have values."""
        columns = {
            name: np.where(known, own[rows], None if own.dtype == object else np.nan)
            for name, own in self.columns.items()
        }
        return replace(self, columns=columns, doubts={k: x[rows] for k, x in self.doubts.items()})


def column_of(timeline: Timeline, name: str, positions: Array | None = None, lag: int = 0) -> Any:
    """Return a covariate at the readings, or at the positions to which the covariates belong.

    The calendar's columns say what kind of day it was `lag` days before.
    """
    covariates = timeline.covariates or Covariates()
    if name in covariates.columns:
        return covariates.columns[name]
    if name != DAY_OF_MONTH and not (name == HOLIDAYS and covariates.calendar):
        if name == NEIGHBOURS:
            raise InputError("the model draws on neighbours, so give them too, with together=True")
        argument = "holidays" if name == HOLIDAYS else "regressors"
        raise InputError(f"the model has an effect of {name!r}, so give that in {argument}")
    if timeline.given is None or kind_of_times(timeline.given) != "dates":
        raise InputError(f"{name} need times that are dates, not numbers")
    seconds = timeline.on_wall_clock(positions) + float(timeline.origin)
    days = (np.floor(seconds / DAY).astype(np.int64) - lag).astype("M8[D]")
    return covariates.calendar.names(days) if name == HOLIDAYS else days_of_month(days)  # type: ignore[union-attr]


def departures(timeline: Timeline, name: str, window: float, positions: Array | None) -> Array:
    """Return how far a covariate's mean within `window` of each time is from its value there.

    The fit's own times keep the means that they had, whatever other times are asked for.
    """
    values = column_of(timeline, name)
    own = (timeline.covariates or Covariates()).at_readings.get(name)
    if positions is None or own is None:
        return _departures(timeline.times if positions is None else positions, values, window)
    rows = np.minimum(timeline.times.searchsorted(positions), timeline.length - 1)
    is_new = timeline.times[rows] != positions
    found = _departures(timeline.times, own, window)[rows]
    times, values = np.append(timeline.times, positions[is_new]), np.append(own, values[is_new])
    found[is_new] = _departures(times, values, window)[timeline.length :]
    return found


def _departures(times: Array, values: Array, window: float) -> Array:
    """The window narrows towards the ends, where a lopsided one would lag."""
    seen, found = np.flatnonzero(~np.isnan(values)), np.zeros(len(values))
    if seen.size:
        seen = seen[np.argsort(times[seen], kind="stable")]
        t, x = times[seen], values[seen] - values[seen[0]]
        reach = np.minimum(window, np.minimum(t - t[0], t[-1] - t) + 1e-6 * window)
        first, end = t.searchsorted(t - reach), t.searchsorted(t + reach, "right")
        sums = np.cumsum(np.append(0.0, x))
        found[seen] = (sums[end] - sums[first]) / (end - first) - x
    return found


def is_present(values: Any) -> Mask:
    """Mark the entries of a covariate that are not missing."""
    return np.asarray((values != None) & (values == values))  # noqa: E711


def with_covariates(series: Series, regressors: Any, holidays: Any) -> Series:
    """Check a user's arguments, and put them on the series' timeline."""
    if regressors is None and holidays is None:
        return series
    timeline, columns, doubts = series.timeline, {}, {}
    if regressors is not None:
        rows = matched_rows(regressors, series.container.index, timeline, "regressors")
        for name, own in _columns(regressors, rows).items():
            columns[name] = own = timeline.sort(own)
            if own.dtype != object and np.isnan(own).any():
                columns[name], doubts[name] = filled_in(timeline.times, own)
    if taken := {HOLIDAYS, DAY_OF_MONTH, NEIGHBOURS} & columns.keys():
        raise InputError(f"plq keeps the name {taken.pop()!r} for itself; rename that regressor")
    calendar = None if holidays is None else Calendar.of(holidays)
    covariates = Covariates(
        columns, calendar, doubts, regressors if _index(regressors) is not None else None
    )
    return replace(series, timeline=replace(timeline, covariates=covariates))


def at_times(own: Covariates, times: Timeline, regressors: Any) -> Covariates:
    """Return the same covariates at other times, in the order given."""
    names = list(own.columns)
    is_given = regressors is not None
    if not is_given and own.source is not None and is_time_index(_index(own.source)):
        regressors = own.source
    rows = np.array([-1])
    if regressors is not None:
        rows = matched_rows(regressors, None, times, "regressors", is_given)
    if (rows < 0).any():
        raise InputError(
            f"the fit depends on {', '.join(map(repr, names))}, which it lacks at some of these "
            "times; give regressors with a row for each"
        )
    columns = _columns(regressors, rows)
    if not _is_named(regressors) and len(columns) == len(names):
        columns = dict(zip(names, columns.values(), strict=True))
    if absent := [name for name in names if name not in columns]:
        raise InputError(f"regressors lacks the column {absent[0]!r}, on which the fit depends")
    return Covariates({name: columns[name] for name in names}, own.calendar)


def _index(table: Any) -> Any:
    if is_data_array(table):
        return table.indexes.get(table.dims[0])
    return table.index if is_pandas(table) and hasattr(table, "iloc") else None


def _is_named(table: Any) -> bool:
    return (
        isinstance(table, Mapping)
        or hasattr(table, "columns")
        or bool(getattr(table, "name", None))
    )


def matched_rows(
    table: Any, index: Any, timeline: Timeline, argument: str, must_meet: bool = True
) -> Indices:
    """Return a table's row for each of y's, or -1: by index where both have one, else in order."""
    table, own = collected(table), _index(table)
    first = next(iter(table.values()), ()) if isinstance(table, Mapping) else table
    length = len(first if hasattr(first, "columns") else np.atleast_1d(first))
    keys = None
    if own is not None:
        import pandas as pd

        is_plain = isinstance(own, pd.RangeIndex) and own.equals(pd.RangeIndex(length))
        if is_time_index(own) and timeline.has_dates:
            own, keys = pd.Index(as_times(own, argument, timeline.zone)), pd.Index(timeline.given)
        elif index is not None and not (is_plain and index.dtype.kind != "i"):
            keys = index
        elif timeline.given is not None and not (is_plain or timeline.has_dates) and index is None:
            keys = pd.Index(timeline.given) if np.isin(timeline.given, own).all() else None
    if keys is None or own.equals(keys):
        if length != timeline.length:
            raise InputError(f"{argument} has {length} rows, but there are {timeline.length} times")
        return np.arange(length)
    if not own.is_unique:
        raise InputError(
            f"the index of {argument} repeats a label and differs from y's; give it y's"
        )
    rows: Indices = own.get_indexer(keys)
    if must_meet and (rows < 0).all():
        raise InputError(
            f"the index of {argument} has no label in common with the times or y's index; give it "
            "the same index, or pass an array"
        )
    return rows


def _columns(table: Any, rows: Indices) -> dict[str, Any]:
    table = collected(table)
    if isinstance(table, Mapping) or is_a(table, "pandas", "DataFrame"):
        named = list(table.items())
    elif hasattr(table, "columns"):
        named = [(name, table[name]) for name in table.columns]
    elif np.ndim(table) == 2:
        named = [(f"x{j}", column) for j, column in enumerate(np.asarray(table).T)]
    else:
        named = [(getattr(table, "name", None) or "x", table)]
    columns = {str(name): _checked(str(name), column, rows) for name, column in named}
    if len(columns) < len(named) or not columns:
        raise InputError("regressors needs columns, each with a name of its own")
    return columns


def _checked(name: str, column: Any, rows: Indices) -> Any:
    """Return numbers as floats, and text or categories as text."""
    kind = str(getattr(column, "dtype", "")).lower()
    values = np.asarray(column, object if "categor" in kind else None)
    if values.ndim != 1 or len(values) <= rows.max() or values.dtype.kind in "mM":
        raise InputError(
            f"regressor {name!r} must be a column of numbers or text, as long as the others"
        )
    if values.dtype.kind in "OU":
        cells = [
            None if x is None or type(x).__name__ == "NAType" or x != x or x == "" else x
            for x in values.tolist()
        ]
        if "categor" in kind or any(isinstance(cell, str) for cell in cells):
            return np.array([*(x if x is None else str(x) for x in cells), None], object)[rows]
        values = np.array([np.nan if cell is None else cell for cell in cells])
    numbers = np.append(as_floats(values, f"regressor {name!r}"), np.nan)[rows]
    if np.isinf(numbers).any():
        raise InputError(f"regressor {name!r} is infinite; use NaN for a missing value")
    return numbers


def filled_in(times: Array, values: Array) -> tuple[Array, Array]:
    """Fill gaps as those of a first-order autoregression. Return the share of doubt too."""
    seen = np.flatnonzero(~np.isnan(values))
    if len(seen) < 2:
        return values, np.zeros(len(values))
    mean, step = values[seen].mean(), median(np.diff(times[seen])) or 1.0
    known, ends = np.r_[0.0, values[seen] - mean, 0.0], np.r_[-np.inf, times[seen], np.inf]
    likeness = np.clip(known[1:] @ known[:-1] / (known @ known or 1.0), 1e-9, 1 - 1e-9)
    places = seen.searchsorted(gaps := np.flatnonzero(np.isnan(values)))
    a, b = (likeness ** (np.abs(ends[places + i] - times[gaps]) / step + 1e-6) for i in (0, 1))
    first, second = a * (1 - b * b) / (1 - (a * b) ** 2), b * (1 - a * a) / (1 - (a * b) ** 2)
    filled, doubt = values.copy(), np.zeros(len(values))
    filled[gaps] = mean + first * known[places] + second * known[places + 1]
    doubt[gaps] = 1 - first * a - second * b
    return filled, doubt


def standing_out(table: Array) -> Mask:
    """Mark the rows in which a column is far from its usual value, as a rare indicator is."""
    departures = np.abs(table - np.median(table, axis=0))
    return np.asarray(
        (departures > _FAR * np.array([*map(robust_scale, departures.T)])).any(axis=1)
    )


def leaps_of(timeline: Timeline) -> Mask:
    """Mark the rows, and the end, just before which a covariate changes abruptly."""
    leaps, covariates = np.zeros(timeline.length + 1, bool), timeline.covariates
    names = [*covariates.columns, *[HOLIDAYS] * bool(covariates.calendar)] if covariates else []
    for own in (column_of(timeline, name) for name in names if timeline.length > 1):
        is_text = own.dtype == object
        leaps[1:-1] |= (
            own[1:] != own[:-1] if is_text else standing_out(np.nan_to_num(np.diff(own))[:, None])
        )
    return leaps
