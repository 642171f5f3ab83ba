"""What a fit found, as a list: outliers, jumps, and runs of readings with one reason."""

from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.observations.flags import Flag
from plq.results.readout import Readout

_IN_RUNS = Flag.SUSPECT, Flag.INVALID, Flag.DROPPED, Flag.KEPT


class Events(NamedTuple):
    """Arrays with an entry for each event. `row` and `last` are positions among y's rows.

    Only a run has a count of `readings`; for other events it is NaN, and `last` is `row`.
    """

    row: Indices
    event: Any
    reading: Array
    smooth: Array
    size: Array
    last: Indices
    readings: Array


def events_of(readout: Readout, column: int = 0) -> Events:
    """List one column's events, kind by kind. Each reading of a fault is an outlier too."""
    flags, misses = readout.flags[:, column], readout.residuals()[:, column]
    single, jumps = (
        np.flatnonzero(np.isin(flags, (Flag.OUTLIER, Flag.FAULT))),
        readout.jumps[column],
    )
    runs = _fault_runs(readout, column)
    sizes = [np.nan] * len(runs)
    for flag in _IN_RUNS:
        for rows in _runs(flags == flag, flags != Flag.MISSING):
            runs.append((flag.name.lower(), rows))
            sizes.append(misses[rows[np.abs(misses[rows]).argmax()]])
    first, last = (
        np.concatenate([single, jumps, np.array([rows[end] for _, rows in runs], np.intp)])
        for end in (0, -1)
    )
    kinds = ["outlier"] * len(single) + ["jump"] * len(jumps) + [kind for kind, _ in runs]
    return Events(
        readout.series.timeline.row(first),
        np.array(kinds, str),
        readout.series.values[first, column],
        readout.signal()[first, column],
        np.concatenate([misses[single], readout.jump_sizes(column), sizes]),
        readout.series.timeline.row(last),
        np.append(np.full(len(single) + len(jumps), np.nan), [len(rows) for _, rows in runs]),
    )


def _fault_runs(readout: Readout, column: int) -> list[tuple[str, Indices]]:
    """Return each fault's kind and rows. Those of an error code within another are its own."""
    faults, is_free = readout.faults[column], readout.flags[:, column] == Flag.FAULT
    rows = {}
    for fault in sorted(faults, key=lambda each: each.stop - each.start):
        rows[fault] = fault.start + np.flatnonzero(is_free[fault.start : fault.stop])
        is_free[rows[fault]] = False
    return [(fault.kind, rows[fault]) for fault in faults if rows[fault].size]


def _runs(is_in: Mask, is_read: Mask) -> list[Indices]:
    """Return the rows of each run. A missing reading does not end one."""
    if not (rows := np.flatnonzero(is_in)).size:
        return []
    return np.split(rows, np.flatnonzero(np.diff(np.cumsum(is_read)[rows]) > 1) + 1)
