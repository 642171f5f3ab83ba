"""Times from the start and the increment that the lines above a table state."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from plq.arrays import Array
from plq.errors import InputError
from plq.tables import dates, names
from plq.tables.cells import Kind, fold, kind_of
from plq.tables.columns import Column, FileGrid
from plq.tables.delimited import FileRow
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions
from plq.tables.times import FileTimes

_OF = r"(?:(?:x|t|time|horizontal|sampl(?:e|ing)|scan|log(?:ging)?|recording|measurement|data) ?)?"
_START = re.compile(
    rf"[xt] ?0|{_OF}(?:start(?:ed)?|begin|origin|zero)(?: ?(?:at|date|time))*|"
    r"first sample(?: time)?"
)
_STEP = re.compile(
    rf"d[xt]|delta ?[xt]|{_OF}(?:incr(?:ement)?|interval)|(?=.{{7}}){_OF}(?:period|step)"
)
_RATE = re.compile(r"fs|(?:sampl(?:e|ing)|scan|data|acquisition) ?(?:rate|freq(?:uency)?)")
_AMOUNT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?) ?([^\W\d][\w/]*)?")
_SECONDS = {
    r"s|secs?|seconds?|hz|sa?/s|sps|samples/s(?:ec)?": "1",
    r"ms|msec|milliseconds?|khz|ksa?/s": "1e-3",
    r"[uμ]s|microseconds?|mhz|msa?/s": "1e-6",
    r"ns|nanoseconds?|ghz|gsa?/s": "1e-9",
    r"mins?|minutes?": "60",
    r"h|hrs?|hours?": "3600",
    r"d|days?": "86400",
}


def stated_times(
    grid: FileGrid, numbers: Numbers, times: FileTimes, options: ReadOptions
) -> FileTimes:
    """Return the times that the preamble states, if `times` only count the rows; or else those."""
    counts = None if options.time else _counts(grid, numbers, times)
    settings = list(_settings(grid.preamble)) if counts is not None else []
    steps = [(key, text, step) for key, text in settings if (step := _step(key, text))]
    if counts is None or not steps:
        return times
    key, text, step = steps[0]
    starts = {
        kind_of(value): (name, value)
        for name, value in reversed(settings)
        if _START.fullmatch(names.words(name))
    }
    if Kind.DATE in starts:
        if not _unit(key, text) and not _RATE.fullmatch(names.words(key)) and ":" not in text:
            grid.warnings.append(f"{key!r} is {text} with no unit, and was taken as seconds")
        start = starts[Kind.DATE][1]
        start += f" {starts[Kind.CLOCK][1]}" if Kind.CLOCK in starts and ":" not in start else ""
        values = _dates(start, counts * float(step), grid, options)
    else:
        first = next(filter(None, (_seconds(*pair) for pair in starts.values())), Decimal(0))
        start, values = f"{float(first):g}", _multiples(first, step, counts)
    if grid.titles:
        grid.warnings.append(
            f"the header comes again at line {min(grid.titles)}, and the times were counted on "
            "from the first start, as if the recording had no pause"
        )
    remark = f"in steps of {float(step):g} from {start}, as stated above the data"
    return FileTimes(values.rename("time"), times.columns, remark)


def _counts(grid: FileGrid, numbers: Numbers, times: FileTimes) -> Array | None:
    """Return each row's number of steps from the start, unless the file has real times."""
    if not times.columns:
        return np.arange(len(times.values), dtype=float)
    column = times.columns[0]
    if len(times.columns) > 1 or column.kind is not Kind.NUMBER or names.is_time_name(column.name):
        return None
    values = numbers.read(column)
    is_counter = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return values - values[0] if is_counter else None


def _settings(rows: list[FileRow]) -> Iterator[tuple[str, str]]:
    """Yield each key with the value that follows it in its cell, beside it or beneath it."""
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        is_spaced = bool(row.text) and not row.is_comment
        cells = [cell.strip("#%/ \t") for cell in row.cells]
        line = row.text.strip("#%/ \t\r\n") if row.text else ""
        for part in (*re.split(r"[;\t]|, ", line), *([] if is_spaced else cells)):
            if match := re.fullmatch(
                r"([^:=]+?)\s*(?:[:=,;\t]|\s(?=[-+\d]))\s*(.*\d.*)", part.strip()
            ):
                yield match[1], match[2]
        for j, key in enumerate(cells):
            beside = cells[j + 1 : j + 3]
            if beside and re.match(r"[-+.]?\d", beside[0]):
                has_more = len(beside) > 1 and (
                    _scale(fold(beside[1])) or kind_of(beside[1]) is Kind.CLOCK
                )
                yield key, " ".join(beside) if has_more else beside[0]
            elif below and j < len(below.cells) and re.match(r" *[-+.]?\d", below.cells[j]):
                yield key, below.cells[j].strip()


def _step(key: str, text: str) -> Decimal | None:
    amount = _seconds(key, text)
    if amount is None or amount <= 0:
        return None
    if _RATE.fullmatch(names.words(key)):
        unit = _unit(key, text) or "hz"
        is_rate = "/" in unit or unit.endswith(("hz", "sps"))
        return (_scale(unit) or Decimal(1)) ** 2 / amount if is_rate else amount
    return amount if _STEP.fullmatch(names.words(key)) else None


def _unit(key: str, text: str) -> str | None:
    amount, bracket = _AMOUNT.fullmatch(fold(text)), re.search(r"[(\[](.+)[)\]]", fold(key))
    return (amount and amount[2]) or (bracket and bracket[1]) or None


def _scale(unit: str) -> Decimal | None:
    return next((Decimal(size) for own, size in _SECONDS.items() if re.fullmatch(own, unit)), None)


def _seconds(key: str, text: str) -> Decimal | None:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", text):
        return 3600 * Decimal(clock[1]) + 60 * Decimal(clock[2]) + Decimal(clock[3])
    amount, scale = _AMOUNT.fullmatch(fold(text)), _scale(_unit(key, text) or "s")
    if not amount or not scale or re.fullmatch(r"[1-9]\d{0,2},000", amount[1]):
        return None
    return Decimal(amount[1].replace(",", ".")) * scale


def _multiples(start: Decimal, step: Decimal, counts: Array) -> "pd.Series":
    """Round so that three steps of 0.1 are 0.3."""
    decimals = max(-int(number.normalize().as_tuple().exponent) for number in (start, step))
    values = float(start) + counts * float(step)
    return pd.Series(np.round(values, max(decimals, 0)) if decimals < 16 else values)


def _dates(start: str, seconds: Array, grid: FileGrid, options: ReadOptions) -> "pd.Series":
    line = next((row.line for row in grid.preamble if start.split()[0] in "".join(row.cells)), 1)
    column = Column("start", pa.array([start], pa.large_string()), np.array([line]), frozenset())
    first = dates.read_dates(column, options)[0]
    try:
        return pd.Series(first + pd.to_timedelta(seconds, unit="s"))
    except (OverflowError, ValueError):
        raise InputError(
            "the stated interval leaves the range of dates; give --time none"
        ) from None
