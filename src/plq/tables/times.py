"""Which columns hold the time, and its value in each row."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from plq.arrays import Array
from plq.errors import InputError
from plq.tables import dates, names
from plq.tables.cells import Kind, fold, is_unix_time
from plq.tables.columns import Column, FileGrid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions
from plq.tables.time_values import IN_ORDER, MOSTLY, TimeReader, is_spelt
from plq.tables.time_values import FileTimes as FileTimes


class TimeFinder:
    """Finds and reads the time of a file."""

    def __init__(self, grid: FileGrid, numbers: Numbers, options: ReadOptions) -> None:
        self._grid, self._numbers, self._options = grid, numbers, options
        self._reader = TimeReader(grid, numbers, options)
        flags = {"--column": options.column, "--sigma-column": filter(None, [options.sigma_column])}
        flags["--regressors (or saved settings)"] = options.regressors
        taken = {grid.find(name, flag).name for flag, wanted in flags.items() for name in wanted}
        if not any(column.kind is Kind.CLOCK for column in grid.columns if grid.labels):
            taken.update(grid.labels)  # else one may be the day of the clock times
        self._free = [column for column in grid.columns if column.name not in taken]

    def find(self) -> FileTimes:
        columns = self._named() if self._options.time else self._detected()
        if not columns:
            return FileTimes(pd.Series(np.arange(len(self._grid.columns[0].lines)), name="row"), [])
        times = self._reader.read(columns)
        return times if self._options.time else self._completed(times)

    def _completed(self, times: FileTimes) -> FileTimes:
        """Add the columns that hold the finer parts of a time that repeats, and its zone."""
        after = dict(zip(self._grid.columns, self._grid.columns[1:], strict=False))
        for column in self._free:
            is_next = column is after.get(times.columns[-1])
            if column in times.columns or not (is_next or names.may_be_part(column.name)):
                continue
            if (
                is_next
                and pd.api.types.is_datetime64_dtype(times.values)
                and dates.holds_zones(column)
            ):
                return self._reader.read([*times.columns, column])
            count = times.values.nunique()
            if column.kind is not Kind.NUMBER or 2 * count > len(times.values):
                continue
            with suppress(InputError):
                finer = self._reader.read([*times.columns, column])
                is_finer = finer.values.nunique() >= 2 * count
                if is_finer and self._is_part(column, times.values, finer.values):
                    times = finer
        return times

    def _is_part(self, column: Column, old: "pd.Series", new: "pd.Series") -> bool:
        """Say whether a column that makes the times finer is one of their parts."""
        if names.is_calendar_name(column.name) and not names.seconds_in(column.name):
            return True
        for label in self._free:  # if one parts the equal times, "min" is a reading
            if label.kind is Kind.TEXT or names.is_group_name(label.name):
                cells = label.cells.to_pandas()
                if 2 * cells.nunique() < len(old) < 2 * old.groupby([old, cells]).ngroups:
                    return False
        steps = np.diff(new.to_numpy("M8[us]" if new.dtype.kind == "M" else float)).astype(float)
        signs = np.sign(steps[old.eq(old.shift()).to_numpy()[1:]])
        if 2 * len(signs) < len(steps) or max(
            np.mean(signs > 0), np.mean(signs < 0)
        ) < MOSTLY * np.mean(signs != 0):
            return False  # a reading or a duration would not be in order
        # Whatever its name, a part keeps the times even where it goes round, as 950 does to 1000.
        raw = np.diff(self._numbers.read(column))
        is_even = np.isclose(steps, np.median(steps), rtol=0.11)  # as months are
        is_carry = np.abs(raw) > 1.5 * abs(np.median(raw))
        is_proven = is_carry.any() and min(is_even.mean(), is_even[is_carry].mean()) >= MOSTLY
        return bool(is_proven or names.may_be_part(column.name))

    def _named(self) -> list[Column]:
        wanted, known = list(self._options.time), {fold(c.name) for c in self._grid.columns}
        if len(wanted) == 1 and fold(wanted[0]) not in known:
            wanted = [] if fold(wanted[0]) == "none" else wanted[0].split(",")
        return [self._grid.find(name, "--time") for name in wanted]

    def _detected(self) -> list[Column]:
        free = self._free
        numeric = [column for column in free if column.kind is Kind.NUMBER]
        parts = {p: free[i] for p, i in names.date_parts([c.name for c in free]).items()}
        clock = [column for column in free if column.kind is Kind.CLOCK][:1]
        clock = clock or [
            parts[part] for part in IN_ORDER[3:] if part in parts and parts[part] in numeric
        ]
        clock = clock or [
            parts[part] for part in parts if part == "hhmm" and parts[part] in numeric
        ]
        dated = list(filter(self._reader.is_date, free))
        if dated:
            date = max(
                dated,
                key=lambda c: (
                    c.present.mean() > 0.9,
                    names.is_time_name(c.name),
                    _has_clock(c) and not clock,
                ),
            )
            return [date] if _has_clock(date) else [date, *clock]
        named = [c for c in free if names.is_time_name(c.name) and c not in parts.values()]
        named = list(filter(self._may_be_time, named))
        if "year" in parts and (
            "yearday" in parts or {"month", "day"} <= parts.keys() or not named
        ):
            keys = (
                ("year", "yearday") if "yearday" in parts and "day" not in parts else IN_ORDER[:3]
            )
            if {"month", "yearday"} & parts.keys():
                return [parts[key] for key in keys if key in parts] + clock
            if within := [parts[part] for part in ("week", "quarter") if part in parts]:
                return [parts["year"], within[0]]
        day = [parts[part] for part in ("yearday", "day") if parts.get(part) in numeric][:1]
        has_month = bool(day) and "month" in parts and "yearday" not in parts
        day = [parts["month"], *day] if has_month else day
        is_unnamed = all(column.name == "T" for column in named)
        if clock and clock[0].kind is Kind.CLOCK:
            return day + clock if day and (is_unnamed or self._says_more(day, clock)) else clock
        if is_unnamed and (has_month or len(day + clock) > 1):
            return day + clock
        if day and named and named[0] in numeric:
            own = self._numbers.read(named[0])
            if _is_time_of_day(own) and (np.diff(own) < 0).any():  # it goes round
                return [*day, named[0]]
        named += [column for column in parts.values() if names.is_time_name(column.name)]
        named = [column for column in named if self._may_be_time(column)]
        if len(numeric) > 1 and (step := self._step(numeric, named)):
            return [step]
        if named and len(self._grid.columns) > 1:
            return [min(named, key=lambda column: column.kind is Kind.TEXT)]
        places = names.coordinates([column.name for column in numeric])
        leading = [column for column in numeric if not names.is_label_name(column.name)][:1]
        numeric = [column for column in numeric if column.name not in places]
        likely = [c for c in numeric if c in leading or names.mentions_time(c.name)]
        clocks = [column for column in likely if runs_as_a_clock(column, self._numbers)]
        return (
            clocks[:1]
            if clocks and len(numeric) + len(places) > 1
            else self._unnamed(numeric) or day
        )

    def _says_more(self, day: list[Column], clock: list[Column]) -> bool:
        """Say whether the days give other steps than the clock does by itself."""
        with suppress(InputError):
            days, seconds = (self._reader.read(own).values for own in (day + clock, clock))
            return not np.allclose(86_400 * np.diff(days), np.diff(seconds), equal_nan=True)
        return False

    def _step(self, numeric: list[Column], named: list[Column]) -> Column | None:
        """Return the steps of a training run, which come before epochs and the wall clock."""
        epochs = [column for column in named if names.words(column.name) == "epoch"]
        if any(c not in epochs and not is_unix_time(_first(c)) for c in named):
            return None
        for column in numeric:
            if names.is_step_name(column.name):
                values = self._numbers.read(column)
                steps, distinct = np.diff(values), len(np.unique(values))
                is_within_epoch = any(
                    ((steps < 0) & (np.diff(self._numbers.read(epoch)) > 0)).any()
                    for epoch in epochs
                    if epoch in numeric
                )
                is_fine = distinct > max(2, len(values) / 20)
                if is_fine and np.mean(steps >= 0) >= MOSTLY and not is_within_epoch:
                    return column
        return None

    def _may_be_time(self, column: Column) -> bool:
        """Say whether a column that is named like a time can be one. T is often a temperature."""
        if (
            column.kind is not Kind.NUMBER
            or not column.name.startswith("T")
            or len(names.words(column.name)) > 2
        ):
            return column.kind is not Kind.MISSING
        steps = np.diff(self._numbers.read(column))
        return not ((steps > 0).any() and (steps < 0).any())

    def _unnamed(self, numeric: list[Column]) -> list[Column]:
        """Take leading columns that run like a calendar, or a first one that runs like an axis."""
        if not numeric or sum(c.kind is Kind.NUMBER for c in self._grid.columns) < 2:
            return []
        if calendar := self._calendar(numeric) or self._logger_calendar(numeric):
            return calendar
        index = [column for column in numeric if column.name in self._grid.index]
        for column in sorted(
            [numeric[0], *index], key=lambda c: names.is_label_name(c.name) or c not in index
        ):
            steps = np.diff(self._numbers.read(column))
            is_named = column in index and not names.is_label_name(column.name)
            is_axis = is_named or not self._grid.has_header or names.is_axis_name(column.name)
            is_one_way = steps.size and ((steps > 0).all() or (steps < 0).all())
            if is_one_way and (is_axis or np.ptp(steps) <= 1e-6 * abs(steps[0])):
                return [column]
        return []

    def _calendar(self, numeric: list[Column]) -> list[Column]:
        """Return the fewest leading columns, a year, a month and so on, that tell rows apart."""
        key: Array = np.zeros(len(numeric[0].lines))
        limits = ((1700, 2200), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
        for count, (column, (low, high)) in enumerate(zip(numeric[:-1], limits, strict=False), 1):
            values = self._numbers.read(column)
            if not np.all((values >= low) & (values <= high) & (values % 1 == 0)):
                break
            key = 100 * key + values
            if count > 1 and np.unique(key).size > 0.9 * key.size:
                return numeric[:count]
        return []

    def _logger_calendar(self, numeric: list[Column]) -> list[Column]:
        """Return a year, a day of the year and HHMM, which may follow the number of a table."""
        for start in range(min(3, len(numeric) - 3)):
            year, day, clock = map(self._numbers.read, numeric[start : start + 3])
            is_day = np.all(
                (np.abs(year - 2000) < 100) & (day >= 1) & (day <= 366) & (day % 1 == 0)
            )
            steps = np.diff((year * 400 + day) * 2400 + clock) if is_day else np.empty(0)
            if steps.size and _is_time_of_day(clock) and np.mean(steps > 0) >= MOSTLY:
                return numeric[start : start + 3]
        return []


def runs_as_a_clock(column: Column, numbers: Numbers) -> bool:
    """Say whether numbers go forward, and either count from 1970 or have a time in their name."""
    is_unix = is_unix_time(_first(column)) and not names.is_label_name(column.name)
    if not is_unix and not names.mentions_time(column.name):
        return False
    values = numbers.read(column)
    steps = np.diff(values[~np.isnan(values)])
    if np.sum(steps != 0) < max(1 if is_unix else 4, len(steps) / 4):
        return False
    # A series that turns back is several, or a duration such as a response time.
    is_one_way = (steps >= 0).all() or (is_unix and (steps <= 0).all())
    is_stacked = is_unix and names.mentions_time(column.name) and np.mean(steps >= 0) >= MOSTLY
    return bool(is_one_way or is_stacked)


def _first(column: Column) -> str:
    return str(column.text[int(column.present.argmax())].as_py())


def _has_clock(date: Column) -> bool:
    cells = date.text.drop_null()
    if date.kind is Kind.NUMBER:
        return any(re.search(r"[.,]0*[1-9]|^\d{9}", c) for c in cells[:50].to_pylist())
    return ":" in cells[-1].as_py()


def _is_time_of_day(values: Array) -> bool:
    """Say whether all numbers are hours, or spell a time as 1530 or 153000 do."""
    is_hours = np.all((values >= 0) & (values <= 24))
    return bool(is_hours or (np.all(is_spelt(values) & (values % 1 == 0)) and values.max() >= 100))
