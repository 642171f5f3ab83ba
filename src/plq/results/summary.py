"""A fit as a table, and in a few lines of text."""

import re
from typing import Any

import numpy as np

from plq.arrays import Indices
from plq.data.series import Series
from plq.errors import InputError
from plq.results.columns import Columns
from plq.smoothing.estimate import Estimate

_SUFFIXES = ("", "_smooth", "_lower", "_upper", "_outlier")
_COLUMNS_SHOWN, _JUMPS_SHOWN = 4, 6
_LONG_NUMBER = re.compile(r"\d+\.\d{5,}(e[-+]\d+)?")


def _names(series: Series) -> list[str]:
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
    for j, name in enumerate(_names(series)):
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


def describe(fit: Columns, jumps: Indices) -> str:
    """Say what was fitted, with which settings, and what was found."""
    (length, width), estimates = fit.series.values.shape, fit.estimates
    size = counted(length, "row") + (f" and {width} columns" if width > 1 else "")
    lines = [
        f"Fit of {size}: {fit.outcome.status} after {counted(fit.outcome.iterations, 'iteration')}"
    ]
    if len(estimates) == 1:
        lines += _choices(fit.solved[0], "  ")
    else:
        for name, estimate in zip(_names(fit.series), estimates[:_COLUMNS_SHOWN], strict=False):
            lines += [f"  {name}", *_choices(estimate, "    ")] if estimate else []
        if len(estimates) > _COLUMNS_SHOWN:
            lines.append(f"  and {counted(len(estimates) - _COLUMNS_SHOWN, 'more column')}")
    lines += [f"  failed: {error}" for error in list(fit.errors.values())[:_COLUMNS_SHOWN]]
    rows = ", ".join(map(str, jumps[:_JUMPS_SHOWN])) + ", ..." * (len(jumps) > _JUMPS_SHOWN)
    where = f", in row{'s' * (len(jumps) > 1)} {rows}" if rows else ""
    return "\n".join([*lines, f"  jumps: {len(jumps) or 'none'}{where}"])


def _choices(estimate: Estimate, indent: str) -> list[str]:
    settings, sigma = estimate.settings, estimate.noise.deviations()
    low, high = sigma.min(), sigma.max()
    penalties = f"measurement {settings.measurement!r}, process {settings.process!r}"
    if settings.reject is not None:
        penalties += f", reject {settings.reject:.3g}"
    outliers = int(estimate.outliers.sum())
    readings = max(int(np.isfinite(estimate.series.values).sum()), 1)
    lines = [
        f"model: {settings.model!r}",
        f"sigma: {low:.4g}" + (f" to {high:.4g}" if high > low else ""),
        f"penalties: {penalties}",
        f"outliers: {outliers} ({outliers / readings:.1%})" if outliers else "outliers: none",
    ]
    return [indent + _LONG_NUMBER.sub(_rounded, line) for line in lines]


def _rounded(number: re.Match[str]) -> str:
    return f"{float(number[0]):.4g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
