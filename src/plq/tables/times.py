"""Which columns hold the time, and its value in each row."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from plq.arrays import Array
from plq.errors import InputError
from plq.tables import dates, names
from plq.tables.cells import Kind, fold, is_unix_time, month_number
from plq.tables.columns import Column, FileGrid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions

_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_MOSTLY = 0.8  # of the steps of a time go forward, even where several runs are stacked
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


class FileTimes(NamedTuple):
    """The times, NaN or NaT where there is none, and the columns that they came from."""

    values: "pd.Series"
    columns: list[Column]
    remark: str = ""


class TimeFinder:
    """Finds and reads the time of a file."""

    def __init__(self, grid: FileGrid, numbers: Numbers, options: ReadOptions) -> None:
        self._grid, self._numbers, self._options = grid, numbers, options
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
        times = self._from_one(columns[0]) if len(columns) == 1 else self._from_parts(columns)
        return times._replace(
            values=times.values.rename(columns[0].name if len(columns) == 1 else "time")
        )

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
            parts[part] for part in _IN_ORDER[3:] if part in parts and parts[part] in numeric
        ]
        clock = clock or [
            parts[part] for part in parts if part == "hhmm" and parts[part] in numeric
        ]
        dated = [column for column in free if column.kind is Kind.DATE or self._is_compact(column)]
        if dated:
            date = max(dated, key=lambda c: (c.present.mean() > 0.9, names.is_time_name(c.name)))
            if _has_clock(date):
                return [date]
            return [date, *(clock or self._numeric_clock([date], numeric))]
        named = [c for c in free if names.is_time_name(c.name) and c not in parts.values()]
        named = list(filter(self._may_be_time, named))
        if "year" in parts and (
            "yearday" in parts or {"month", "day"} <= parts.keys() or not named
        ):
            keys = (
                ("year", "yearday") if "yearday" in parts and "day" not in parts else _IN_ORDER[:3]
            )
            if {"month", "yearday"} & parts.keys():
                day = [parts[key] for key in keys if key in parts]
                return day + (clock or self._numeric_clock(day, numeric))
            if within := [parts[part] for part in ("week", "quarter") if part in parts]:
                return [parts["year"], within[0]]
        day = [parts[part] for part in ("yearday", "day") if parts.get(part) in numeric][:1]
        if day and clock and "month" not in parts and all(c.name == "T" for c in named):
            return day + clock
        if clock and clock[0].kind is Kind.CLOCK:
            return clock
        named += [column for column in parts.values() if names.is_time_name(column.name)]
        named = [column for column in named if self._may_be_time(column)]
        if len(numeric) > 1 and (step := self._step(numeric, named)):
            return [step]
        if named and len(self._grid.columns) > 1:
            return [min(named, key=lambda column: column.kind is Kind.TEXT)]
        leading = [column for column in numeric if not names.is_label_name(column.name)][:1]
        likely = [c for c in numeric if c in leading or names.mentions_time(c.name)]
        clocks = [column for column in likely if runs_as_a_clock(column, self._numbers)]
        return clocks[:1] if clocks and len(numeric) > 1 else self._unnamed(numeric)

    def _numeric_clock(self, day: list[Column], numeric: list[Column]) -> list[Column]:
        """Return a column named as a time that holds hours or HHMM, where the days repeat."""
        keys = pd.DataFrame({column.name: column.text.to_pandas() for column in day})
        for column in numeric:
            if column in day or not names.mentions_time(column.name) or len(column.name) < 3:
                continue
            if not _is_time_of_day(self._numbers.read(column)):
                continue
            finer = keys.assign(clock=self._numbers.read(column))
            if len(finer.drop_duplicates()) >= 2 * len(keys.drop_duplicates()):
                return [column]
        return []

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
                if is_fine and np.mean(steps >= 0) >= _MOSTLY and not is_within_epoch:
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
        first = self._numbers.read(numeric[0])
        if not self._grid.has_header and (
            calendar := self._calendar(numeric) or self._logger_calendar(numeric)
        ):
            return calendar
        steps = np.diff(first)
        if not (steps.size and ((steps > 0).all() or (steps < 0).all())):
            return []
        is_even = np.ptp(steps) <= 1e-6 * abs(steps[0])
        is_axis = not self._grid.has_header or names.is_axis_name(numeric[0].name)
        return numeric[:1] if is_even or is_axis else []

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
            if steps.size and _is_time_of_day(clock) and np.mean(steps > 0) >= _MOSTLY:
                return numeric[start : start + 3]
        return []

    def _is_compact(self, column: Column) -> bool:
        if column.kind is not Kind.NUMBER:
            return False
        is_named = names.is_time_name(column.name) or "date" in names.words(column.name)
        if self._compact(column, is_named) is None:
            return False
        return is_named or len(column.text.unique()) > 3  # else it may be a serial number

    def _compact(self, column: Column, is_named: bool = True) -> dates.Parts | None:
        """Return the parts of numbers such as 20240131 or 202401311530, if all are such dates."""
        first = column.text.drop_null()[0].as_py()
        digits = len(first)
        if not first.isdigit() or digits not in (6, 8, 10, 12, 14)[not is_named :]:
            return None
        values = self._numbers.read(column)
        parts = {
            part: values // 10.0 ** (digits - 4 - 2 * i) % (100 if i else np.inf)
            for i, part in enumerate(_IN_ORDER[: digits // 2 - 1])
        }
        if not np.all(np.abs(parts["year"][column.present] - 2000) <= 150) or np.nansum(values % 1):
            return None
        try:
            dates.to_dates(parts, column)
        except InputError:
            return None
        return parts

    def _from_one(self, column: Column) -> FileTimes:
        if self._options.date_format or column.kind in (Kind.DATE, Kind.TEXT):
            read, zone = dates.read_dates(column, self._options), self._grid.zones.get(column.name)
            return FileTimes(read.dt.tz_convert(zone) if zone and read.dt.tz else read, [column])
        if column.kind is Kind.CLOCK:
            return FileTimes(
                pd.Series(_running_seconds(column)), [column], "in seconds from midnight"
            )
        if column.kind is Kind.NUMBER and (parts := self._compact(column)):
            return FileTimes(dates.to_dates(parts, column), [column])
        values = self._numbers.read(column)
        says_date = any(word in fold(column.name) for word in ("date", "stamp", "datum"))
        if says_date and np.all((values > 20_000) & (values < 80_000)):
            elapsed = (
                np.round(values * 86_400) if np.diff(values).all() else values * 86_400
            ) * 1e6
            dated = pd.Series(_SPREADSHEET_EPOCH + elapsed.astype("timedelta64[us]"))
            return FileTimes(dated, [column], "as a spreadsheet's serial dates")
        return FileTimes(pd.Series(_whole_if_possible(values, column)), [column])

    def _from_parts(self, columns: list[Column]) -> FileTimes:
        first, parts = columns[0], dates.Parts()
        named = {i: part for part, i in names.date_parts([c.name for c in columns]).items()}
        for position, column in enumerate(columns):
            if column.kind is Kind.DATE:
                parts = dates.date_parts(column, self._options) | parts
            elif column.kind is Kind.CLOCK:
                parts |= dates.clock_parts(column)
            elif (
                position == 0 and column.kind is Kind.NUMBER and (compact := self._compact(column))
            ):
                parts |= compact
            else:
                part = named.get(position) or _next_part(parts)
                if part == "month" and position not in named and self._is_yearday(columns[1:]):
                    part = "yearday"
                parts |= self._part(part, column)
            if (gaps := first.present & ~column.present).any():
                raise column.fault(gaps, "leaves the time incomplete", "fill it in or drop the row")
        if "year" not in parts and "month" not in parts and "hour" in parts:
            for day in parts.keys() & {"yearday", "day"}:
                days = parts[day] + dates.seconds_of_day(parts)[0] / 86_400
                return FileTimes(pd.Series(days), columns, "in days")
        if "year" not in parts:
            raise InputError("--time: the parts of a date must begin with a date or a year")
        if "week" in parts:
            return FileTimes(_mondays(parts, first, columns[-1]), columns, "as ISO weeks")
        return FileTimes(dates.to_dates(parts, first), columns)

    def _is_yearday(self, columns: list[Column]) -> bool:
        """Say whether what follows the year cannot be a month and a day."""
        if any(column.kind is not Kind.NUMBER for column in columns[:2]):
            return False
        limits = zip(columns, (12, 31), strict=False)
        return any(np.nanmax(self._numbers.read(c), initial=0) > most for c, most in limits)

    def _part(self, part: str, column: Column) -> dates.Parts:
        if part == "month" and column.kind is Kind.TEXT:
            return {
                part: np.array(
                    [month_number(text or "") for text in column.text.to_pylist()], float
                )
            }
        if part == "quarter":
            digits = [(text or "").strip("q") for text in column.text.to_pylist()]
            return {"month": 3 * np.asarray(pd.to_numeric(digits, errors="coerce"), float) - 2}
        values = self._numbers.read(column)
        largest, has_seconds = np.nanmax(values, initial=0), "mmss" in names.words(column.name)
        if part in ("hour", "hhmm") and (largest > 2400 or has_seconds):
            return {"hour": values // 10_000, "minute": values // 100 % 100, "second": values % 100}
        if part == "hhmm" or (part == "hour" and largest > 24):  # 1530 for half past three
            return {"hour": values // 100, "minute": values % 100}
        return {part: values}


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
    is_stacked = is_unix and names.mentions_time(column.name) and np.mean(steps >= 0) >= _MOSTLY
    return bool(is_one_way or is_stacked)


def _first(column: Column) -> str:
    return str(column.text[int(column.present.argmax())].as_py())


def _has_clock(date: Column) -> bool:
    last = date.text.drop_null()[-1].as_py()
    return ":" in last or (last.isdigit() and len(last) > 8)


def _is_time_of_day(values: Array) -> bool:
    """Say whether all numbers are hours, or spell a time as 1530 or 153000 do."""
    if not np.all((values >= 0) & (values <= 240_000)):
        return False
    is_spelt = np.all((values % 100 < 60) & (values // 100 % 100 < 60) & (values % 1 == 0))
    return bool(values.max() <= 24 or (is_spelt and values.max() >= 100))


def _mondays(parts: dates.Parts, year: Column, week: Column) -> "pd.Series":
    """Return the first days of ISO weeks. The first week is that of 4 January."""
    if (bad := year.present & ~((parts["week"] >= 0) & (parts["week"] <= 53))).any():
        raise week.fault(bad, "is no week of a year", "correct it, or give --time")
    fourth = dates.to_dates({"year": parts["year"], "day": np.array([4.0])}, year)
    return fourth + pd.to_timedelta(7 * (parts["week"] - 1) - fourth.dt.day_of_week, unit="D")


def _next_part(parts: dates.Parts) -> str:
    known = {part for part, values in parts.items() if not np.isnan(values).all()}
    known |= {"month", "day"} if "yearday" in known else set()
    for part in _IN_ORDER:
        if part not in known:
            return part
    raise InputError("--time names more columns than a date has parts")


def _running_seconds(column: Column) -> Array:
    """Return clock times as seconds that go on counting past midnight."""
    seconds, _ = dates.seconds_of_day(dates.clock_parts(column))
    seconds[~column.present] = np.nan
    seconds[column.present] = np.unwrap(seconds[column.present], period=86_400)
    return seconds


def _whole_if_possible(values: Array, column: Column) -> "np.ndarray":
    """Keep whole numbers whole; a double would round the last digits of nanoseconds."""
    if not np.all((values % 1 == 0) & (np.abs(values) < 9e18)):
        return values
    if np.abs(values).max() < 2**53:
        return values.astype(np.int64)
    texts = column.text.to_pylist()
    return np.array(texts, dtype=np.int64) if all(map(str.isdigit, texts)) else values
