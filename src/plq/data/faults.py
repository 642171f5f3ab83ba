"""What a sensor gives when broken: an error code, zero, a stuck reading, a stretch of nonsense.

They are found from the readings alone, so that the same settings always leave out the same ones.
A stream asks the same questions of the readings so far.
"""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.counts import are_amounts
from plq.data.stretches import faulty_readings
from plq.errors import InputError

BRIDGE, KEEP, SCREEN = "bridge", "keep", "screen"
CODE, DROPOUT, STUCK, SPIKE, EXCURSION = "error code", "dropout", "stuck", "spike", "excursion"
APART = "apart from its neighbours"

#: A shorter run is left to the test for outliers.
SHORTEST = 5
#: So many runs on each side show how the sensor behaves when it works, and at least so many in all.
NEIGHBOURS, _FEWEST_NEIGHBOURS = 25, 10
#: A change of so many times the neighbours' ninth decile is 8 deviations of a change by noise.
_ABRUPT = 5.0
#: Noise turns twice as often as it goes on. Readings that turn less than this are smooth.
_TURNS = 0.25
#: The chance that a sound series has a run that is called stuck.
_CHANCE = 1e-3
#: A value that fills this share of the series is one of its states, such as a machine that is off.
_STATE = 0.25
#: So is one that returns so many times, at intervals that mostly agree to this share.
_REGULAR_RUNS, _REGULAR = 4, 0.05
#: The mean length of a run where a third of the readings repeat the one before.
_REPEATING = 1.5
#: Loggers write 6999 and 7999 for a reading that their short numbers cannot hold.
_NINES, _LIMITS = re.compile(r"9{3,}"), (6999.0, 7999.0, 32767.0, 32768.0, 65535.0)
#: In ranges of the middle four fifths of the readings: 50 deviations of a Gaussian.
_REMOTE = 20.0
#: Of all codes, this one is a common reading too, as of air pressure.
_ORDINARY_NINES = 999.0


class Fault(NamedTuple):
    """Bad readings from the row `start` up to `stop`, and the furthest. Rows may be missing."""

    start: int
    stop: int
    kind: str
    value: float


def as_fault_rule(value: object, argument: str) -> str:
    """Check a user's `faults`."""
    if not (isinstance(value, str) and value in (BRIDGE, KEEP, SCREEN)):
        raise InputError(f"{argument} must be {BRIDGE!r}, {SCREEN!r} or {KEEP!r}, got {value!r}")
    return value


def bridges(rule: str | None) -> bool:
    """Say whether a rule leaves faults out."""
    return rule in (BRIDGE, SCREEN)


def faulty(table: Array, rule: str = BRIDGE, least: float = 0.0) -> Mask:
    """Mark the readings of each column that belong to a fault."""
    marked = np.zeros(table.shape, dtype=bool)
    for j, column in enumerate(table.T):
        for fault in find_faults(column, rule, least):
            marked[fault.start : fault.stop, j] = True
    return marked & ~np.isnan(table)


def find_codes(column: Array) -> list[Fault]:
    """Return the runs of error codes alone."""
    rows = np.flatnonzero(~np.isnan(column))
    if not (is_code := _codes(column[rows])).any():
        return []
    return _named(rows, _Runs.of(np.where(is_code, column[rows], np.nan)), None)


def find_faults(
    column: Array, rule: str = BRIDGE, least: float = 0.0, times: Array | None = None
) -> list[Fault]:
    """Return the faults among readings in the order of time. `least` is their `min_outlier`."""
    faults = find_codes(column)
    rows = np.flatnonzero(~np.isnan(column) & ~np.isin(column, [code.value for code in faults]))
    if rule == SCREEN and are_amounts(column[rows]):  # every one of them is a leap
        return faults
    runs = _Runs.of(column[rows])
    kinds = runs.kinds()
    if rule == SCREEN:
        kinds = {i: kind for i, kind in kinds.items() if kind != STUCK or runs.is_unusual(i, kinds)}
        rest = rows[~np.repeat(np.isin(np.arange(len(runs.starts)), list(kinds)), runs.lengths)]
        faults += _stretches(
            column, rest, rest.astype(float) if times is None else times[rest], least
        )
    return sorted(faults + _named(rows, runs, kinds))


def _stretches(column: Array, rows: Indices, times: Array, least: float) -> list[Fault]:
    marked, faults = faulty_readings(times, column[rows], least), []
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges.tolist():
        own = column[rows[start:stop]]
        furthest = float(own[np.abs(own - column[rows[start - 1]]).argmax()])
        kind = SPIKE if stop == start + 1 else EXCURSION
        faults.append(Fault(int(rows[start]), int(rows[stop - 1]) + 1, kind, furthest))
    return faults


def longest_run(column: Array) -> tuple[float, int]:
    """Return the value and the length of the longest run of one value.

    The length is 0 if readings of other values often repeat too, as rounded ones do.
    """
    runs = _Runs.of(column[~np.isnan(column)])
    value = runs.values[runs.lengths.argmax()]
    others = runs.lengths[runs.values != value]
    is_usual = others.size >= _FEWEST_NEIGHBOURS and others.mean() > _REPEATING
    return float(value), 0 if is_usual else int(runs.lengths.max())


def _codes(readings: Array) -> Mask:
    """Find values such as -999 or 65535 that lie further from all others than those spread."""
    is_code = np.zeros(len(readings), dtype=bool)
    while (rest := readings[~is_code]).size:
        ends = [end for end in (rest.min(), rest.max()) if looks_like_a_code(end)]
        others = rest[~np.isin(rest, ends)]
        if not ends or others.size < _FEWEST_NEIGHBOURS:
            break
        if not (far := [end for end in ends if is_code_among(end, others)]):
            break
        is_code |= np.isin(readings, far)
    return is_code


def is_code_among(value: float, others: Array) -> bool:
    """Say whether a value that looks like a code is one, given the other readings."""
    if others.size >= _FEWEST_NEIGHBOURS:
        low, lower, upper, high = np.percentile(others, [1, 10, 90, 99])
        if high > low:  # a failing sensor may also write nonsense that reaches up to its code
            is_remote = max(lower - value, value - upper) > _REMOTE * (upper - lower) > 0
            return bool(is_remote or max(low - value, value - high) > high - low)
        if value > 0:  # a switch may well read 0 or 65535
            return False
    # With no spread to go by, it must be of another size altogether.
    return value != _ORDINARY_NINES and bool((np.abs(others - value) > abs(value) / 2).all())


def kind_so_far(before: Array, value: float, length: int) -> str | None:
    """Return the kind of a run that has not ended, if the sound readings before show a fault."""
    runs = _Runs.of(np.append(before, np.full(min(length, len(before)), value)))
    if len(runs.values) <= _FEWEST_NEIGHBOURS or np.mean(before == value) > _STATE:
        return None
    return runs.kind_of_last()


def has_become_a_state(starts: Indices, lengths: Indices, readings: int) -> bool:
    """Say whether a value's runs so far, among so many readings, are those of a machine's state.

    One failure may last any time, so the present run counts only as a return.
    """
    fills = lengths[:-1].sum() > _STATE * readings
    return len(starts) >= _REGULAR_RUNS and bool(fills or _are_regular(starts))


def _are_regular(starts: Indices) -> bool:
    if len(starts) < _REGULAR_RUNS:
        return False
    usual = np.median(intervals := np.diff(starts))
    return bool(np.mean(np.abs(intervals - usual) <= _REGULAR * usual) > 2 / 3)


def looks_like_a_code(value: float) -> bool:
    """Nines after a decimal point count only below zero: 99.9 is an ordinary percentage."""
    digits = f"{abs(value):.7g}".replace(".", "" if value < 0 else ".")
    return abs(value) in _LIMITS or bool(_NINES.fullmatch(digits))


class _Runs(NamedTuple):
    """Readings as runs of one value."""

    starts: Indices
    lengths: Indices
    values: Array

    @classmethod
    def of(cls, readings: Array) -> "_Runs":
        starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
        return cls(starts, np.diff(starts, append=len(readings)), readings[starts])

    def kinds(self) -> dict[int, str]:
        """Return the kind of each run that is a fault, by its position."""
        long = np.flatnonzero(self.lengths >= SHORTEST)
        if len(self.values) <= _FEWEST_NEIGHBOURS or not long.size:
            return {}
        abrupt = long[self._are_abrupt(long)]
        dropouts = [i for i in abrupt if not (self._is_state(i) or self._is_a_step(i))]
        alike = np.flatnonzero(np.isin(self.values, self.values[dropouts]))
        kinds = dict.fromkeys(alike[self._are_abrupt(alike)].tolist(), DROPOUT)
        # A run at an end of the range is a limit that the signal has reached.
        sound = np.delete(self.values, list(kinds))
        long = long[(self.values[long] > sound.min()) & (self.values[long] < sound.max())]
        for i in long[self._are_beyond_chance(long)].tolist():
            is_special = self.values[i] == 0 or np.count_nonzero(self.values == self.values[i]) > 2
            if i not in kinds and not (is_special and self._is_state(i)):
                kinds[i] = STUCK
        return kinds

    def is_unusual(self, run: int, faulty: Collection[int]) -> bool:
        """Say whether a run is over twice as long as any that the sound readings make."""
        return bool(self.lengths[run] > 2 * np.delete(self.lengths, list(faulty)).max())

    def kind_of_last(self) -> str | None:
        """Like `kinds`, for a run whose end has not been seen."""
        last, value, before = np.array([len(self.values) - 1]), self.values[-1], self.values[:-1]
        # With no leap back to go by, a step of a signal that mostly rests is no dropout.
        may_drop = value == 0 or np.median(self.lengths[-1 - NEIGHBOURS : -1]) < SHORTEST
        # Nor is the return from an outlier.
        is_new = abs(value - np.median(before[-SHORTEST:])) > abs(value - before[-1]) / 2
        if may_drop and is_new and self._are_abrupt(last)[0]:
            return DROPOUT
        is_inside = self.lengths[-1] >= SHORTEST and before.min() < value < before.max()
        return STUCK if is_inside and self._are_beyond_chance(last)[0] else None

    def _around(self, table: Array | Indices, runs: Indices) -> Array:
        """Return a row for each run with the entries of its neighbours, and NaN for its own."""
        padded = np.pad(table.astype(float), NEIGHBOURS, constant_values=np.nan)
        near = padded[runs[:, None] + np.arange(2 * NEIGHBOURS + 1)]
        near[:, NEIGHBOURS] = np.nan
        return near

    def _are_abrupt(self, runs: Indices) -> Mask:
        """Say which runs the readings leap into, and back out of."""
        near = self._around(self.values, runs)
        own = self.values[runs, None]
        changes = np.sort(np.abs(np.diff(np.where(near == own, np.nan, near))))
        count = np.count_nonzero(~np.isnan(changes), axis=1)
        usual = changes[np.arange(len(runs)), (0.9 * (count - 1)).astype(np.intp)]
        leaps = near[:, [NEIGHBOURS - 1, NEIGHBOURS + 1]] - own
        least = np.fmax(np.fmin(*leaps.T), np.fmin(*-leaps.T))
        return np.asarray((least > _ABRUPT * usual) & (count >= _FEWEST_NEIGHBOURS - 1))

    def _are_beyond_chance(self, runs: Indices) -> Mask:
        """Say which runs are twice as long as repeats explain, where most readings differ."""
        near = np.minimum(self._around(self.lengths, runs), 2 * SHORTEST)
        repeats = (np.nansum(near - 1, axis=1) + 1) / (np.nansum(near, axis=1) + 2)
        longest = math.log(_CHANCE / len(self.values)) / np.log(repeats)
        is_long = (repeats < 0.5) & (self.lengths[runs] > 2 * longest)
        return np.asarray(is_long & ~self._are_plateaus(runs))

    def _are_plateaus(self, runs: Indices) -> Mask:
        """Say which runs a signal without noise glides into and out of, as where it turns."""
        changes = np.diff(self._around(self.values, runs))
        turns = changes[:, 1:] * changes[:, :-1]
        is_smooth = np.count_nonzero(turns < 0, axis=1) < _TURNS * np.count_nonzero(
            turns > 0, axis=1
        )
        release = np.abs(np.diff(self.values, append=self.values[-1])[runs])
        return np.asarray(is_smooth & (release <= 2 * np.fmax.reduce(np.abs(changes), axis=1)))

    def _is_a_step(self, run: int) -> bool:
        """Say whether it is one more level of a noiseless signal that rests between its steps.

        A rounded sensor rests too, but then mostly moves by its one least step.
        """
        near = slice(max(run - NEIGHBOURS, 0), run + NEIGHBOURS + 1)
        changes = np.abs(np.diff(self.values[near]))
        rests = self.values[run] != 0 and np.median(self.lengths[near]) >= SHORTEST
        return bool(rests and np.median(changes) > 1.5 * changes.min())

    def _is_state(self, run: int) -> bool:
        same = self.values == self.values[run]
        if self.lengths[same].sum() > _STATE * self.lengths.sum():
            return True
        long = same & (self.lengths >= SHORTEST)
        return _are_regular(self.starts[long]) or _are_regular(self.starts[same])


def _named(rows: Indices, runs: _Runs, kinds: dict[int, str] | None) -> list[Fault]:
    """Place runs among the rows; by default all that have a value, as error codes."""
    if kinds is None:
        kinds = dict.fromkeys(np.flatnonzero(~np.isnan(runs.values)).tolist(), CODE)
    faults = []
    for i, kind in kinds.items():
        first, last = runs.starts[i], runs.starts[i] + runs.lengths[i] - 1
        first += kind == STUCK  # the reading at which it stuck was still a true one
        faults.append(Fault(int(rows[first]), int(rows[last]) + 1, kind, float(runs.values[i])))
    return faults
