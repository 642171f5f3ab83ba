"""`max_gap=`: the times that lie too deep in a gap to be given a result.

Each mask has a row for each time and a column for each of y. An outlier is a reading too.
"""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.series import Series


def inside_long_gaps(series: Series, max_gap: float, times: Array) -> Mask:
    """Mark the times between two readings that are too far apart. A forecast is not among them."""
    before, after = _neighbours(series, times)
    return _exceeds(after - before, max_gap, series) & np.isfinite(after - before)


def rows_after_long_gaps(series: Series, max_gap: float | None, columns: list[int]) -> Indices:
    """Return the rows that follow a gap too long to draw across, in any of some columns."""
    if max_gap is None:
        return np.empty(0, np.intp)
    times = series.timeline.times
    own = replace(series, values=series.values[:, columns])
    hidden = inside_long_gaps(own, max_gap, (times[:-1] + times[1:]) / 2)
    return np.flatnonzero(hidden.any(axis=1)) + 1


def far_beyond_readings(series: Series, max_gap: float, times: Array) -> Mask:
    """Mark the times too long before the first reading or after the last."""
    before, after = _neighbours(series, times)
    distance = np.minimum(times[:, None] - before, after - times[:, None])
    return _exceeds(distance, max_gap, series) & np.isinf(after - before)


def hidden_rows(series: Series, max_gap: float) -> Mask:
    """Mark the rows of a whole series that have no result."""
    times = series.timeline.times
    return inside_long_gaps(series, max_gap, times) | far_beyond_readings(series, max_gap, times)


def hidden_so_far(series: Series, max_gap: float, silence: Array) -> Mask:
    """Mark the rows of a stream's window in a gap that has grown too long, ended or not.

    `silence` is how long each column had been without a reading at the first row.
    """
    times = series.timeline.times
    before, after = _neighbours(series, times)
    length = np.minimum(after, times[-1]) - np.maximum(before, times[0] - silence)
    return _exceeds(length, max_gap, series)


def _neighbours(series: Series, times: Array) -> tuple[Array, Array]:
    """Return the times of the nearest readings at or before, and at or after; or infinities."""
    before, after = np.empty((2, len(times), series.values.shape[1]))
    for j, column in enumerate(series.values.T):
        seen = np.concatenate([[-np.inf], series.timeline.times[~np.isnan(column)], [np.inf]])
        before[:, j] = seen[np.searchsorted(seen, times, side="right") - 1]
        after[:, j] = seen[np.searchsorted(seen, times)]
    return before, after


def _exceeds(lengths: Array, max_gap: float, series: Series) -> Mask:
    """Three steps of 0.1 are no longer than 0.3."""
    rounding = 4 * np.spacing(np.abs(series.timeline.times[[0, -1]]).max())
    return np.asarray(lengths > max_gap * (1 + 1e-12) + rounding)
