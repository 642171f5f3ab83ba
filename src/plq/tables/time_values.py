"""The time in each row, from the columns that hold it or its parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plq.arrays import Array
from plq.errors import InputError
from plq.tables import dates, names
from plq.tables.cells import Kind, is_unix_time, month_number
from plq.tables.columns import Column, FileGrid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions

IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
MOSTLY = 0.8  # of the steps of a time go forward, even where several runs are stacked
_MIDNIGHT = 240_000  # as hhmmss
_DAY = 86_400
_LENGTHS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "yearday": _DAY}
_DRIFT = 5e-4  # seconds; days that a sheet adds up as doubles are good to a millisecond


class FileTimes(NamedTuple):
    """The times, NaN or NaT where there is none, and the columns that they came from."""

    values: "pd.Series"
    columns: list[Column]
    remark: str = ""


class TimeReader:
    """Reads one column as a time, or several as its parts."""

    def __init__(self, grid: FileGrid, numbers: Numbers, options: ReadOptions) -> None:
        self._grid, self._numbers, self._options = grid, numbers, options

    def read(self, columns: list[Column]) -> FileTimes:
        times = self._from_one(columns[0]) if len(columns) == 1 else self._from_parts(columns)
        name = columns[0].name if len(columns) == 1 else "time"
        return times._replace(values=times.values.rename(name))

    def is_date(self, column: Column) -> bool:
        """Say whether a column holds dates, which may be written as numbers."""
        if column.kind is not Kind.NUMBER:
            return column.kind is Kind.DATE
        is_named = names.is_time_name(column.name) or "date" in names.words(column.name)
        if self._compact(column, is_named) is None:
            return names.is_time_name(column.name) and self._serial(column) is not None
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
            for i, part in enumerate(IN_ORDER[: digits // 2 - 1])
        }
        if not np.all(np.abs(parts["year"][column.present] - 2000) <= 150) or np.nansum(values % 1):
            return None
        try:
            dates.to_dates(parts, column)
        except InputError:
            return None
        return parts

    def _serial(self, column: Column) -> dates.Parts | None:
        """Return the parts of a spreadsheet's counts of days, if the name and the numbers agree."""
        if column.kind is not Kind.NUMBER or not (word := names.serial_word(column.name)):
            return None
        days = self._numbers.read(column)
        known = np.unique(days[~np.isnan(days)])
        if not (known.size and 20_000 < known[0] < 55_000 and known[-1] < 80_000):  # from 1954
            return None
        decimals = pc.utf8_length(pc.replace_substring_regex(column.text, r"^[^.,]*[.,]?", ""))
        digits, hours = pc.max(decimals).as_py(), 24 * np.median(np.diff(known, append=known[-1]))
        # A stamp may as well count seconds. As days it must begin after 1990, and step as a log.
        is_log = known[0] > 32_874 and hours <= 24 and (digits > 3 or hours % 1 == 0)
        error = _DAY * 10.0**-digits / 2 + _DRIFT
        seconds = _roundest(days * _DAY, error)
        if word in ("time", "zeit"):  # it takes long decimals that come to whole minutes or seconds
            unit = 60 if error > 0.05 else 1
            is_log &= (
                digits > 4
                and np.mean(known.round(4) != known) > 0.25
                and not np.nansum(seconds % unit)
            )
        if not (is_log or word in ("date", "datum")):
            return None
        parts = {
            part: np.full(len(days), x) for part, x in zip(IN_ORDER, self._grid.epoch, strict=False)
        }
        return parts | {"elapsed": seconds}

    def _from_one(self, column: Column) -> FileTimes:
        if self._options.date_format or column.kind in (Kind.DATE, Kind.TEXT):
            read, zone = dates.read_dates(column, self._options), self._grid.zones.get(column.name)
            return FileTimes(read.dt.tz_convert(zone) if zone and read.dt.tz else read, [column])
        if column.kind is Kind.CLOCK or (
            column.kind is Kind.NUMBER and (self._compact(column) or self._serial(column))
        ):
            return self._from_parts([column])
        return FileTimes(
            pd.Series(_whole_if_possible(self._numbers.read(column), column)), [column]
        )

    def _from_parts(self, columns: list[Column]) -> FileTimes:
        first, parts, remark = columns[0], dates.Parts(), ""
        named = {i: part for part, i in names.date_parts([c.name for c in columns]).items()}
        for position, column in enumerate(columns):
            is_first_number = position == 0 and column.kind is Kind.NUMBER
            if column.kind is Kind.DATE:
                parts = dates.date_parts(column, self._options) | parts
            elif column.kind is Kind.CLOCK:
                parts |= dates.clock_parts(column)
            elif position and dates.holds_zones(column):
                parts |= dates.zone_parts(column)
            elif is_first_number and (compact := self._compact(column)):
                parts |= compact
            elif is_first_number and (serial := self._serial(column)):
                parts, remark = serial, "as a spreadsheet's serial dates"
            elif position not in named and (seconds := self._counted(column, parts)) is not None:
                parts["elapsed"] = parts.get("elapsed", 0) + seconds
            else:
                part = named.get(position) or _next_part(parts)
                if part == "month" and position not in named and self._is_yearday(columns[1:]):
                    part = "yearday"
                own = self._part(part, column)
                parts |= own | {
                    k: parts[k] + own[k] for k in {"elapsed"} & parts.keys() & own.keys()
                }
            if (gaps := first.present & ~column.present).any():
                raise column.fault(gaps, "leaves the time incomplete", "fill it in or drop the row")
        if "year" not in parts:
            return _without_year(parts, columns)
        if "week" in parts:
            return FileTimes(_mondays(parts, first, columns[-1]), columns, "as ISO weeks")
        return FileTimes(dates.to_dates(_without_carry(parts), first), columns, remark)

    def _counted(self, column: Column, parts: dates.Parts) -> Array | None:
        """Return a count in the unit that its name states, as seconds within the finest part."""
        if not parts and is_unix_time(first := str(column.text[0])) and float(first) < 1e10:
            return self._numbers.read(column)
        if not (unit := names.seconds_in(column.name)):
            return None
        seconds = unit * self._numbers.read(column)
        room = min((_LENGTHS.get(part, np.inf) for part in _known(parts)), default=np.inf)
        if (bad := (seconds < 0) | (seconds > room)).any():
            raise column.fault(bad, "is too large for the rest of the time", "give --time")
        return seconds

    def _is_yearday(self, columns: list[Column]) -> bool:
        """Say whether what follows the year cannot be a month and a day."""
        if any(column.kind is not Kind.NUMBER for column in columns[:2]):
            return False
        limits = zip(columns, (12, 31), strict=False)
        return any(np.nanmax(self._numbers.read(c), initial=0) > most for c, most in limits)

    def _part(self, part: str, column: Column) -> dates.Parts:
        if part == "month" and column.kind is Kind.TEXT:
            months = [month_number(text or "") for text in column.text.to_pylist()]
            return {part: np.array(months, float)}
        if part == "quarter":
            digits = [(text or "").strip("q") for text in column.text.to_pylist()]
            return {"month": 3 * np.asarray(pd.to_numeric(digits, errors="coerce"), float) - 2}
        values = self._numbers.read(column)
        largest, has_seconds = np.nanmax(values, initial=0), "mmss" in names.words(column.name)
        if part == "hour" and names.is_slot_name(column.name):
            slots = values - np.nanmin(values, initial=1)
            if (count := np.nanmax(slots, initial=0) + 1) not in (24, 48, 96, 144, 288):
                raise column.fault(values == largest, "ends no whole day", "give a time of day")
            return {part: 0 * values, "elapsed": slots * _DAY / count}
        if part == "hour" and not names.date_parts([column.name]):  # the name gives no unit
            if largest <= 1 and np.nansum(values % 1):  # a sheet's share of a day
                return {part: 0 * values, "elapsed": _roundest(values * _DAY, 0.5)}
            if 2400 < largest <= _DAY and np.mean(is_spelt(values)) < MOSTLY:
                return {part: 0 * values, "elapsed": values}
        if part in ("hour", "hhmm") and (largest > 2400 or has_seconds):
            if (is_beyond := values > _MIDNIGHT).any():
                raise column.fault(is_beyond, "is no real date or time of day", "mend the cell")
            return {"hour": values // 10_000, "minute": values // 100 % 100, "second": values % 100}
        if part == "hhmm" or (part == "hour" and largest > 24):  # 1530 for half past three
            return {"hour": values // 100, "minute": values % 100}
        return {part: values}


def is_spelt(values: Array) -> "np.ndarray":
    """Say which numbers spell a time of day, as 1530 or 153000 do."""
    is_in_day = (values >= 0) & (values <= _MIDNIGHT)
    return np.asarray(is_in_day & (values % 100 < 60) & (values // 100 % 100 < 60))


def _roundest(seconds: Array, error: float) -> Array:
    """Return the roundest times that are written as these are, and are still as many."""
    count, rounded = len(np.unique(seconds)), seconds
    for unit in (0.001, 0.01, 0.1, 1, 60):
        near = np.round(seconds / unit) * unit
        trial = np.where(np.abs(near - seconds) <= error, near, rounded)
        rounded = trial if len(np.unique(trial)) == count else rounded
    return rounded


def _without_carry(parts: dates.Parts) -> dates.Parts:
    """Take whole days off a sheet's running clock, where the dates count them too."""
    if "hour" not in parts or "day" not in parts:
        return parts
    turns = np.diff(parts["hour"] // 24) != 0
    is_twice = turns.any() and np.array_equal(turns, np.diff(parts["day"]) != 0)
    is_running = is_twice and (np.diff(parts["hour"]) >= 0).all()
    return parts | {"hour": parts["hour"] % 24} if is_running else parts


def _without_year(parts: dates.Parts, columns: list[Column]) -> FileTimes:
    """Return a number of days, or of seconds if there is no day. Both run on past a turn."""
    first, (seconds, _) = columns[0], dates.seconds_of_day(parts)
    seconds = np.where(first.present, seconds + parts.get("elapsed", 0), np.nan)
    if "zone" in parts and not np.isnan(zone := parts["zone"]).all():
        seconds -= 60 * np.nan_to_num(zone - zone[~np.isnan(zone)][0])
    if not parts.keys() & {"month", "day", "yearday", "week"}:
        if "hour" in parts and np.nanmax(seconds) < _DAY + 3600:  # else it counts on by itself
            seconds[first.present] = np.unwrap(seconds[first.present], period=_DAY)
        return FileTimes(
            pd.Series(seconds), columns, "in seconds" + " from midnight" * ("hour" in parts)
        )
    is_leap = False
    if {"month", "day"} <= parts.keys():
        is_leap = ((parts["month"] == 2) & (parts["day"] == 29)).any()
        own = {"year": np.array([2001.0 - is_leap]), "month": parts["month"], "day": parts["day"]}
        days = dates.to_dates(own, first).dt.day_of_year.to_numpy(float, na_value=np.nan)
    elif "month" in parts or "week" in parts:
        raise InputError("--time: the parts of a date must begin with a date or a year")
    else:
        days = parts.get("yearday", parts.get("day", seconds))
    # Within less than one round, a fall to the first day is the next month or year.
    known, own_days = ~np.isnan(days), days + seconds / _DAY
    falls = np.flatnonzero(np.diff(days[known]) < 0)
    if len(falls) == 1 and own_days[known][-1] < own_days[known][0]:
        last = days[known][falls[0]]
        length = max(last, 365 + is_leap) if last > 31 else last
        own_days[np.flatnonzero(known)[falls[0] + 1 :]] += length * (
            last - days[known][falls[0] + 1] > length / 2
        )
    return FileTimes(pd.Series(own_days), columns, "in days")


def _known(parts: dates.Parts) -> set[str]:
    return {part for part, values in parts.items() if not np.isnan(values).all()}


def _mondays(parts: dates.Parts, year: Column, week: Column) -> "pd.Series":
    """Return the first days of ISO weeks. The first week is that of 4 January."""
    if (bad := year.present & ~((parts["week"] >= 0) & (parts["week"] <= 53))).any():
        raise week.fault(bad, "is no week of a year", "correct it, or give --time")
    fourth = dates.to_dates({"year": parts["year"], "day": np.array([4.0])}, year)
    return fourth + pd.to_timedelta(7 * (parts["week"] - 1) - fourth.dt.day_of_week, unit="D")


def _next_part(parts: dates.Parts) -> str:
    known = _known(parts) | ({"day"} if "yearday" in parts else set())
    finest = max((i for i, part in enumerate(IN_ORDER) if part in known), default=-1)
    if finest + 1 < len(IN_ORDER):
        return IN_ORDER[finest + 1]
    raise InputError("--time names more columns than a date has parts")


def _whole_if_possible(values: Array, column: Column) -> "np.ndarray":
    """Keep whole numbers whole; a double would round the last digits of nanoseconds."""
    if not np.all((values % 1 == 0) & (np.abs(values) < 9e18)):
        return values
    if np.abs(values).max() < 2**53:
        return values.astype(np.int64)
    texts = column.text.to_pylist()
    return np.array(texts, dtype=np.int64) if all(map(str.isdigit, texts)) else values
