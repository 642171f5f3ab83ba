"""Columns of dates and clock times in the usual spellings, and dates put together from parts."""

import datetime
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plq.arrays import Array, Mask
from plq.errors import InputError
from plq.tables.cells import CLOCK, DATES, ZONE, Kind, month_number
from plq.tables.columns import Column, as_mask
from plq.tables.table import ReadOptions

#: A number for each row under each of year, month, day, hour, minute, second and zone (minutes
#: east), and the seconds that have elapsed since.
Parts = dict[str, Array]

_ORDERS = {
    "dmy": ("day", "month", "year"),
    "mdy": ("month", "day", "year"),
    "ymd": ("year", "month", "day"),
}
# Hours east of Greenwich. Only a file that mixes zones, as across a clock change, needs them.
_ZONES: dict[str, float] = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"ast": -4, "adt": -3, "akst": -9, "akdt": -8, "hst": -10, "hdt": -9, "nst": -3.5}
_ZONES |= {"ndt": -2.5, "acst": 9.5, "acdt": 10.5, "met": 1, "mest": 2, "msk": 3, "msd": 4}
_ZONES |= {"mez": 1, "cest": 2}
_REMEDY = "correct it, or give its spelling as --date-format"


def read_dates(column: Column, options: ReadOptions) -> "pd.Series":
    """Return a column's dates, with NaT where one is missing."""
    if options.date_format:
        return _by_format(column, options.date_format)
    try:  # ISO 8601 with no zone, the commonest by far
        return pd.Series(
            pc.utf8_upper(column.text).cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
        )
    except pa.ArrowInvalid:  # as it is for nanoseconds too
        return to_dates(date_parts(column, options), column)


def _by_format(column: Column, spelling: str) -> "pd.Series":
    cells = pc.utf8_trim_whitespace(column.cells).to_pandas().where(column.present)
    try:
        dates = pd.to_datetime(
            cells, format=spelling, errors="coerce", utc="%z" in spelling.lower()
        )
    except (ValueError, re.error) as error:
        raise InputError(f"--date-format: {error}") from None
    if (bad := column.present & dates.isna().to_numpy()).any():
        raise column.fault(bad, f"does not follow {spelling!r}", "correct it or --date-format")
    return dates


def date_parts(column: Column, options: ReadOptions) -> Parts:
    """Take a column of dates apart."""
    parts = _extract(column, DATES, "a date")
    if "a" in parts:
        _settle_order(parts, column, options.date_order)
    if "quarter" in parts:
        parts["month"] = np.where(
            np.isnan(parts["quarter"]), parts.get("month", np.nan), 3 * parts["quarter"] - 2
        )
    return parts


def clock_parts(column: Column) -> Parts:
    """Take a column of clock times apart."""
    return _extract(column, (CLOCK + ZONE,), "a time of day")


def holds_zones(column: Column) -> bool:
    """Say whether a column names the zone of each row, as it changes with the clocks."""
    zones = pc.unique(column.text.drop_null()) if column.kind is Kind.TEXT else []
    return 1 < len(zones) <= len(_ZONES) and all(zone.as_py() in _ZONES for zone in zones)


def zone_parts(column: Column) -> Parts:
    return _extract(column, (ZONE,), "a time zone")


def _extract(column: Column, spellings: tuple[str, ...], what: str) -> Parts:
    parts: Parts = defaultdict(lambda: np.full(len(column.lines), np.nan))
    unread = column.present.copy()
    text = pc.replace_substring_regex(column.text, r"\s+", " ")
    for spelling in spellings:
        if not unread.any():
            break
        rows = np.flatnonzero(unread)
        found = pc.extract_regex(text.take(rows), f"^{spelling}$")
        rows, found = rows[as_mask(found.is_valid())], found.drop_null()
        for part in found.type if rows.size else ():
            parts[part.name][rows] = _numbers(part.name, found.field(part.name), column)
        unread[rows] = False
    if unread.any():
        raise column.fault(unread, f"is not {what}", _REMEDY)
    if "half" in parts:
        hour, half = parts["hour"], parts["half"]
        parts["hour"] = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + half)
    return dict(parts)


def _numbers(part: str, cells: Any, column: Column) -> Array:
    """Convert each distinct spelling of a part once."""
    encoded = cells.dictionary_encode()
    spellings = encoded.dictionary.to_pylist()
    if part == "zone":
        values = _offsets(spellings, column)
    else:
        convert = _CONVERTERS.get(part, float)
        values = [convert(spelling) if spelling else np.nan for spelling in spellings]
    return np.array(values, dtype=float)[encoded.indices.to_numpy()]


_CONVERTERS: dict[str, Any] = {
    "month": month_number,
    "fraction": lambda digits: float(f"0.{digits}"),
    "half": {"a": 0, "p": 12}.get,
}


def _offsets(zones: list[str], column: Column) -> list[float]:
    if len(zones) == 1 and zones[0].isalpha() and zones[0] not in ("z", "utc", "gmt"):
        return [np.nan]  # a name such as CST has several meanings, and one zone needs none
    offsets = []
    for zone in zones:
        if match := re.search(r"([+-])(\d{1,2}?):?(\d\d)?\)?$", zone):
            sign, hours, minutes = match.groups()
            offsets.append(int(f"{sign}1") * (60.0 * int(hours) + int(minutes or 0)))
        elif not zone or zone in _ZONES:
            offsets.append(60.0 * _ZONES.get(zone, np.nan))
        else:
            raise InputError(
                f"column {column.name!r}: the zone {zone.upper()!r} is unknown; write it as +01:00"
            )
    return offsets


def _settle_order(parts: Parts, column: Column, given: str | None) -> None:
    """Decide which of a, b and c are the day, the month and the year, from the whole column."""
    if given is not None and given not in _ORDERS:
        raise InputError(f"--date-order must be dmy, mdy or ymd, not {given!r}")
    rows = ~np.isnan(parts["a"])
    fields = [parts[key][rows] for key in "abc"]
    readings = {
        order: dict(zip(_ORDERS[order], fields, strict=True))
        for order in ([given] if given else _ORDERS)
    }
    days = {order: _days(reading) for order, reading in readings.items()}
    faults = {order: int(np.isnat(dates).sum()) for order, dates in days.items()}
    orders = [order for order in days if faults[order] == min(faults.values())]
    if len(orders) > 1 and not any(faults[order] for order in orders):
        spans = {order: np.ptp(days[order]).astype(int) + 1 for order in orders}
        # Taking days for years, or the reverse, spreads a series over decades.
        by_year = spans.get("ymd", 0)
        if by_year and 20 * by_year < min(spans[order] for order in orders if order != "ymd"):
            orders = ["ymd"]
        elif by_year > 20 * min(spans.values()) or np.ptp(fields[2]) == 0:
            orders = [order for order in orders if order != "ymd"]
        if any((days[order] != days[orders[0]]).any() for order in orders):
            flags = " or ".join(f"--date-order {order}" for order in orders)
            raise column.fault(
                rows, "is ambiguous: the day or the month may come first", f"give {flags}"
            )
    for name, values in readings[orders[0]].items():
        parts.setdefault(name, np.full(len(rows), np.nan))[rows] = values


def _days(parts: Parts) -> Any:
    """Return the dates of the parts, with NaT where there is no such day."""
    year = parts["year"]
    year = np.where(year < 100, np.where(year < 69, year + 2000, year + 1900), year)
    month, day = (np.nan_to_num(parts.get(name, np.ones(1)), nan=1.0) for name in ("month", "day"))
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = (
        np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("int64").astype("datetime64[M]")
    )
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days, np.datetime64("NaT", "D"))


def seconds_of_day(parts: Parts) -> tuple[Array, Mask]:
    """Return the time of day, and where it is a possible one. 24:00 is the next midnight."""
    names = ("hour", "minute", "second", "fraction")
    hour, minute, second, fraction = (np.nan_to_num(parts.get(name, np.zeros(1))) for name in names)
    with np.errstate(over="ignore"):  # such a time is not a possible one
        seconds = 3600 * hour + 60 * minute + second + fraction
    return seconds, (seconds <= 86_401) & (minute < 60) & (second < 61) & (
        np.minimum(hour, minute) >= 0
    )


def to_dates(parts: Parts, column: Column) -> "pd.Series":
    """Put dates together. `column` is blamed for any that does not exist."""
    days, (seconds, possible) = _days(parts), seconds_of_day(parts)
    if "yearday" in parts:
        seconds = seconds + 86_400 * (np.clip(np.nan_to_num(parts["yearday"], nan=1), 1, 367) - 1)
        possible = possible & (parts["yearday"] >= 1) & (parts["yearday"] < 367)
    if (bad := column.present & (np.isnat(days) | ~possible)).any():
        raise column.fault(bad, "is part of no real date and time", _REMEDY)
    seconds = np.where(possible, seconds, 0) + np.nan_to_num(parts.get("elapsed", np.zeros(1)))
    micros = np.round(seconds * 1e6).astype("timedelta64[us]")
    dates = pd.Series(_with_nanoseconds(days.astype("datetime64[us]") + micros, parts))
    return _in_zone(dates.where(column.present), parts.get("zone"), column)


def _with_nanoseconds(dates: Any, parts: Parts) -> Any:
    """Put back what rounding to microseconds took, if such dates can be held (1678 to 2261)."""
    fraction = np.nan_to_num(parts.get("fraction", np.zeros(1)))
    if not (np.round(fraction * 1e9) % 1000).any():
        return dates
    if (np.abs(dates[~np.isnat(dates)].astype(np.int64)) > 9.2e15).any():
        return dates
    whole = (dates - np.round(fraction * 1e6 - 1).astype("m8[us]")).astype("M8[s]")
    return whole.astype("M8[ns]") + np.round(fraction * 1e9).astype("m8[ns]")


def _in_zone(dates: "pd.Series", offsets: Array | None, column: Column) -> "pd.Series":
    """Keep the file's offset if it has just one, and give UTC if it has several."""
    if offsets is None or np.isnan(offsets).all():
        return dates
    if (bare := column.present & ~(np.abs(offsets) < 1440)).any():
        raise column.fault(bare, "lacks the time zone that other rows have", "give all rows a zone")
    known = np.unique(offsets[column.present])
    utc = (dates - np.nan_to_num(offsets).astype("timedelta64[m]")).dt.tz_localize("UTC")
    if len(known) > 1 or known[0] == 0:
        return utc
    return utc.dt.tz_convert(datetime.timezone(datetime.timedelta(minutes=known[0])))
