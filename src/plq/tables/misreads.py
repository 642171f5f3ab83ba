"""Signs that a file was read in another way than it was meant."""

import re

import numpy as np
import pandas as pd

from plq.errors import InputError
from plq.tables import names
from plq.tables.cells import Kind, kind_of
from plq.tables.columns import Column, FileGrid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions, Table
from plq.tables.times import FileTimes

_SAMPLE = 200
_FEWEST_RISING = 8  # noise rises through so many rows once in 40,000 files
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d|(?:19|20)\d\d\D|\D(?:19|20)\d\d|\d{8}")
_NUMBER_WITHIN = re.compile(r"(?:^|[\s=:;,|(\[<>])[-+]?\d+[.,]\d|[=:]\s*[-+]?\d")


def misread_warnings(
    table: Table, grid: FileGrid, numbers: Numbers, times: FileTimes, options: ReadOptions
) -> list[str]:
    """Return a warning for each sign that leaves a fair reading, and raise where there is none."""
    used = {*table.groups, *grid.labels, *(column.name for column in times.columns)}
    spare = [column for column in grid.columns if column.name not in used]
    warnings = _one_row(table, grid, times)
    if not options.time and (
        not times.columns or (not times.remark and _counts_rows(table, times))
    ):
        warnings += _unused_time(spare, numbers, options)
    if not options.column:
        warnings += _unread_columns([column for column in spare if column.kind is Kind.TEXT])
    if options.header_line is None:
        warnings += _unread_lines(grid, len(table.times))
    return warnings


def shared_times(
    times: FileTimes, groups: list[Column], spare: list[Column], numbers: Numbers, is_whole: bool
) -> str | None:
    """Describe a time that most rows of a series share, if it seems to be only a part of theirs."""
    if not times.columns or 2 * times.values.nunique() > len(times.values):
        return None
    labels = [column.cells.to_pandas() for column in groups]
    keys = times.values.groupby([times.values, *labels]).ngroup()
    count, rows = keys.nunique(), keys.count()
    if 2 * count > rows:
        return None
    used = ",".join(column.name for column in times.columns)
    for column in spare:
        is_part = column.kind in (Kind.DATE, Kind.CLOCK) or names.is_calendar_name(column.name)
        is_part |= column.kind is Kind.TEXT and names.mentions_time(column.name)
        if not is_part and count > 1 and rows >= _FEWEST_RISING * count:
            is_part = _goes_round(column, keys, numbers)
        if is_part and keys.groupby([keys, column.cells.to_pandas()]).ngroups >= 2 * count:
            return (
                f"most rows share their time in {used!r}, and {column.name!r} may be the rest of "
                "it; name the time's columns with --time, or give --time none"
            )
    sizes = keys.value_counts()
    if (
        is_whole
        and 2 * sizes.iloc[: keys.groupby(labels or keys * 0).ngroups].sum() > rows
        and sizes.iloc[0] > 2
    ):
        return f"most rows have the same time in {used!r}; give another --time, or --time none"
    return None


def _goes_round(column: Column, keys: "pd.Series", numbers: Numbers) -> bool:
    """Say whether numbers rise under each time and then start again, unlike a count of repeats."""
    if column.kind is not Kind.NUMBER or names.is_label_name(column.name):
        return False
    try:
        values = pd.Series(numbers.read(column))
    except InputError:
        return False
    steps = values.groupby(keys).diff().dropna()
    is_count = (steps == 1).all() and not names.is_slot_name(column.name)
    return bool((steps > 0).all() and not is_count and (values.diff() < 0).any())


def _one_row(table: Table, grid: FileGrid, times: FileTimes) -> list[str]:
    if len(table.times) > 1:
        return []
    if not times.columns and len(grid.columns) > 1:
        raise InputError(
            f"the file reads as one row of {len(grid.columns)} cells, with no time; put each "
            "reading on a line of its own, or give --delimiter or --header-line"
        )
    return ["only one row was read; if there are more, give --delimiter or --header-line"]


def _counts_rows(table: Table, times: FileTimes) -> bool:
    if len(times.columns) > 1 or names.is_time_name(times.columns[0].name):
        return False
    is_whole = table.times.dtype.kind == "i" and not names.is_step_name(times.columns[0].name)
    return is_whole and table.times[0] in (0, 1) and bool((np.diff(table.times) == 1).all())


def _sample(column: Column) -> list[str]:
    cells = column.text.drop_null()
    return list(cells[:: len(cells) // _SAMPLE + 1].to_pylist())


def _unused_time(columns: list[Column], numbers: Numbers, options: ReadOptions) -> list[str]:
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    for column in columns:
        name, flag = column.name, f"--time {column.name!r}"
        if column.kind is Kind.TEXT:
            cells = _sample(column)
            is_like = names.mentions_time(name) or all(map(_LIKE_A_TIME.search, cells))
            if is_like and 2 * len(set(cells)) > len(cells):
                return [
                    f"the rows are counted, but {name!r} may hold times; if so, give {flag} with "
                    "their spelling as --date-format"
                ]
        elif column in numeric and len(numeric) > 1 and name not in options.column:
            try:
                steps = np.diff(numbers.read(column))
            except InputError:  # it is not smoothed, so what it holds does not matter
                continue
            is_rising = (steps >= 0).all() and 2 * np.sum(steps > 0) > len(steps)
            if len(steps) + 1 >= _FEWEST_RISING and is_rising and (steps != 1).any():
                return [
                    f"the rows are counted, but {name!r} rises as a time does; if so, give {flag}"
                ]
    return []


def _unread_columns(columns: list[Column]) -> list[str]:
    for column in columns:
        cells = _sample(column)
        numbers = sum(kind_of(cell) is Kind.NUMBER for cell in cells)
        within = sum(
            bool(_NUMBER_WITHIN.search(c)) and not _LIKE_A_TIME.search(c) for c in set(cells)
        )
        if not names.is_label_name(column.name) and max(5 * numbers, 2 * within) > len(cells):
            example = next((cell for cell in cells if kind_of(cell) is Kind.TEXT), "")[:40]
            return [
                f"{column.name!r} holds numbers, but was skipped for text such as {example!r}; "
                "give --missing if that marks a gap, or --delimiter if it is several cells"
            ]
    return []


def _unread_lines(grid: FileGrid, rows: int) -> list[str]:
    unread = [
        row.line
        for row in grid.preamble
        if not row.is_comment and row.cells and kind_of(row.cells[0]).is_value
    ]
    if len(unread) <= rows:
        return []
    return [
        f"{len(unread)} lines of figures, from line {unread[0]}, were skipped and only {rows} "
        "read; if they are data, give --header-line or --delimiter"
    ]
