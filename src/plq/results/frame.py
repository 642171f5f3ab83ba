"""A fit as a table."""

from typing import Any

import numpy as np

from plq.data.series import Series
from plq.errors import InputError
from plq.results.columns import Columns

_SUFFIXES = ("", "_smooth", "_lower", "_upper", "_outlier")


def column_names(series: Series) -> list[str]:
    width, container = series.values.shape[1], series.container
    defaults = ["y"] if container.is_column else [f"y{j}" for j in range(width)]
    given = container.names or [None] * width
    return [
        default if name is None or name == "" else str(name)
        for name, default in zip(given, defaults, strict=True)
    ]


def as_frame(fit: Columns) -> Any:
    """Return the time, and five columns for each column of y."""
    series, timeline = fit.series, fit.series.timeline
    signal, outliers = fit.signal, fit.outliers
    tables = [timeline.unsort(t) for t in (series.values, signal, *fit.band(0.95), outliers)]
    columns = {}
    for j, name in enumerate(column_names(series)):
        for suffix, table in zip(_SUFFIXES, tables, strict=True):
            if name + suffix in columns:
                raise InputError(f"two columns would be named {name + suffix!r}; rename one in y")
            columns[name + suffix] = table[:, j].copy()
    time = str(timeline.name or "time")
    while time in columns:
        time += "_"
    times = np.arange(timeline.length) if timeline.given is None else timeline.given.copy()
    build = _polars_frame if series.container.library == "polars" else _pandas_frame
    return build({time: times} | columns, time, series)


def _pandas_frame(columns: dict[str, Any], time: str, series: Series) -> Any:
    import pandas as pd

    frame, index = pd.DataFrame(columns), series.container.index
    if series.timeline.zone is not None:
        frame[time] = frame[time].dt.tz_localize("UTC").dt.tz_convert(series.timeline.zone)
    if index is not None:
        # An index level and a column of one name would make that name ambiguous.
        frame.index = index.rename(None) if index.name == time else index
    return frame


def _polars_frame(columns: dict[str, Any], time: str, series: Series) -> Any:
    import polars as pl

    times, zone = columns[time], series.timeline.zone
    if series.timeline.has_dates and np.datetime_data(times.dtype)[0] not in ("ms", "us", "ns"):
        is_date = times.dtype == "datetime64[D]"
        columns[time] = times if is_date else times.astype(f"{times.dtype.kind}8[us]")
    frame = pl.DataFrame(columns, nan_to_null=True)
    if zone is None:
        return frame
    dates = frame[time].dt.replace_time_zone("UTC")
    return frame.with_columns(dates.dt.convert_time_zone(str(zone)))
