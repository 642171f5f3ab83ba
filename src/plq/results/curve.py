"""The signal and its band as they are drawn: at the rows, and through gaps that have none."""

from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.data.timeline import Timeline
from plq.results.columns import Columns
from plq.results.interpolation import Places

#: A step so many times the typical one is a gap. A line across it would hide the band's widening.
_GAP = 4.0
#: Gaps get points as if the whole series had so many, or as many as its typical step gives.
_POINTS = 4000


class Curve(NamedTuple):
    """Points in the order of time, each `elapsed` after one of the sorted `rows`."""

    rows: Indices
    elapsed: Array
    signal: Array
    lower: Array
    upper: Array


def curve_of(fit: Columns, level: float = 0.95) -> Curve:
    """Return the points, with a column for each of y."""
    timeline = fit.series.timeline
    own = Curve(np.arange(timeline.length), np.zeros(timeline.length), fit.signal, *fit.band(level))
    places = _in_gaps(timeline)
    if not (places.rows.size and all(e.model.continuous_terms() for e in fit.solved)):
        return own
    signal = fit.table(lambda readout: readout.signal(places))
    is_shown = ~np.isnan(signal).all(axis=1)  # not beyond `max_gap`
    if not (places := places.where(is_shown)).rows.size:
        return own
    more = places.rows, places.elapsed, signal[is_shown], *fit.band(level, "signal", places)
    return Curve(
        *(np.insert(a, places.rows + 1, b, axis=0) for a, b in zip(own, more, strict=True))
    )


def _in_gaps(timeline: Timeline) -> Places:
    steps, typical = np.diff(timeline.times), timeline.typical_step
    spacing = max(typical, np.ptp(timeline.times) / _POINTS)
    counts = np.where(steps > _GAP * typical, steps // spacing, 0).astype(np.intp)
    rows = np.repeat(np.arange(len(steps)), counts)
    nth = np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 1
    return Places(rows, steps[rows] * nth / (counts[rows] + 1), steps[rows])
