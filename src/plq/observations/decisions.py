"""What a user has decided about stretches of readings: to keep, drop or correct them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Mask
from plq.data.cube import Cube
from plq.data.timeline import Timeline, as_times
from plq.errors import InputError
from plq.observations.flags import Flag, Flags

MARKS = {"keep": Flag.KEPT, "drop": Flag.DROPPED}
OFFSET, DRIFT = "offset", "drift"
#: What a row's times are. Those that are `PLACED` suit the series, as empty ones always do.
NUMBERS, DATES, ZONED, PLACED = "numbers", "dates", "dates with a zone", "placed"
_PIXEL, _SERIES = re.compile(r"pixel \[(\d+(?:, *\d+)*)\]"), re.compile(r"series (\d+): (.+)")


class Decision(NamedTuple):
    """One row. Dates count in seconds from 1970, and an empty start or end is infinite."""

    column: str | int | None  # a name, a position, or all
    action: str
    amount: float
    start: float
    end: float
    last: float  # the end, or the last moment of its day if it has no time of day
    kind: str
    where: str
    number: int = 0  # its place in `Decisions.written`


@dataclass(frozen=True)
class Decisions:
    """Checked rows, which `decisions=` takes in place of their file."""

    rows: tuple[Decision, ...]
    #: The six cells of every row of the file, spelled so that a page can add rows of its own.
    written: tuple[tuple[str, ...], ...] = ()

    def for_columns(self, names: Sequence[str], known: Collection[str] = ()) -> "Decisions":
        """Return the rows for some columns, by position. `known` are all the names there are."""
        rows = []
        for row in self.rows:
            if isinstance(row.column, str):
                name = _spelled(row, known or names)
                rows += [row._replace(column=j) for j, own in enumerate(names) if own == name]
            else:
                rows.append(row)
        return replace(self, rows=tuple(rows))

    def for_series(self, index: int, count: int, known: Collection[str]) -> "Decisions":
        """Return the rows for one of a list of series, whose columns may be "series 1: ph"."""
        rows = []
        for row in self.rows:
            named = row.column not in known and _SERIES.fullmatch(str(row.column))
            if not named or int(named[1]) >= count:
                rows.append(row)
            elif int(named[1]) == index:
                rows.append(row._replace(column=named[2]))
        return replace(self, rows=tuple(rows))

    def for_pixels(self, cube: Cube | None) -> "Decisions":
        """Turn "pixel [0, 1]" into a position. A block of a cube leaves out the others' rows."""
        rows = []
        for row in self.rows:
            named = _PIXEL.fullmatch(str(row.column))
            if cube and named and len(place := named[1].split(",")) == len(cube.pixels):
                own = np.array(list(map(int, place))) - (cube.corner or 0)
                if ((own >= 0) & (own < cube.pixels)).all():
                    row = row._replace(column=int(np.ravel_multi_index(tuple(own), cube.pixels)))
                elif cube.corner:
                    continue
            rows.append(row)
        return replace(self, rows=tuple(rows))

    def placed(self, timeline: Timeline) -> "Decisions":
        """Check the times against a series' own. Dates with no zone are read on its clock."""
        return replace(self, rows=tuple(_placed(row, timeline) for row in self.rows))

    def of_column(self, column: int) -> list[Decision]:
        return [row for row in self.rows if row.column in (None, column)]


def as_seconds(times: Any) -> Array:
    """Return times as a `Decision` holds them."""
    if times.dtype.kind in "mM":
        times = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64) / 1e6
    return np.asarray(times, float)


def decided(
    rows: list[Decision], times: Array, column: Array, is_code: Mask
) -> tuple[Array, Flags]:
    """Return a column's corrected readings and their marks, given its sorted `as_seconds`.

    Corrections add up, and spare error codes. Of two marks the later holds.
    """
    values, marks = column.copy(), np.zeros(len(column), np.uint8)
    for row in rows:
        # Three steps of 0.1 end at 0.3.
        low, high = (x + side * 4e-16 * abs(x) for x, side in ((row.start, -1), (row.last, 1)))
        own = slice(np.searchsorted(times, low), np.searchsorted(times, high, side="right"))
        if row.action in MARKS:
            marks[own] = MARKS[row.action]
        elif row.action == DRIFT and row.end > row.start:
            values[own] += row.amount * np.interp(times[own], (row.start, row.end), (0, 1))
        else:
            values[own] += row.amount
    return np.where(is_code, column, values), marks


def _spelled(row: Decision, names: Collection[str]) -> str:
    """Return the name of a row's column, which people may type in any letter case."""
    if (name := str(row.column)) in names:
        return name
    if len(alike := {own for own in names if own.strip().casefold() == name.casefold()}) == 1:
        return alike.pop()
    raise unknown_name(row.where, name, names)


def unknown_name(where: str, name: Any, known: Collection[str], shown: int = 12) -> InputError:
    listed = ", ".join(map(repr, list(known)[:shown])) + ", ..." * (len(known) > shown)
    pixels = "the pixels of a cube have no names, but decisions may give places, as 'pixel [0, 1]'"
    reason = f"the columns are {listed}" if known else pixels
    return InputError(f"{where} names {name!r}, which is no column of y; {reason}")


def _placed(row: Decision, timeline: Timeline) -> Decision:
    zone = timeline.zone or timeline.shared_zone
    has_dates = timeline.has_dates and timeline.given.dtype.kind == "M"
    own = ZONED if zone is not None else DATES if has_dates else NUMBERS
    if row.kind in (PLACED, own):
        return row._replace(kind=PLACED)
    if (row.kind, own) != (DATES, ZONED):
        raise InputError(
            f"{row.where} has {row.kind}, but the readings' times are {own}"
            f"{' without one' * (row.kind == ZONED and has_dates)}; write them alike"
        )
    ends = np.array([row.start, row.end, row.last])
    is_given = np.isfinite(ends)
    clock = np.round(ends[is_given] * 1e6).astype("M8[us]").astype(object)
    try:
        ends[is_given] = as_seconds(as_times(clock, row.where, zone))
    except InputError:
        raise InputError(
            f"{row.where} has a time that clocks in {zone} skip or repeat; give the times with "
            "their offsets from UTC"
        ) from None
    start, end, last = ends.tolist()
    return row._replace(start=start, end=end, last=last, kind=PLACED)
