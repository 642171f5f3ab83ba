"""What a stream remembers of one channel, to recognise its faults and to measure its noise."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from plq.arrays import Array, Mask, as_finite
from plq.data import faults
from plq.data.counts import are_amounts
from plq.data.scale import SHORTEST_WINDOW, local_scale
from plq.data.stretches import faulty_readings
from plq.errors import InputError
from plq.observations.decisions import as_seconds
from plq.observations.flags import Flag, Flags, are_bad, marked, screened
from plq.observations.scales import Transform
from plq.smoothing.by_column import of_column
from plq.smoothing.settings import Settings

#: Readings enough to choose among the three shortest windows of a local scale.
_MOST_PAST = 2 * 9 * SHORTEST_WINDOW
#: Long runs enough to tell the states of a machine from the failures of its sensor.
_MOST_RUNS = 32
#: Stretches are sought so many readings after a leap: at once, and as its far side comes into view.
_AFTER_LEAP = np.array([0, 1, 3, 12])
#: A change of less than so many times the median of so many recent ones is no leap to that search.
LEAP, _RECENT = 5.0, 64
_SOUND, _UNMARKED = np.zeros(1, bool), np.zeros(1, np.uint8)
_IS_OPEN = np.isin(list(Flag), (Flag.GOOD, Flag.OUTLIER, Flag.FAULT))


class Run(NamedTuple):
    """Readings of one value. They are counted without the missing ones and the error codes."""

    value: float
    start: int
    length: int
    is_fault: bool


class Sensor(NamedTuple):
    """The methods take the channel's readings in the window, in y's units."""

    #: The sound readings that have left the window, and how long before its first row they came.
    past: Array
    ages: Array
    #: The window's error codes, and its dropouts and stuck readings.
    is_code: Mask
    in_run: Mask
    #: The window's readings that are kept, dropped, invalid, or in a faulty stretch.
    marks: Flags
    #: The latest long runs, and then the present one, however short.
    runs: tuple[Run, ...] = ()

    @classmethod
    def new(cls) -> Self:
        return cls(
            np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0, bool), np.empty(0, np.uint8)
        )

    @classmethod
    def restored(cls, saved: dict[str, Any], length: int) -> Self:
        """Check what was saved beside a window of so many rows."""
        past, ages = (as_finite(saved[name], name) for name in ("past", "ages"))
        if past.ndim != 1 or past.shape != ages.shape:
            raise InputError("the past readings and their ages differ in size")
        is_code, in_run = (np.array(saved[k], bool).reshape(length) for k in ("is_code", "in_run"))
        runs = tuple(Run(float(v), int(s), int(n), bool(f)) for v, s, n, f in saved["runs"])
        marks = np.array(saved.get("marks", [0] * length), np.uint8).reshape(length)
        if marks.max() > max(Flag):
            raise InputError("a reading has an unknown flag")
        return cls(past, ages, is_code, in_run, marks, runs)

    @property
    def faulty(self) -> Mask:
        return self.is_code | self.in_run

    @property
    def left_out(self) -> Mask:
        return self.faulty | are_bad(self.marks)

    def flags(self, window: Array) -> Flags:
        """Return the verdict on the window before any fit."""
        return np.maximum(screened(window, self.faulty), self.marks)

    def without_first(self, reading: float, step: float) -> Self:
        """Let the window's first reading go. The second came `step` after it."""
        past, ages = self.past, self.ages
        if not (math.isnan(reading) or self.is_code[0] or self.in_run[0] or self.marks[0]):
            past, ages = np.concatenate([past, [reading]]), np.concatenate([ages, [0.0]])
            past, ages = past[-_MOST_PAST:], ages[-_MOST_PAST:]
        return type(self)(
            past, ages + step, self.is_code[1:], self.in_run[1:], self.marks[1:], self.runs
        )

    def with_last(
        self, times: Any, window: Array, settings: Settings, channel: int, mark: int
    ) -> Self:
        """Take in the window's last reading, which may show earlier ones to be faults too."""
        marks = np.concatenate([self.marks, _UNMARKED])
        if (mark or settings.valid is not None) and not np.isnan(window[-1]):
            marks[-1] = mark
            marks[-1:] = marked(window[-1:], marks[-1:], of_column(settings.valid, channel))
        is_code, in_run = (np.concatenate([each, _SOUND]) for each in (self.is_code, self.in_run))
        sensor = self._replace(is_code=is_code, in_run=in_run, marks=marks)
        given = window
        if np.count_nonzero(marks):
            window = np.where(marks, np.nan, window)
        if not faults.bridges(settings.faults) or math.isnan(window[-1]):
            return sensor
        sensor, periods = sensor._with_codes(window), settings.family.periods
        is_angle = periods and periods[channel % len(periods)]
        if sensor.is_code[-1] or is_angle:
            return sensor
        sensor = sensor._with_run(window)
        if settings.faults != faults.SCREEN:
            return sensor
        least = of_column(settings.min_outlier, channel)
        return sensor._with_stretches(times, given, 0.0 if least is None else least.item())

    def _with_stretches(self, times: Any, window: Array, least: float) -> Self:
        """After a leap, judge the window's faulty stretches anew."""
        is_open = _IS_OPEN[self.marks] & ~(self.faulty | np.isnan(window))
        values = np.concatenate([self.past, window[is_open]])
        if len(values) <= _AFTER_LEAP[-1] + 1:
            return self
        recent = values[-_RECENT:]
        changes = np.abs(recent[1:] - recent[:-1])
        moves = np.sort(changes[changes > 0])
        if not moves.size or changes[-1 - _AFTER_LEAP].max() <= LEAP * moves[len(moves) // 2]:
            return self
        if are_amounts(values):
            return self
        seconds = as_seconds(times)
        own = np.concatenate([seconds[0] - self.ages, seconds[is_open]])
        found = np.pad(faulty_readings(own, values, least), 1)
        flags = found[1:-1] * np.where(found[:-2] | found[2:], Flag.FAULT, Flag.OUTLIER)
        marks = self.marks.copy()
        marks[is_open] = flags[len(self.past) :]
        return self._replace(marks=marks)

    def _sound(self, window: Array) -> Array:
        return np.concatenate([self.past, window[~(self.faulty | np.isnan(window))]])

    def _with_codes(self, window: Array) -> Self:
        """Judge the window's codes anew, since the first ones had little to be compared with."""
        suspects = set(window[self.is_code].tolist())
        if faults.looks_like_a_code(window[-1]):
            suspects.add(window[-1])
        if not suspects:
            return self
        sound = self._sound(window)
        others = sound[~np.isin(sound, list(suspects))]
        codes = [value for value in suspects if faults.is_code_among(value, others)]
        return self._replace(is_code=np.isin(window, codes))

    def _with_run(self, window: Array) -> Self:
        value, in_run = float(window[-1]), self.in_run.copy()
        *earlier, run = self.runs or [Run(value, 0, 0, False)]
        if run.value != value:
            earlier += [run] * (run.length >= faults.SHORTEST)
            run = Run(value, run.start + run.length, 0, False)
        run = run._replace(length=run.length + 1)
        if run.is_fault:
            in_run[-1] = True
        elif kind := self._kind(run, earlier, window):
            rows = np.flatnonzero(~(self.is_code | np.isnan(window)))
            # The reading at which a sensor stuck was still a true one.
            in_run[rows[-(run.length - (kind == faults.STUCK)) :]] = True
            run = run._replace(is_fault=True)
        return self._replace(in_run=in_run, runs=(*earlier[-_MOST_RUNS:], run))

    def _kind(self, run: Run, earlier: list[Run], window: Array) -> str | None:
        alike = [each for each in earlier if each.value == run.value]
        if run.length < faults.SHORTEST and not any(each.is_fault for each in alike):
            return None
        starts, lengths = np.array([[r.start, r.length] for r in [*alike, run]]).T
        first = earlier[0].start if len(earlier) >= _MOST_RUNS else 0
        if faults.has_become_a_state(starts, lengths, run.start + run.length - first):
            return None
        return faults.kind_so_far(self._sound(window)[: -run.length], run.value, run.length)

    def sigma(self, times: Array, window: Array, mapping: Transform) -> Array:
        """Return a local scale for each of the window's rows, on the working scale."""
        values = mapping.forward(
            np.concatenate([self.past, np.where(self.left_out, np.nan, window)])
        )
        if not (rows := np.flatnonzero(~np.isnan(values))).size:
            return np.ones(len(window))
        times = np.concatenate([times[0] - self.ages, times])
        own = local_scale(times[rows], values[rows]).sigma
        return np.asarray(np.interp(np.arange(len(self.past), len(values)), rows, own))
