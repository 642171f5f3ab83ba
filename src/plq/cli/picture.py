"""The picture or the page behind ``--plot``. Their libraries are imported only when needed."""

import os
import shlex
import subprocess
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from plq.arrays import Array
from plq.cli.job import JobResult, SeriesJob
from plq.cli.terminal import printable, tell
from plq.errors import InputError
from plq.report.corrections import corrections_of
from plq.report.page.views import Forecast, Origin, Unfitted, View
from plq.report.plotting import STRIP, effects_to_draw, lowest_angle, plot_effects
from plq.series.fit import columns_of, only_readout, quiet_at, quiet_interval
from plq.tables.table import Table

PAGE_ENDINGS = (".html", ".htm")
_MOST_PANELS = 24
_FORECAST = "#7a4fb5"
# In heights of the data: how far a forecast may stretch the scale, and its band beyond that.
_FORECAST_ROOM, _BAND_ROOM = 2.0, 0.15
_PLAIN_TEXT: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


def picture_format(path: Path) -> str:
    """Return the format that a file's ending names, or raise."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf", *PAGE_ENDINGS):
        raise InputError(
            f"--plot: {path.name} names no picture format; use .png, .svg, .pdf or .html"
        )
    return path.suffix[1:].lower()


def is_drawn(path: Path | None, position: int) -> bool:
    """Say whether the picture may need the fit of the series at some position."""
    return path is not None and (position < _MOST_PANELS or path.suffix.lower() in PAGE_ENDINGS)


def origin_of(arguments: Namespace, table: Table) -> Origin:
    """Return the user's command, changed to read the decisions that the page downloads."""
    path = arguments.decisions
    if path is None or path.suffix.lower() != ".csv":
        path = Path(f"{arguments.file.stem}_decisions.csv" if arguments.file else "decisions.csv")
    pairs = zip(arguments.argv, ["", *arguments.argv], strict=False)
    words = [x for x, before in pairs if "--decisions" not in (x.partition("=")[0], before)]
    end = words.index("--") if "--" in words else len(words)
    words[end:end] = [f"--decisions={path}"] if str(path)[0] == "-" else ["--decisions", str(path)]
    quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return Origin(quoted(["plq", *words]), str(path), table.summary)


def draw(
    jobs: Sequence[SeriesJob],
    results: Sequence[JobResult],
    file: IO[bytes],
    format: str,
    origin: Origin,
) -> None:
    """Save the page, or a picture."""
    if f".{format}" not in PAGE_ENDINGS:
        _draw_panels(jobs, results, file, format)
        return
    from plq.report.page.document import MOST_SERIES, page_of

    if len(jobs) > MOST_SERIES:
        tell(f"warning: the page holds {MOST_SERIES:,} of the {len(jobs):,} series")
    file.write(page_of(list(map(_view, jobs, results)), origin))


def _view(job: SeriesJob, result: JobResult) -> View | Unfitted:
    if result.fit is None:
        return Unfitted(job.title, result.problem)
    forecast = None
    if job.new_times is not None and (is_ahead := job.new_times > job.times.max()).any():
        curves = (result.at_new_times[end][is_ahead] for end in ("_smooth", "_lower", "_upper"))
        forecast = Forecast(job.new_times[is_ahead], *curves)
    fit = only_readout(result.fit), corrections_of(columns_of(result.fit))
    names = [str(job.key._replace(column=x)) for x in (job.key.column, job.longitude) if x]
    return View(job.title, names, *fit, 0, job.remedies, job.level, job.band, forecast)


def _draw_panels(
    jobs: Sequence[SeriesJob], results: Sequence[JobResult], file: IO[bytes], format: str
) -> None:
    """Save a panel for each series, or for the first of very many."""
    from matplotlib import rc_context

    if len(jobs) > _MOST_PANELS:
        tell(f"warning: the picture shows the first {_MOST_PANELS} of {len(jobs):,} series")
    with rc_context(_PLAIN_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter, and it shows
        _figure(jobs[:_MOST_PANELS], results[:_MOST_PANELS]).savefig(file, format=format, dpi=120)


def _figure(jobs: Sequence[SeriesJob], results: Sequence[JobResult]) -> Any:
    from matplotlib.figure import Figure  # unlike pyplot, needs no display

    heights = [6.0 if job.longitude else 3.0 if len(jobs) < 4 else 2.2 for job in jobs]
    effects = [effects_to_draw(columns_of(r.fit)) if r.fit else {} for r in results]
    effects = effects if len(jobs) < 4 else [{}] * len(jobs)  # the page has room for them
    heights = [
        x for h, own in zip(heights, effects, strict=True) for x in [h, *[STRIP * h] * len(own)]
    ]
    figure = Figure(
        figsize=(12, 1.5 + sum(heights) + 0.2 * sum(map(len, effects))), layout="constrained"
    )
    axes = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    drawn: list[Any] = []
    for job, result, own in zip(jobs, results, effects, strict=True):
        ax, *strips = islice(axes, 1 + len(own))
        ax.set_title(_label(job.title), loc="left", fontsize=11, fontweight="bold")
        if result.fit is None:
            ax.text(0.5, 0.5, "not smoothed", ha="center", color="gray")
            ax.set_axis_off()
        elif job.longitude:
            result.fit.plot(ax=ax)
        else:
            _panel(ax, job, result)
            for strip, above in zip(strips, [ax, *strips], strict=False):
                strip.sharex(ax)
                above.tick_params(labelbottom=False)
            plot_effects(columns_of(result.fit), own, strips)
            drawn += ax, *strips
    if drawn:
        zone = getattr(jobs[0].times, "tz", None)
        drawn[-1].set_xlabel(_label(f"{jobs[0].times.name}" + (f" ({zone})" if zone else "")))
    return figure


def _label(text: str) -> str:
    """Keep a name to short lines that leave room for the legend."""
    return textwrap.fill(
        printable(text), 36, max_lines=3, placeholder="...", break_on_hyphens=False
    )


def _panel(ax: Any, job: SeriesJob, result: JobResult) -> None:
    assert result.fit is not None
    forecast = _forecast(job, result)
    if forecast is None:
        result.fit.plot(ax=ax)
        return
    x, signal, lower, upper = forecast
    if period := result.period:  # go on from where the drawn signal ends
        cut = lowest_angle(result.fit.signal, period)
        shift = np.unwrap(signal, period=period) - signal - period * ((signal[0] - cut) // period)
        signal, lower, upper = signal + shift, lower + shift, upper + shift
    ax.plot(x, signal, color=_FORECAST, lw=1.3, label="forecast")  # first, for the legend
    result.fit.plot(ax=ax)
    low, high = _limits(ax.get_ylim(), signal, lower, upper)
    reach = 100 * (high - low)  # renderers misdraw shapes far beyond the canvas
    band = np.clip([lower, upper], low - reach, high + reach)
    ax.fill_between(x, *band, color=_FORECAST, alpha=0.2, lw=0)
    ax.set_ylim(low, high)


def _limits(
    data: tuple[float, float], signal: Array, lower: Array, upper: Array
) -> tuple[float, float]:
    """Widen the data's limits to hold the forecast, and its band as far as there is room."""
    low, high = data
    height = high - low
    low = max(min(low, signal.min() - 0.04 * height), low - _FORECAST_ROOM * height)
    high = min(max(high, signal.max() + 0.04 * height), high + _FORECAST_ROOM * height)
    room = _BAND_ROOM * height
    return float(np.clip(lower.min(), low - room, low)), float(
        np.clip(upper.max(), high, high + room)
    )


def _forecast(job: SeriesJob, result: JobResult) -> tuple[Any, Array, Array, Array] | None:
    """Return the times past the last row, if there are any, with the signal and its band."""
    if job.new_times is None or (ahead := job.new_times[job.new_times > job.times.max()]).empty:
        return None
    assert result.fit is not None
    times = ahead[:: len(ahead) // 4000 + 1].insert(0, job.times.max())
    signal, band = quiet_at(result.fit, times), quiet_interval(result.fit, times=times)
    x = (times.tz_convert(None) if getattr(times, "tz", None) else times).to_numpy()
    return x, signal, band[0], band[1]
