"""Which columns are worth smoothing."""

import numpy as np

from plq.arrays import Array
from plq.tables import names
from plq.tables.cells import Kind
from plq.tables.columns import Column
from plq.tables.numbers import Numbers
from plq.tables.times import runs_as_a_clock

_FEWEST_TO_JUDGE = 10


def sensors(columns: list[Column], numbers: Numbers) -> tuple[list[Column], dict[str, list[str]]]:
    """Return the columns that look like readings, and the names of the others by the reason."""
    reasons = [(column, _why_not(column, numbers)) for column in columns]
    # If nothing else is there, the user must mean what looks like a counter, a flag or a constant.
    for accepted in ({None}, {"counter", "flag", "constant"}, {"id or flag", "calendar", "clock"}):
        if chosen := [column for column, reason in reasons if reason in accepted]:
            break
    skipped: dict[str, list[str]] = {}
    for column, reason in reasons:
        is_padding = reason == "empty" and column.name.startswith("column_")
        if reason and reason not in accepted and not is_padding:
            skipped.setdefault(reason, []).append(column.name)
    return chosen, skipped


def _why_not(column: Column, numbers: Numbers) -> str | None:
    if column.kind is not Kind.NUMBER:
        return {Kind.MISSING: "empty", Kind.TEXT: "text"}.get(column.kind, "time")
    if names.is_label_name(column.name):
        return "id or flag"
    if names.is_calendar_name(column.name):
        return "calendar"
    if names.mentions_time(column.name) and runs_as_a_clock(column, numbers):
        return "clock"
    values = numbers.read(column)
    if names.is_step_name(column.name) and not (np.diff(values) < 0).any():
        return "counter"
    return _by_values(values[~np.isnan(values)])


def _by_values(values: Array) -> str | None:
    if not values.size:
        return "empty"
    if values.size < _FEWEST_TO_JUDGE:
        return None
    if values.min() == values.max():
        return "constant"
    if np.all((values == 0) | (values == 1)):
        return "flag"
    if np.any(values % 1):
        return None
    steps = np.diff(values)
    if max(np.mean(steps == 1), np.mean(steps == -1)) > 0.98:
        return "counter"
    return "calendar" if _is_calendar(values) or _is_calendar(values[::-1]) else None


def _is_calendar(values: Array) -> bool:
    """Say whether whole numbers tick along as years do, or go round as months, days or hours do."""
    steps, low, high = np.diff(values), values.min(), values.max()
    ticks = (steps == 0) | (steps == 1)
    if low >= 1700 and high <= 2200:
        return bool(ticks.all())
    wraps = (values[1:] == low) & (values[:-1] >= high - 3)
    return (low, high) in ((1, 12), (1, 31), (0, 23), (0, 59)) and bool(np.all(ticks | wraps))
