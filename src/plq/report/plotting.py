"""The picture of a fit. Matplotlib is imported only when one is asked for."""

from dataclasses import replace
from typing import Any

import numpy as np

from plq.arrays import Array, Indices, Mask, median
from plq.errors import InputError
from plq.observations.flags import Flag, Flags
from plq.report.curve import Curve, curve_of
from plq.report.effects import effect_shares
from plq.report.map import plot_path
from plq.report.phrases import shortened
from plq.results.columns import Columns
from plq.results.gaps import rows_after_long_gaps

# More columns than a screen has, so that thinning a long series cannot be seen.
_COLUMNS, _ROWS = 2000, 300
_READING, _SIGNAL, _OUTLIER, _JUMP = "#8c939b", "#0b5cad", "#d1361c", "#1a8a4a"
#: A solid mark was replaced, and a hollow one was left as read.
_MARKS = {
    Flag.OUTLIER: ("outliers", "o", _OUTLIER),
    Flag.FAULT: ("faults", "s", "#b97800"),
    Flag.INVALID: ("invalid", "D", "#b0368c"),
    Flag.DROPPED: ("dropped", "X", "#1c2329"),
    Flag.SUSPECT: ("suspect", "o", "#e8701a"),
    Flag.KEPT: ("kept", "s", _JUMP),
}
_UNCORRECTED = "#8fd0d4"
_MOST_JUMP_LINES = 30
#: An effect's panel, in heights of the signal's.
STRIP, _MOST_STRIPS = 0.3, 8
#: The share of a circle that angles must leave free, for a picture to be cut there.
_UNVISITED = 0.15


def plot_fit(fit: Columns, ax: Any) -> Any:
    """Draw a panel for each column, and return the axes: one, or an array of them."""
    series = fit.series
    width = series.values.shape[1]
    if fit.solved[0].model.is_on_globe and np.size(ax) == 1:
        panel = _new_axes(1, height=6.0)[0] if ax is None else np.ravel(ax)[0]
        plot_path(fit, panel)
        _add_legend([panel])
        return panel
    effects = effects_to_draw(fit) if ax is None else {}
    axes = _new_axes(width, strips=len(effects)) if ax is None else np.ravel(ax)
    if effects:
        plot_effects(fit, effects, axes[width:])
        axes = axes[:width]
    if len(axes) != width:
        raise InputError(f"ax must hold one axes for each of the {width} columns of y")
    curve, outliers = curve_of(fit, 0.95), fit.outliers
    is_row = curve.elapsed == 0
    heard = replace(series, values=fit.table(lambda readout: readout.heard.values))
    for j, panel in enumerate(axes):
        canvas = _Canvas(panel, series.timeline)
        values, line, low, high = (each[:, j] for each in (series.values, *curve[2:]))
        raw = np.where(fit.raw.values[:, j] != values, fit.raw.values[:, j], np.nan)
        breaks = np.flatnonzero(is_row)[rows_after_long_gaps(heard, fit.readouts[0].max_gap, [j])]
        if period := fit.periods[j]:
            _label_as_angles(panel, line[is_row], period)
            cut = lowest_angle(line[is_row], period)
            turns = period * ((line - cut) // period)
            values, raw = ((each - cut) % period + cut for each in (values, raw))
            line, low, high = line - turns, low - turns, high - turns
            breaks = np.union1d(breaks, np.flatnonzero(np.abs(np.diff(line)) > period / 2) + 1)
        canvas.set_limits(values, outliers[:, j], line[is_row], high[is_row], raw)
        canvas.uncorrected(raw)
        canvas.readings(values, fit.flags[:, j], outliers[:, j])
        canvas.signal(curve._replace(signal=line, lower=low, upper=high), breaks)
        canvas.jumps(fit.jumps[j])
        if series.container.names and series.container.names[j] is not None:
            panel.set_ylabel(str(series.container.names[j]), parse_math=False)
    _add_legend(axes)
    return axes[0] if width == 1 else axes


def effects_to_draw(fit: Columns) -> dict[str, Array]:
    """Return the largest effects of a single series, by name."""
    shares = effect_shares(fit.readouts[0]) if fit.series.values.shape[1] == 1 else {}
    largest = sorted(shares, key=lambda name: -np.nanstd(shares[name]))[:_MOST_STRIPS]
    return {name: share[:, 0] for name, share in shares.items() if name in largest}


def plot_effects(fit: Columns, effects: dict[str, Array], axes: Any) -> None:
    """Draw what each effect adds to the signal, in a panel of its own."""
    for ax, (name, share) in zip(axes, effects.items(), strict=True):
        _Canvas(ax, fit.series.timeline).line(share)
        ax.set_title(shortened(name), loc="left", fontsize=9, pad=2, parse_math=False)


def lowest_angle(signal: Array, period: float) -> float:
    """Return where a picture cuts the circle: where the signal never goes, if there is room."""
    ordered = np.sort(signal[~np.isnan(signal)])
    spaces = np.diff(ordered, append=ordered[0] + period)
    if spaces.max() > _UNVISITED * period:
        return float(ordered[spaces.argmax()] + spaces.max() / 2 - period)
    return -period / 2 if ordered[0] < 0 else 0.0


def _label_as_angles(ax: Any, signal: Array, period: float) -> None:
    """Label the heights by the angles in the signal's own range."""
    from matplotlib.ticker import MaxNLocator

    start = -period / 2 if np.nanmin(signal) < 0 else 0.0

    def label(y: float, _: object) -> str:
        angle = y if start <= y <= start + period else (y - start) % period + start
        return f"{round(angle, 8):.8g}"

    ax.yaxis.set_major_formatter(label)
    if period == 360 and np.nanmax(signal) - np.nanmin(signal) > period / 2:
        ax.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 3, 4.5, 9, 10]))


def _add_legend(axes: Any) -> None:
    """Explain every panel's marks above the first, at a size that does not shrink with N."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    legend = axes[0].legend(
        entries.values(), entries.keys(), loc="lower right", bbox_to_anchor=(1, 1), ncols=7,
        frameon=False, borderaxespad=0, handlelength=1.4, handletextpad=0.4, columnspacing=1.2,
    )  # fmt: skip
    for line in legend.get_lines():
        line.set_markersize(7)


def _new_axes(count: int, height: float = 2.8, strips: int = 0) -> Any:
    import matplotlib.pyplot as plt

    heights = [1.0] * count + [STRIP] * strips
    _, axes = plt.subplots(
        len(heights), sharex=True, squeeze=False, height_ratios=heights, layout="constrained",
        figsize=(11, 1.2 + height * sum(heights) + 0.2 * strips),
    )  # fmt: skip
    return axes[:, 0]


def _edges_of_gaps(signal: Array) -> Mask:
    return np.diff(np.isnan(signal), prepend=False)


def _mostly_one_value(values: Array) -> bool:
    return bool(np.mean(values == median(values)) > 0.75)


class _Canvas:
    """One panel. A long series is cut down to what can be told apart on it."""

    def __init__(self, ax: Any, timeline: Any) -> None:
        self.ax, times = ax, timeline.times
        self.x = times if timeline.given is None else timeline.sort(timeline.given)
        if self.x.dtype.kind == "m":
            self.x = self.x / np.timedelta64(1, "s")
        self.per_time = _COLUMNS / (np.ptp(times) or 1.0)
        self.column = ((times - times[0]) * self.per_time).astype(np.intp)
        self.is_long = len(times) > 4 * _COLUMNS
        self.dot = float(np.clip(90 / np.sqrt(len(times)), 1.2, 5))
        ax.spines[["top", "right"]].set_visible(False)
        ax.margins(x=0.01)
        if self.x.dtype.kind == "M":
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.xaxis.set_major_locator(locator := AutoDateLocator(timeline.zone))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, timeline.zone))

    def set_limits(
        self, values: Array, outliers: Mask, signal: Array, upper: Array, raw: Array
    ) -> None:
        """Show the ordinary readings and the usual band, and the rest as far as there is room."""
        seen = ~np.isnan(values + signal)  # in a gap, the signal may swing far from any reading
        half = median((upper - signal)[seen])
        ordinary = np.concatenate(
            [values[seen & ~outliers], signal[seen] - half, signal[seen] + half]
        )
        low, high = ordinary.min(), ordinary.max()
        if outliers.sum() > 0.02 * seen.sum() and _mostly_one_value(values[seen]):
            # The ordinary readings are all alike, so the outliers are all there is to see.
            typical = np.percentile(values[outliers], [10, 90])
            low, high = min(low, typical[0]), max(high, typical[1])
        room = 0.5 * (high - low) or 0.1 * abs(high) or 1.0
        least = min(np.nanmin(each, initial=low) for each in (values, signal, raw))
        most = max(np.nanmax(each, initial=high) for each in (values, signal, raw))
        self.low, self.high = max(least, low - room), min(most, high + room)
        margin = 0.04 * (self.high - self.low) or room
        self.ax.set_ylim(self.low - margin, self.high + margin)

    def _visible(self, rows: Mask, values: Array) -> Indices:
        """Keep one of the points that fall on each pixel."""
        chosen = np.flatnonzero(rows)
        if not self.is_long:
            return chosen
        height = (values[chosen] - self.low) * (_ROWS / (self.high - self.low or 1.0))
        owner = np.full((_COLUMNS // 2 + 1, _ROWS + 1), -1)
        owner[self.column[chosen] // 2, height.astype(np.intp)] = chosen
        return owner[owner >= 0]

    def _dots(self, rows: Mask, values: Array, label: str, marker: str, **style: Any) -> None:
        kept = self._visible(rows, values)
        self.ax.plot(
            self.x[kept], values[kept], marker, label=label, rasterized=self.is_long,
            **{"markersize": self.dot, "markeredgewidth": 0, "zorder": 1} | style,
        )  # fmt: skip

    def uncorrected(self, values: Array) -> None:
        if (rows := ~np.isnan(values)).any():
            self._dots(
                rows, np.clip(values, self.low, self.high), "uncorrected", "o", color=_UNCORRECTED
            )

    def readings(self, values: Array, flags: Flags, replaced: Mask) -> None:
        shown = np.clip(values, self.low, self.high)
        if (good := (flags == Flag.GOOD) & ~np.isnan(values)).any():
            self._dots(good, shown, "readings", "o", color=_READING)
        for flag, (label, marker, color) in _MARKS.items():
            if not (rows := flags == flag).any():
                continue
            # A few must not get lost in the crowd.
            size = max(1.3 * self.dot, min(90 / np.sqrt(rows.sum() + 1), 4.0))
            style = {"color": color, "markersize": size}
            if not replaced[rows].any():
                style |= {
                    "mfc": "none",
                    "markersize": size + 1,
                    "markeredgewidth": 0.9,
                    "zorder": 4,
                }
            self._dots(rows & (values == shown), shown, label, marker, **style)
            for beyond, side, tip in (values > shown, "above", "^"), (values < shown, "below", "v"):
                if (off := rows & beyond).any():
                    self._dots(off, shown, f"{side} the scale", tip, color=color, markersize=5)

    def _places(self, curve: Curve) -> tuple[Any, Indices]:
        """Return each point's x and column."""
        x, elapsed = self.x[curve.rows], curve.elapsed
        if not elapsed.any():
            return x, self.column
        later = (1e6 * elapsed).astype("timedelta64[us]") if x.dtype.kind == "M" else elapsed
        return x + later, self.column[curve.rows] + (elapsed * self.per_time).astype(np.intp)

    def signal(self, curve: Curve, breaks: Indices) -> None:
        reach = 100 * np.ptp(self.ax.get_ylim())  # renderers misdraw shapes far beyond the canvas
        band = np.maximum(curve.lower, self.low - reach), np.minimum(curve.upper, self.high + reach)
        x, column = (np.insert(each, breaks, each[breaks]) for each in self._places(curve))
        signal, lower, upper = (np.insert(each, breaks, np.nan) for each in (curve.signal, *band))
        line_x = x
        if self.is_long:
            starts = np.flatnonzero(np.diff(column, prepend=-1) | _edges_of_gaps(signal))
            lower, upper = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
            least, most = np.minimum.reduceat(signal, starts), np.maximum.reduceat(signal, starts)
            rising = signal[starts] - least <= most - signal[starts]
            signal = np.where(rising, [least, most], [most, least]).T.ravel()
            x, line_x = x[starts], np.repeat(x[starts], 2)
        self.ax.fill_between(x, lower, upper, color=_SIGNAL, alpha=0.25, lw=0, label="95% band")
        self.ax.plot(line_x, signal, color=_SIGNAL, lw=1.3, label="signal", zorder=3)

    def line(self, values: Array) -> None:
        x = self.x
        if self.is_long:
            starts = np.flatnonzero(np.diff(self.column, prepend=-1))
            ends = [extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)]
            x, values = np.repeat(x[starts], 2), np.ravel(ends, "F")
        self.ax.plot(x, values, color=_SIGNAL, lw=0.8)

    def jumps(self, rows: Indices) -> None:
        """Draw a line at each jump, or a tick if lines would hide the rest."""
        rows = rows[np.unique(self.column[rows], return_index=True)[1]]
        if rows.size:
            few = rows.size <= _MOST_JUMP_LINES
            self.ax.vlines(
                self.x[rows], 0, 1 if few else 0.03, transform=self.ax.get_xaxis_transform(),
                color=_JUMP, lw=1, linestyles="--" if few else "-", label="jumps", zorder=2,
            )  # fmt: skip
