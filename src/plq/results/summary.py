"""A fit as a table, and in a few lines of text."""

import math
import re
from typing import Any

import numpy as np

from plq.arrays import Indices
from plq.data.durations import in_words
from plq.data.series import Series
from plq.errors import InputError
from plq.models.components import structure_of
from plq.models.model import Model
from plq.results.assumptions import IN_PYTHON, assumptions
from plq.results.columns import Columns
from plq.results.readout import Readout
from plq.results.timescale import is_season, timescale_of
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
        lines += _choices(fit.readouts[0], "  ")
    else:
        readouts = iter(fit.readouts)
        for name, estimate in zip(_names(fit.series), estimates[:_COLUMNS_SHOWN], strict=False):
            lines += [f"  {name}", *_choices(next(readouts), "    ")] if estimate else []
        if len(estimates) > _COLUMNS_SHOWN:
            lines.append(f"  and {counted(len(estimates) - _COLUMNS_SHOWN, 'more column')}")
    lines += [f"  failed: {error}" for error in list(fit.errors.values())[:_COLUMNS_SHOWN]]
    rows = ", ".join(map(str, jumps[:_JUMPS_SHOWN])) + ", ..." * (len(jumps) > _JUMPS_SHOWN)
    where = f", in row{'s' * (len(jumps) > 1)} {rows}" if rows else ""
    return "\n".join([*lines, f"  jumps: {len(jumps) or 'none'}{where}"])


def _choices(readout: Readout, indent: str) -> list[str]:
    estimate = readout.estimate
    settings = estimate.settings
    measurement = "poisson" if settings.is_poisson else repr(settings.measurement)
    penalties = f"measurement {measurement}, process {settings.process!r}"
    if settings.reject is not None:
        penalties += f", reject {settings.reject:.3g}"
    cells = 2 if settings.is_on_globe else 1  # of one reading
    outliers = int(readout.outliers().sum()) // cells
    readings = max(int(np.isfinite(readout.series.values).sum()) // cells, 1)
    lines = [
        *_model_lines(readout),
        _sigma_line(estimate),
        f"penalties: {penalties}",
        f"outliers: {outliers} ({outliers / readings:.1%})" if outliers else "outliers: none",
    ]
    lines = [_LONG_NUMBER.sub(_rounded, line) for line in lines]
    return [indent + line for line in lines + assumptions(readout, IN_PYTHON)]


def _sigma_line(estimate: Estimate) -> str:
    settings = estimate.settings
    sigma = settings.sigma if settings.is_poisson else estimate.noise.deviations()
    assert sigma is not None
    low, high = sigma.min(), sigma.max()
    size = f"{low:.4g}" + (f" to {high:.4g}" if high > low else "")
    if settings.is_poisson:
        return f"counts: sigma is {size} times Poisson's (the model is that of the log rate)"
    size += " m" * settings.is_on_globe
    return f"sigma: local, {size}" if settings.is_local else f"sigma: {size}"


def _model_lines(readout: Readout) -> list[str]:
    estimate, has_dates = readout.estimate, readout.series.timeline.has_dates
    rest, seasons = seasons_apart(estimate.model, has_dates)
    lines = [f"model: {rest!r}"] if rest else []
    if seasons:
        lines.append(f"seasons: {', '.join(seasons)}")
    if estimate.settings.noise_terms:
        lines.append(f"noise: {estimate.settings.noise!r}")
    if not math.isnan(timescale := timescale_of(estimate)):
        hint = "give a longer timescale= for a smoother signal, or a shorter for more detail"
        lines.append(f"timescale: {in_words(timescale, has_dates)} ({hint})")
    if (transform := estimate.settings.transform) not in (None, "none"):
        lines.append(f"transform: {transform} (the model and sigma are on that scale)")
    if estimate.settings.wrap is not None:
        lines.append(f"wrap: {estimate.settings.wrap} (the readings are angles)")
    return lines


def seasons_apart(model: Model, has_dates: bool) -> tuple[Model | None, list[str]]:
    """Return the model without its seasons, if anything is left, and their periods in words."""
    periods = sorted({term.period for term in model.terms if is_season(term)})
    if not periods:
        return model, []
    others = [term for term in model.terms if not is_season(term)]
    return structure_of(others) if others else None, [in_words(p, has_dates) for p in periods]


def _rounded(number: re.Match[str]) -> str:
    return f"{float(number[0]):.4g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
