"""The picture of a track: its path, seen from above."""

from typing import Any

import numpy as np

from plq.arrays import Array, median
from plq.data import globe
from plq.data.angles import short_way
from plq.results.columns import Columns
from plq.results.gaps import rows_after_long_gaps

_FIX, _PATH, _OUTLIER = "#8c939b", "#0b5cad", "#d1361c"
#: Nearer the pole than this, meridians are too far from parallel for a grid of degrees.
_POLAR = 80.0
_MOST_VECTOR_POINTS = 8000


def plot_path(fit: Columns, ax: Any) -> None:
    """Draw the fixes, the outliers and the path, to one scale in all directions."""
    fixes, path, is_outlier = fit.series.values, fit.signal, fit.outliers.any(axis=1)
    known = path[~np.isnan(path).any(axis=1)]
    fixes, line = (_projected(each, known, ax) for each in (fixes, _with_breaks(fit)))
    usual = np.vstack([line, fixes[~is_outlier]])
    low, high = np.nanmin(usual, axis=0), np.nanmax(usual, axis=0)
    room = 0.1 * (high - low).max()
    # One scale in both directions fills the axes, so the map reaches further along one of them.
    box, unit = ax.get_window_extent(), np.array([1 / ax.get_aspect(), 1.0])
    shape = np.array([box.width, box.height]) / unit
    half = shape * (((high - low) / 2 + room) / shape).max()
    shown = np.clip(fixes, (low + high) / 2 - half, (low + high) / 2 + half)
    is_beyond = is_outlier & (shown != fixes).any(axis=1)
    size = float(np.clip(90 / np.sqrt(len(fixes)), 2, 5))
    for rows, marker, color, label in [
        (~is_outlier, "o", _FIX, "fixes"),
        (is_outlier & ~is_beyond, "o", _OUTLIER, "outliers"),
        (is_beyond, "X", _OUTLIER, "off the map"),
    ]:
        if rows.any():
            ax.plot(
                *shown[rows].T, marker, color=color, markersize=6 if marker == "X" else size,
                markeredgewidth=0, label=label, rasterized=len(fixes) > _MOST_VECTOR_POINTS,
            )  # fmt: skip
    ax.plot(*line.T, color=_PATH, lw=1.2 if len(line) < 1000 else 0.6, label="path")
    ax.plot(*line[~np.isnan(line[:, 0])][0], "o", color=_PATH, mec="white", ms=9, label="start")
    ax.spines[["top", "right"]].set_visible(False)


def _with_breaks(fit: Columns) -> Array:
    breaks = rows_after_long_gaps(fit.readouts[0].heard, fit.readouts[0].max_gap, [0, 1])
    return np.insert(fit.signal, breaks, np.nan, axis=0)


def _projected(fixes: Array, path: Array, ax: Any) -> Array:
    """Return places on the map that suits a path, and label the axes for it."""
    if np.abs(path[:, 0]).max() > _POLAR:
        middle = globe.to_space(path).mean(axis=0, keepdims=True)
        centre = globe.to_degrees(middle)
        where = f"of {centre[0, 0]:.3f}°, {centre[0, 1]:.3f}°"
        ax.set(xlabel=f"km east {where}", ylabel="km north")
        ax.set_aspect(1.0, adjustable="datalim")
        return globe.north_and_east(centre, globe.to_space(fixes) - middle)[:, ::-1] / 1000
    longitudes = np.unwrap(path[:, 1], period=360)
    meridian, west = (
        (longitudes.min() + longitudes.max()) / 2,
        0 if path[:, 1].max() > 180 else -180,
    )
    ax.set(xlabel="longitude", ylabel="latitude")
    ax.set_aspect(1 / np.cos(np.radians(median(path[:, 0]))), adjustable="datalim")
    ax.xaxis.set_major_formatter(lambda x, _: f"{round((x - west) % 360 + west, 8):.10g}°")
    ax.yaxis.set_major_formatter(lambda y, _: f"{round(y, 8):.10g}°")
    return np.column_stack([meridian + short_way(fixes[:, 1] - meridian, 360.0), fixes[:, 0]])
