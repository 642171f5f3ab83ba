"""Turning a table with a column for each time into one with a row for each."""

import numpy as np
import pyarrow as pa

from plq.tables import names, periods, sources
from plq.tables.cells import Kind, fold, kind_of
from plq.tables.columns import Column, FileGrid
from plq.tables.table import ReadOptions


def lengthen(grid: FileGrid, options: ReadOptions) -> None:
    """If the columns are named after times, make them the columns `time` and `value`."""
    header = [column.name for column in grid.columns]
    year = names.date_parts(header).get("year")
    months = periods.months_named(header) if year is not None and not options.time else {}
    times = months or periods.times_named(header)
    year_column = None if year is None else grid.columns[year]
    timed = [grid.columns[j] for j in times]
    others = [c for c in grid.columns if c not in timed and c.kind is not Kind.MISSING]
    asked = set(map(fold, options.column))
    if not times or (asked & set(map(fold, header))) - {"value"}:
        return
    if not months and _has_own_time(times, others, options):
        return
    rows = np.flatnonzero(np.any([column.present for column in timed], axis=0))
    if not rows.size:
        return
    sources.check_size(rows.size * len(timed) * (len(others) + 2), sources.MOST_CELLS, "cells")
    count, marks = len(timed[0].lines), timed[0].marks
    row, place = np.repeat(rows, len(timed)), np.tile(np.arange(len(timed)), rows.size)
    cells = [column.cells.take(row) for column in others]
    cells.append(pa.array(times.values(), pa.large_string()).take(place))
    cells.append(pa.concat_arrays([column.cells for column in timed]).take(place * count + row))
    header = names.distinct(
        [*(column.name for column in others), "month" if months else "time", "value"]
    )
    lines = timed[0].lines[row]
    grid.columns = [Column(*pair, lines, marks) for pair in zip(header, cells, strict=True)]
    grid.skipped["empty"] += count - rows.size
    grid.notes.append(f"from {len(timed)} columns of times")
    if months:  # a row is one year
        grid.labels = [column.name for column in others if column is not year_column]
        return
    if _are_clocks(times) and any(column.kind is Kind.DATE for column in others):
        grid.labels = [c.name for c in others if c.kind is not Kind.DATE]  # a row is one day
        return
    numbers = pa.array(lines).cast(pa.large_string())
    grid.columns.append(Column(names.distinct([*header, "line"])[-1], numbers, lines, marks))
    grid.labels, grid.labels_are_groups = [*header[:-2], grid.columns[-1].name], True


def _are_clocks(times: dict[int, str]) -> bool:
    return kind_of(next(iter(times.values()))) is Kind.CLOCK


def _has_own_time(times: dict[int, str], others: list[Column], options: ReadOptions) -> bool:
    """Say whether time runs down the rows, so that names such as 2001 are those of series."""
    if options.time:
        return list(map(fold, options.time)) != ["time"]
    first = others[0] if others else None
    if first is None or _are_clocks(times):
        return False
    return first.kind in (Kind.DATE, Kind.CLOCK) or (
        first.kind is Kind.NUMBER
        and (names.is_time_name(first.name) or names.is_axis_name(first.name))
    )
