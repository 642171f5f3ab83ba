"""A fit as a table."""

from collections.abc import Collection
from typing import Any

import numpy as np

from plq.data.series import Series
from plq.errors import InputError
from plq.results.columns import Columns
from plq.results.events import Events, events_of
from plq.smoothing.by_column import column_names

_SUFFIXES = ("", "_smooth", "_lower", "_upper", "_outlier")


def as_frame(fit: Columns) -> Any:
    """Return the time, and five columns for each column of y."""
    series, timeline = fit.raw, fit.series.timeline
    signal, outliers = fit.signal, fit.outliers
    tables = [timeline.unsort(t) for t in (series.values, signal, *fit.band(0.95), outliers)]
    columns = {}
    for j, name in enumerate(column_names(series)):
        for suffix, table in zip(_SUFFIXES, tables, strict=True):
            if name + suffix in columns:
                raise InputError(f"two columns would be named {name + suffix!r}; rename one in y")
            columns[name + suffix] = table[:, j].copy()
    time, times = _times(series, columns)
    frame = _frame({time: times} | columns, [time], series, series.container.index)
    if (own := series.container.columns) is not None and own.nlevels > 1:
        keys = [
            (*key[:-1], f"{key[-1]}{end}" if end else key[-1]) for key in own for end in _SUFFIXES
        ]
        frame.columns = own.from_tuples([(time, *[""] * (own.nlevels - 1)), *keys], names=own.names)
    return frame


def events_frame(fit: Columns) -> Any:
    """Return a row for each event, in the order of y's rows. Only runs need the last columns."""
    own = [events_of(r, j) for r in fit.readouts for j in range(r.series.values.shape[1])]
    names = column_names(fit.series)
    if len(own) < len(names):
        names = [name for name, each in zip(names, fit.estimates, strict=True) if each]
    events = Events(*map(np.concatenate, zip(*own, strict=True)))
    columns = {"column": np.repeat(names, [len(each.row) for each in own])}
    columns |= {name: getattr(events, name) for name in ("event", "reading", "smooth", "size")}
    time, times = _times(fit.series, [*columns, "until", "count"])
    dated = [time]
    if (is_run := ~np.isnan(events.readings)).any():
        blank = np.array("NaT", times.dtype) if fit.series.timeline.has_dates else np.nan
        columns |= {"until": np.where(is_run, times[events.last], blank), "count": events.readings}
        dated.append("until")
    order = np.argsort(events.row, kind="stable")
    columns = {name: each[order] for name, each in ({time: times[events.row]} | columns).items()}
    return _frame(columns, dated, fit.series, None)


def _times(series: Series, taken: Collection[str]) -> tuple[str, Any]:
    timeline = series.timeline
    name = str(timeline.name or "time")
    while name in taken:
        name += "_"
    return name, np.arange(timeline.length) if timeline.given is None else timeline.given.copy()


def _frame(columns: dict[str, Any], dated: list[str], series: Series, index: Any) -> Any:
    if series.container.library == "polars":
        return _polars_frame(columns, dated, series)
    if calendar := series.timeline.calendar:
        import cftime

        for time in dated:
            ticks = np.ma.array(columns[time].view(np.int64), mask=np.isnat(columns[time]))
            dates = cftime.num2date(ticks.filled(0), "microseconds since 1970-01-01", calendar)
            columns[time] = np.where(ticks.mask, np.nan, dates)
    return _pandas_frame(columns, dated, series, index)


def _pandas_frame(columns: dict[str, Any], dated: list[str], series: Series, index: Any) -> Any:
    import pandas as pd

    frame = pd.DataFrame(columns)
    for time in dated if series.timeline.zone is not None else ():
        frame[time] = frame[time].dt.tz_localize("UTC").dt.tz_convert(series.timeline.zone)
    if index is not None:
        # An index level and a column of one name would make that name ambiguous.
        frame.index = index.rename(None) if index.name == dated[0] else index
    return frame


def _polars_frame(columns: dict[str, Any], dated: list[str], series: Series) -> Any:
    import polars as pl

    kind, zone = columns[dated[0]].dtype, series.timeline.zone
    is_known = not series.timeline.has_dates or np.datetime_data(kind)[0] in ("ms", "us", "ns")
    if not (is_known or kind == "datetime64[D]"):
        columns |= {time: columns[time].astype(f"{kind.kind}8[us]") for time in dated}
    frame = pl.DataFrame(columns, nan_to_null=True)
    if zone is None:
        return frame
    dates = pl.col(dated).dt.replace_time_zone("UTC")
    try:
        return frame.with_columns(dates.dt.convert_time_zone(str(zone)))
    except pl.exceptions.ComputeError:  # polars has no zones such as +05:30
        return frame.with_columns(dates)
