"""The signal and its band as they are drawn: at the rows, and through gaps that have none."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices
from plq.results.columns import Columns
from plq.results.interpolation import Places
from plq.results.readout import Readout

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


def curve_of(fit: Columns, level: float) -> Curve:
    """Return the points, with a column for each of y."""
    timeline = fit.series.timeline
    own = Curve(np.arange(timeline.length), np.zeros(timeline.length), fit.signal, *fit.band(level))
    if not (places := in_gaps(fit.readouts)).rows.size:
        return own
    signal = fit.table(lambda readout: readout.signal(places))
    more = places.rows, places.elapsed, signal, *fit.band(level, "signal", places)
    return Curve(*(among(a, places, b) for a, b in zip(own, more, strict=True)))


def among(at_rows: Any, places: Places, at_places: Any) -> Any:
    """Put the values at some places among those at the rows, in the order of time."""
    return np.insert(at_rows, places.rows + 1, at_places, axis=0)


def in_gaps(readouts: Sequence[Readout]) -> Places:
    """Return places, whole typical steps into the gaps, at which some signal is known."""
    timeline = readouts[0].series.timeline
    steps, typical = np.diff(timeline.times), timeline.typical_step
    spacing = typical * max(math.ceil(np.ptp(timeline.times) / _POINTS / typical), 1)
    is_continuous = all(each.estimate.model.continuous_terms() for each in readouts)
    counts = np.where(is_continuous & (steps > _GAP * typical), (steps - typical / 2) // spacing, 0)
    rows = np.repeat(np.arange(len(steps)), counts.astype(np.intp))
    places = Places(
        rows, spacing * (np.arange(len(rows)) - rows.searchsorted(rows) + 1), steps[rows]
    )
    if not rows.size or all(each.max_gap is None for each in readouts):
        return places
    signals = np.hstack([each.signal(places) for each in readouts])
    return places.where(np.asarray(~np.isnan(signals).all(axis=1)))
