"""From a file of any format to the one table in it that is to be read."""

from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plq.arrays import Indices
from plq.errors import InputError
from plq.tables import names, periods, sections, sizes, sources, workbooks
from plq.tables.bulk import plain_middle
from plq.tables.cells import Kind
from plq.tables.columns import FileGrid, as_columns, from_rows, title_of
from plq.tables.delimited import HEAD_ROWS, FileRow, find_delimiter, split_rows
from plq.tables.documents import read_document
from plq.tables.nearest import few_names
from plq.tables.table import ReadOptions

_WEIGHT_WITHOUT_TIME = 0.02  # a list of stations or codes may well be longer than the readings


def read_grid(source: Path | None, options: ReadOptions) -> FileGrid:
    """Read any of the formats, told apart by their content."""
    data, grid = sources.read_bytes(source), FileGrid()
    if data.startswith(b"PAR1") and b"\0" in data:
        header, cells, grid.zones, grid.index = workbooks.parquet_columns(data)
        return _filled(
            grid, options, header, cells, np.arange(1, len(cells[0]) + 1 if cells else 0)
        )
    rows: Iterable[FileRow]
    if workbooks.is_workbook(data):
        rows = _chosen_sheet(workbooks.sheets(data, options.sheet), options, grid)
        grid.epoch = (1904, 1, 1) if workbooks.counts_from_1904(data) else grid.epoch
        read = partial(from_rows, rows)
    else:
        sizes.check_text(data, options)
        text = sources.decode(data, options.encoding, grid.warnings)
        if not options.delimiter and (found := read_document(text, options.column, grid.warnings)):
            grid.labels, grid.labels_are_groups = found.labels, found.are_groups
            grid.notes.append(f"from {found.note}")
            return _filled(grid, options, found.header, found.cells, found.lines)
        grid.delimiter = find_delimiter(text, options)
        rows, read = (), partial(_from_text, text)
    main = deepcopy(grid)
    _filled(main, options, *read(options, main))
    if options.header_line is not None or names.has_all(
        options.column, [c.name for c in main.columns]
    ):
        return main
    line = sections.header_with(options.column, rows or split_rows(text, str(grid.delimiter)))
    if not line:
        return main
    _filled(grid, options, *read(replace(options, header_line=line), grid))
    grid.preamble = [
        row for row in grid.preamble if row.line >= line
    ]  # the rest is of other tables
    return grid


def _filled(
    grid: FileGrid, options: ReadOptions, header: list[str], cells: list[Any], lines: Indices
) -> FileGrid:
    if not len(lines):
        raise InputError("the file has no rows of data")
    if grid.titles:
        header, cells = [*header, "table"], [*cells, _table_labels(grid, lines)]
        grid.labels = names.distinct(header)[-1:]
    grid.columns = as_columns(header, cells, lines, options)
    return grid


def _chosen_sheet(
    sheets: dict[str, list[FileRow]], options: ReadOptions, grid: FileGrid
) -> list[FileRow]:
    """Return the sheet that has the columns asked for, and the most readings."""
    if len(sheets) == 1:
        return sheets.popitem()[1]
    ranks = {name: _rank(rows, options) for name, rows in sheets.items()}
    best = max(ranks, key=ranks.__getitem__)
    grid.notes.append(f"sheet {best!r} of {len(sheets)}")
    rivals = [
        name
        for name, (has_all, _, is_timed, _) in ranks.items()
        if has_all and is_timed and name != best
    ]
    if rivals:
        grid.warnings.append(
            f"sheet {best!r} was read; for the readings in {few_names(rivals)}, give --sheet"
        )
    return sheets[best]


def _rank(rows: list[FileRow], options: ReadOptions) -> tuple[bool, float, bool, int]:
    """Judge a sheet by its first rows. A fault in its cells must not make another the choice."""
    try:
        header, cells, lines = from_rows(islice(rows, 2 * HEAD_ROWS), options, FileGrid())
    except InputError:
        header, cells, lines = [], [], np.empty(0, np.intp)
    columns = as_columns(header, cells, lines, options)
    times = [
        c
        for c in columns
        if c.kind in (Kind.DATE, Kind.CLOCK)
        or (c.kind is Kind.NUMBER and names.is_time_name(c.name))
    ]
    counts = [
        c.present.sum()
        for c in columns
        if c.kind is Kind.NUMBER and c not in times and not names.is_label_name(c.name)
    ]
    is_timed = bool(counts and (times or periods.times_named(header)))
    size = max(counts, default=0) * max(1, len(rows) / (2 * HEAD_ROWS))
    has_all = names.has_all(options.column, header) or bool(
        sections.header_with(options.column, rows)
    )
    return has_all, size * (1 if is_timed else _WEIGHT_WITHOUT_TIME), is_timed, len(rows)


def _table_labels(grid: FileGrid, lines: Indices) -> Any:
    """Return the title, or else the number, of the table under whose header each row lies."""
    first = next(filter(None, map(title_of, reversed(grid.preamble))), "")
    titles = [first, *grid.titles.values()]
    if not all(titles) or len(set(titles)) < len(titles):
        titles = [f"table {number}" for number in range(1, len(titles) + 1)]
    return pa.array(titles, pa.large_string()).take(np.searchsorted(list(grid.titles), lines))


def _from_text(
    text: str, options: ReadOptions, grid: FileGrid
) -> tuple[list[str], list[Any], Indices]:
    delimiter = str(grid.delimiter)
    middle = None if options.header_line else plain_middle(text, delimiter)
    if middle is not None:
        trial = FileGrid(delimiter=delimiter)
        with suppress(InputError):  # a message needs the line numbers of the whole text
            header, cells, lines = from_rows(
                split_rows(middle.remainder, delimiter), options, trial
            )
            if len(header) == len(middle.columns) and not trial.warnings and not trial.titles:
                sources.check_size(
                    len(header) * len(middle.columns[0]), sources.MOST_CELLS, "cells"
                )
                grid.skipped, grid.has_header = trial.skipped, trial.has_header
                grid.preamble = trial.preamble
                return header, *middle.put_back(cells, lines)
    return from_rows(split_rows(text, delimiter), options, grid)
