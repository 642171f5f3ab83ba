"""Which columns are worth smoothing, and which one tells stacked series apart."""

import numpy as np
import pandas as pd

from plq.arrays import Array
from plq.tables import names
from plq.tables.cells import Kind
from plq.tables.columns import Column
from plq.tables.numbers import Numbers

_FEWEST_TO_JUDGE = 10


def sensors(columns: list[Column], numbers: Numbers) -> tuple[list[Column], dict[str, list[str]]]:
    """Return the columns that look like readings, and the names of the others by the reason."""
    reasons = [(column, _why_not(column, numbers)) for column in columns]
    # If nothing else is there, the user must mean what looks like a counter, a flag or a constant.
    for accepted in ({None}, {"counter", "flag", "constant"}, {"id or flag", "calendar"}):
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
    values = numbers.read(column)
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


def stacking_column(columns: list[Column], times: "pd.Series") -> Column | None:
    """Return a label under which the times run one way, where over the whole file they do not."""
    rank = times.rank(method="dense").to_numpy()
    steps = np.diff(rank)
    turns_back = (steps > 0).any() and (steps < 0).any()
    if not turns_back and np.sum(steps == 0) < 0.25 * len(steps):
        return None
    faults = {}
    for column in sorted(columns, key=lambda column: not names.is_group_name(column.name)):
        if column.present.all() and (column.kind is Kind.TEXT or names.is_group_name(column.name)):
            labels = column.text.dictionary_encode().indices.to_numpy()
            if 1 <= labels.max() < len(labels) / 4 and _overlap(labels, rank):
                faults[column] = _disorder(labels, rank)
    best = min(faults, key=faults.__getitem__, default=None)
    whole = _disorder(np.zeros(len(rank), dtype=int), rank)
    return best if best and faults[best] < min(whole, 0.02 * len(rank)) else None


def _overlap(labels: "np.ndarray", rank: Array) -> bool:
    """Say whether the groups share times, unlike the phases of one series."""
    spans = pd.Series(rank).groupby(labels).agg(["min", "max"])
    return bool((spans["max"] - spans["min"] + 1).sum() > 1.05 * rank.max())


def _disorder(labels: "np.ndarray", rank: Array) -> int:
    """Count the steps within groups at which the time stands still or runs the other way."""
    order = np.argsort(labels, kind="stable")
    steps = np.diff(rank[order])[np.diff(labels[order]) == 0]
    return int(min(np.sum(steps <= 0), np.sum(steps >= 0)))
