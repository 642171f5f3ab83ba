"""The verdict on each reading before any fit: by the user's word, by `valid`, and by the faults."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from plq.arrays import Array
from plq.data.covariates import leaps_of
from plq.data.faults import CODE, SCREEN, SPIKE, Fault, bridges, find_codes, find_faults
from plq.data.timeline import Timeline
from plq.observations.flags import Flag, Flags, marked


class Screening(NamedTuple):
    """Flags in the shape of the readings, and the faults of each column. No fit changes them."""

    flags: Flags
    faults: Sequence[list[Fault]] = ()


def screen(
    values: Array,
    timeline: Timeline,
    marks: Flags | None,
    valid: Array | None,
    rule: str | None,
    least: Array | None,
    periods: Sequence[float | None],
    known: Sequence[Fault] = (),
) -> Screening:
    """Seek faults among the readings that nothing else has judged, and add the `known` ones."""
    flags, width = marked(values, marks, valid), values.shape[1]
    sizes, found = np.broadcast_to(0.0 if least is None else least, width), []
    for j in range(width if rule and bridges(rule) else 0):
        is_open = flags[:, j] == Flag.GOOD
        column = np.where(is_open, values[:, j], np.nan)
        # The other faults are told by their leaps, and north is a leap only on a line.
        is_angle = bool(periods and periods[j % len(periods)])
        faults = (
            find_codes(column)
            if is_angle
            else find_faults(column, str(rule), float(sizes[j]), timeline.times)
        )
        if faults and timeline.covariates and rule == SCREEN:  # a covariate may have made it
            leaps = leaps_of(timeline)
            faults = [f for f in faults if f.kind == CODE or not leaps[[f.start, f.stop]].all()]
        is_new = [not any(f.start <= k.start and k.stop <= f.stop for f in faults) for k in known]
        faults = sorted([*faults, *compress(known, is_new)]) if known else faults
        for fault in sorted(faults, key=lambda each: each.kind != SPIKE):
            rows = slice(fault.start, fault.stop)
            flags[rows, j][is_open[rows]] = Flag.OUTLIER if fault.kind == SPIKE else Flag.FAULT
        found.append(faults)
    return Screening(flags, found)
