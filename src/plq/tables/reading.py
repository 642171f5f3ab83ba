"""Reading a user's file into times and readings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plq.arrays import Mask
from plq.errors import InputError
from plq.tables import names, netcdf, roles, wide
from plq.tables.cells import Kind, fold
from plq.tables.columns import Column, FileGrid
from plq.tables.grids import read_grid
from plq.tables.groups import GroupFinder, identifying, respelt
from plq.tables.misreads import misread_warnings, shared_times
from plq.tables.nearest import few_names
from plq.tables.numbers import Numbers, likely_sentinels
from plq.tables.preamble import stated_times
from plq.tables.table import ReadOptions, Table
from plq.tables.times import FileTimes, TimeFinder


def read_table(source: Path | None, options: ReadOptions) -> Table:
    """Read a file, or standard input if `source` is None.

    What the file leaves in doubt raises an InputError that names the flag that settles it, and
    every row that is not returned is accounted for in the summary.
    """
    if source and netcdf.engine_for(source):
        note_sentinels(table := netcdf.read_netcdf(source, options))
        return table
    grid = read_grid(source, options)
    wide.lengthen(grid, options)
    numbers = Numbers(grid, options)
    times = stated_times(grid, numbers, TimeFinder(grid, numbers, options).find(), options)
    chosen, groups, sigma, skipped = assign_roles(grid, numbers, times, options)
    table = as_table(grid, numbers, times, chosen, groups, sigma, regressors_in(grid, options))
    table.warnings = [*grid.warnings, *misread_warnings(table, grid, numbers, times, options)]
    note_sentinels(table)
    table.summary = summarise(table, grid, times, skipped)
    table.is_plain = not (skipped or times.remark)
    return table


def as_table(
    grid: FileGrid,
    numbers: Numbers,
    times: FileTimes,
    readings: list[Column],
    groups: list[Column],
    sigma: Column | None,
    regressors: list[Column],
    start: int = 0,
) -> Table:
    """Return the rows that have a time, from row `start` on."""
    values = pd.DataFrame({column.name: numbers.read(column) for column in readings})
    rows = start + np.flatnonzero(_timed_rows(grid, times, values)[start:])
    labels = {c.name: pc.utf8_trim_whitespace(c.cells.take(rows)).to_pandas() for c in groups}
    known = pd.DataFrame({column.name: _covariate(column, numbers) for column in regressors})
    return Table(
        times=times.values.iloc[rows].reset_index(drop=True),
        values=values.iloc[rows].reset_index(drop=True),
        groups=pd.DataFrame(labels, index=range(len(rows))),
        sigma=pd.Series(numbers.read(sigma)[rows], name=sigma.name) if sigma else None,
        regressors=known.iloc[rows].reset_index(drop=True) if regressors else None,
        names=[column.name for column in grid.columns],
    )


def regressors_in(grid: FileGrid, options: ReadOptions) -> list[Column]:
    return list(dict.fromkeys(grid.find(name, "--regressors") for name in options.regressors))


def _covariate(column: Column, numbers: Numbers) -> "pd.Series":
    if column.kind in (Kind.NUMBER, Kind.MISSING):
        return pd.Series(numbers.read(column))
    if set(pc.unique(column.text).to_pylist()) <= {"true", "false", None}:
        return column.text.to_pandas().map({"true": 1.0, "false": 0.0})
    return pc.utf8_trim_whitespace(column.cells).to_pandas().where(column.present)


def assign_roles(
    grid: FileGrid,
    numbers: Numbers,
    times: FileTimes,
    options: ReadOptions,
    *,
    more_to_come: bool = False,
) -> tuple[list[Column], list[Column], Column | None, dict[str, list[str]]]:
    """Return the columns of readings, of groups and of sigma, and the others by the reason."""
    sigma = grid.find(options.sigma_column, "--sigma-column") if options.sigma_column else None
    chosen = [grid.find(name, "--column") for name in options.column]
    regressors = regressors_in(grid, options)
    spare = [c for c in grid.columns if c not in (*times.columns, *chosen, sigma, *regressors)]
    groups = _groups(grid, numbers, spare, chosen, times, options)
    series = [c for c in groups if options.by or not names.is_slot_name(c.name)]
    rest = [c for c in spare if c not in series and c.name not in grid.labels]
    if doubt := shared_times(times, series, rest, numbers, not more_to_come):
        if not options.time and (groups or not options.by):  # else the pooling was asked for
            raise InputError(doubt)
        grid.warnings.append(doubt)
    skipped: dict[str, list[str]] = {}
    if not chosen:
        taken = {*grid.labels, *(column.name for column in groups)}
        chosen, skipped = roles.sensors([c for c in spare if c.name not in taken], numbers)
        if more_to_come:
            resting = skipped.pop("constant", [])  # so far
            chosen = [c for c in spare if c in chosen or c.name in resting]
    if not chosen:
        listed = few_names([column.name for column in grid.columns])
        raise InputError(f"no column holds numbers to smooth; the columns are {listed}")
    for column in chosen:
        if column in times.columns:
            raise InputError(f"--column: {column.name!r} is the time; choose another column")
        if column in regressors:
            raise InputError(f"{column.name!r} cannot be both a --column and one of --regressors")
    return chosen, groups, sigma, skipped


def _groups(
    grid: FileGrid,
    numbers: Numbers,
    spare: list[Column],
    chosen: list[Column],
    times: FileTimes,
    options: ReadOptions,
) -> list[Column]:
    if [fold(name) for name in options.by] == ["none"]:
        return []
    given = [grid.find(name, "--by") for name in options.by]
    labels = [column for column in spare if column.name in grid.labels]
    if labels and grid.labels_are_groups and not given:
        return identifying(labels)
    spare = [column for column in spare if column not in given]
    readings = chosen or roles.sensors([c for c in spare if c not in labels], numbers)[0]
    if not readings:
        return given
    finder = GroupFinder(spare, times.values, {c: numbers.read(c) for c in readings})
    found = finder.find(given)
    grid.warnings += dict.fromkeys(finder.doubts)
    if not found:
        return given
    named = " and ".join(repr(column.name) for column, _ in found)
    if given:
        grid.warnings.append(
            f"{found[0][1]} for each {named}, and such rows are pooled; add it to --by to part them"
        )
        return given
    grid.warnings.append(
        f"{found[0][1]} for each {named}, so each is smoothed by itself; "
        "choose another column with --by, or pool them with --by none"
    )
    return [respelt(column, times.values, grid.warnings) for column, _ in found]


def _timed_rows(grid: FileGrid, times: FileTimes, values: "pd.DataFrame") -> Mask:
    """Return the rows that have a time. Only one without any reading may lack it."""
    timed = times.values.notna().to_numpy()
    if (lost := ~timed & values.notna().any(axis=1).to_numpy()).any():
        raise times.columns[0].fault(
            lost, "is no time, yet the row has readings", "fill it in or drop the row"
        )
    if not timed.any():
        raise InputError("no row has a time; choose another column with --time")
    grid.skipped["empty"] += int(np.sum(~timed))
    return np.asarray(timed)


def note_sentinels(table: Table) -> None:
    """Find the values that may mark missing readings, and warn of them."""
    table.sentinels = {name: likely_sentinels(own.to_numpy()) for name, own in table.values.items()}
    table.warnings += sentinel_warning(table.sentinels)
    if table.regressors is not None:
        numeric = table.regressors.select_dtypes(float).items()
        table.warnings += sentinel_warning({k: likely_sentinels(x.to_numpy()) for k, x in numeric})


def sentinel_warning(found: dict[str, list[float]]) -> list[str]:
    marks = [f"{mark:.15g}" for mark in sorted({mark for own in found.values() for mark in own})]
    if not marks:
        return []
    columns = few_names([str(name) for name, own in found.items() if own])
    flags = " ".join(f"--missing {mark}" for mark in marks)
    return [f"{' and '.join(marks)} in {columns} may mark missing readings; if so, give {flags}"]


def summarise(table: Table, grid: FileGrid, times: FileTimes, skipped: dict[str, list[str]]) -> str:
    source = " + ".join(repr(column.name) for column in times.columns) or "the row number"
    parts = [
        ", ".join([f"{len(table.times)} rows", *grid.notes]),
        f"time from {source} {times.remark}".rstrip(),
        f"smoothing {few_names(list(table.values))}"
        + (f" by {few_names(list(table.groups))}" if table.groups.shape[1] else "")
        + (
            ""
            if table.regressors is None
            else f" with regressors {few_names(list(table.regressors))}"
        ),
    ]
    left_out = [f"{few_names(columns)} ({reason})" for reason, columns in skipped.items()]
    left_out += [f"{n} line{'s' * (n > 1)} {reason}" for reason, n in grid.skipped.items() if n > 0]
    return "; ".join([*parts, f"skipped {', '.join(left_out)}"] if left_out else parts)
