"""Reading delimited text as it arrives. Its first rows settle the layout for all the others."""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from plq.errors import InputError
from plq.tables import reading, sources
from plq.tables.columns import Column, FileGrid, as_columns, from_rows
from plq.tables.delimited import FileRow, find_delimiter, split_rows
from plq.tables.headers import Arrangement, first_rotation
from plq.tables.spelling import Spelling, SpeltNumbers
from plq.tables.table import ReadOptions, Table
from plq.tables.times import FileTimes, TimeFinder

_CHUNK, _LONGEST_LINE, _MOST_PREAMBLE = 1 << 14, 1 << 20, 600
_DAY, _YEAR, _LEAP_DAY = 86_400, 365, 60
_SAMPLE_ROWS = 8  # enough to show what a column holds, few enough to save with every row
_ZONE = re.compile(r"\d ?([A-Za-z]{3,5}|[+-]\d\d:?\d\d)\s*$")


class Line(NamedTuple):
    """A line of text, and its number from 1."""

    number: int
    text: str


def arriving_lines(
    stream: Any, encoding: str | None, unfinished: Callable[[Line], None] | None = None
) -> Iterator[list[Line]]:
    """Yield the whole lines of a binary stream, as many at a time as have come.

    A last line without a line break goes to `unfinished` if that is given, or else is whole.
    """
    chunk, rest, count = stream.read1(_CHUNK), "", 0
    encoding = encoding or sources.marked_encoding(chunk) or "utf-8"
    try:
        bytes_to_text = codecs.getincrementaldecoder(encoding)("plq.cp1252")
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is unknown; try utf-8 or cp1252") from None
    if chunk.startswith((*sources.UNPACKERS, b"PAR1", b"PK\x03")):
        raise InputError("--follow reads plain text; unpack the file or export it as CSV")
    decoder = io.IncrementalNewlineDecoder(bytes_to_text, translate=True)
    while True:
        text = rest + decoder.decode(chunk, final=not chunk).replace("\0", "").replace("\ufeff", "")
        *whole, rest = (text if chunk or unfinished or not text else text + "\n").split("\n")
        sources.check_size(len(rest), _LONGEST_LINE, "characters in one line")
        yield [Line(count + i, line) for i, line in enumerate(whole, 1)]
        if not chunk:
            if unfinished and rest.strip():
                unfinished(Line(count + len(whole) + 1, rest))
            return
        chunk, count = stream.read1(_CHUNK), count + len(whole)


def live_tables(
    batches: Iterator[list[Line]],
    options: ReadOptions,
    head: int,
    reject: Callable[[str], None],
    spelling: Spelling,
) -> tuple[Table, Iterator[list[Table]]]:
    """Return a table that shows the layout, found from `head` rows, and the tables of each batch.

    Later lines that cannot be read are left out, and `reject` is told why. `spelling` holds what
    earlier runs have learnt, and is kept up to date.
    """
    lines: list[Line] = []
    grid, enough = None, head
    for batch in batches:
        lines += batch
        if cut := first_rotation([line.text for line in lines[: enough + _MOST_PREAMBLE]]):
            with suppress(InputError):  # they may all be titles
                before = _head_grid(lines[:cut], options)
                if len(before.columns[0].lines) < head:
                    grid, enough = before, cut
        while grid is None and len(lines) >= enough:
            grid, lacking = _full_head(lines[:enough], options, head)
            enough += lacking
        if grid is not None:
            break
    grid = grid or _head_grid(lines, options)
    reader, first = _first_tables(grid, options, reject, spelling)
    opening = chain(first, reader.tables(lines[enough:]))
    return reader.first, map(list, chain([opening], map(reader.tables, batches)))


def _first_tables(
    head: FileGrid, options: ReadOptions, reject: Callable[[str], None], spelling: Spelling
) -> tuple["_Reader", Iterable[Table]]:
    """Read the first rows as later ones of the run before, unless the input is of another kind."""
    names, sample = [c.name for c in head.columns], {name: own for name, *own in spelling.sample}
    if spelling.delimiter != head.delimiter:
        spelling.marks, sample = [], {}
    if not options.time and spelling.time and set(spelling.time) <= {*names, "none"}:
        options = replace(options, time=tuple(spelling.time))
    spelling.delimiter = head.delimiter
    cells = zip(*(column.cells.to_pylist() for column in head.columns), strict=True)
    rows = [
        FileRow(line, list(own)) for line, own in zip(head.columns[0].lines, cells, strict=True)
    ]
    if sample:
        count = len(spelling.sample[0]) - 1
        earlier = [pa.array(sample.get(name, [""] * count), pa.large_string()) for name in names]
        grid = replace(head, columns=as_columns(names, earlier, np.zeros(count, np.intp), options))
        is_fed_again = [own[0].as_py() for own in earlier] == rows[0].cells
        clock = None if is_fed_again else spelling.clock
        with suppress(InputError):  # the flags or the columns have changed
            reader = _Reader(grid, options, reject, spelling)
            reader.resume(clock)
            return reader, reader.tables_of(rows)
    reader = _Reader(head, options, reject, spelling)
    # Whether times have a zone depends on whether their zones differ, so each one is kept.
    timed = [j for j, name in enumerate(names) if name in spelling.time]
    zones = {tuple(tuple(_ZONE.findall(row.cells[j] or "")) for j in timed): row for row in rows}
    kept = rows[:_SAMPLE_ROWS] + [rows[i] for i in reader.leap_rows if i >= _SAMPLE_ROWS]
    kept += list(zones.values())[:_SAMPLE_ROWS] if len(zones) > 1 else []
    spelling.sample = [[name, *(row.cells[j] for row in kept)] for j, name in enumerate(names)]
    return reader, [reader.first]


def _full_head(lines: list[Line], options: ReadOptions, rows: int) -> tuple[FileGrid | None, int]:
    """Return the lines as a grid if they hold enough rows, or else how many more to wait for."""
    try:
        grid = _head_grid(lines, options)
    except InputError:  # they may all be titles
        if len(lines) > rows + _MOST_PREAMBLE:
            raise
        return None, 1
    lacking = rows - len(grid.columns[0].lines)
    return (None, lacking) if lacking > 0 else (grid, 0)


def _head_grid(lines: list[Line], options: ReadOptions) -> FileGrid:
    text = "".join(line.text + "\n" for line in lines)
    grid = FileGrid(delimiter=find_delimiter(text, options))
    header, cells, numbers = from_rows(split_rows(text, str(grid.delimiter)), options, grid)
    grid.columns = as_columns(header, cells, numbers, options)
    return grid


class _Reader:
    """Reads new rows together with the first ones, which show how dates and numbers are spelled."""

    def __init__(
        self,
        head: FileGrid,
        options: ReadOptions,
        reject: Callable[[str], None],
        spelling: Spelling,
    ) -> None:
        self._head, self._count, self._reject, self._spelling = head, 0, reject, spelling
        self._clock: float | None = None
        options = spelling.filling(options)
        numbers = SpeltNumbers(head, options, spelling)
        times = TimeFinder(head, numbers, options).find()
        self._start, self._has_changed_zone = times.values.dropna().iloc[:1], False
        self._is_clock = times.remark == "in seconds from midnight"
        #: With no year, a row on 29 February decides the number of each later day.
        self.leap_rows: list[int] = []
        chosen, groups, sigma, skipped = reading.assign_roles(
            head, numbers, times, options, more_to_come=True
        )
        # Every role is named, so that later rows cannot change it.
        time, column, by = (tuple(c.name for c in each) for each in (times.columns, chosen, groups))
        named = replace(options, time=time or ("none",), column=column, by=by)
        self._options = replace(named, sigma_column=sigma.name if sigma else None)
        self.first = self._table(head, 0)
        self.first.summary = reading.summarise(self.first, head, times, skipped).partition("; ")[2]
        reading.note_sentinels(self.first)
        spelling.time = list(self._options.time)
        needed = [*time, *column, *by, *filter(None, [self._options.sigma_column])]
        needed += [each.name for each in reading.regressors_in(head, options)]
        self._arrangement = Arrangement(head, needed, reject)

    def resume(self, clock: float | None) -> None:
        """Take the first rows as those of an earlier run, which ended at this time of day.

        For days with no year, `clock` is the number that the first one had.
        """
        self._count, self._clock = 0, clock
        self.first.warnings, self.first.sentinels = [], {}

    def tables(self, lines: list[Line]) -> Iterator[Table]:
        rows = []
        for line in lines:  # one at a time, so that a stray quote costs only its own line
            try:
                split = list(split_rows(line.text, str(self._head.delimiter)))
            except InputError:
                self._reject(f"line {line.number} cannot be split into cells; the row was skipped")
            else:
                rows += self._arrangement.rows(row._replace(line=line.number) for row in split)
        yield from self.tables_of(rows)

    def tables_of(self, rows: list[FileRow]) -> Iterator[Table]:
        if not rows:
            return
        start, had_leap_day = len(self._head.columns[0].lines), bool(self.leap_rows)
        try:
            table = self._table(self._after_head(rows), start)
        except InputError as error:
            if len(rows) == 1:
                self._reject(f"{error}; the row was skipped")
                return
            yield from self.tables_of(rows[: len(rows) // 2])
            yield from self.tables_of(rows[len(rows) // 2 :])
        else:
            if self.leap_rows and not had_leap_day:
                self._head = self._after_head([row := rows[self.leap_rows[0] - start]])
                cells = dict(zip((c.name for c in self._head.columns), row.cells, strict=False))
                for own in self._spelling.sample:
                    own.append(cells.get(own[0], ""))
            yield table

    def _after_head(self, rows: list[FileRow]) -> FileGrid:
        head, grid = self._head.columns, FileGrid(delimiter=self._head.delimiter)
        numbers = np.append(head[0].lines, [row.line for row in rows]).astype(np.intp)
        for j, column in enumerate(head):
            new = pa.array([row.cells[j] for row in rows], column.cells.type)
            cells = pa.concat_arrays([column.cells, new])
            grid.columns.append(Column(column.name, cells, numbers, column.marks))
        return grid

    def _table(self, grid: FileGrid, start: int) -> Table:
        options = self._spelling.filling(self._options)
        numbers = SpeltNumbers(grid, options, self._spelling)
        times = TimeFinder(grid, numbers, options).find()
        columns = {c.name: c for c in grid.columns}
        readings, groups = ([columns[name] for name in own] for own in (options.column, options.by))
        sigma = columns[options.sigma_column] if options.sigma_column else None
        regressors = reading.regressors_in(grid, options)
        table = reading.as_table(grid, numbers, times, readings, groups, sigma, regressors, start)
        warnings = [] if start else list(grid.warnings)
        numbers.learn_marks()
        self._spelling.learn_order(grid, numbers, options, times)
        if getattr(times.values.dtype, "tz", None) and not getattr(self._start.dtype, "tz", None):
            # One name of a zone gave plain dates. With a second, they go on by the first's clock.
            offset = self._start.iloc[0] - times.values.dropna().iloc[0].tz_convert(None)
            table = replace(table, times=table.times.dt.tz_convert(None) + offset)
            if not self._has_changed_zone:
                warnings.append("the zone has changed; times are written in that of the first row")
            self._has_changed_zone = True
        return replace(table, times=self._running(table.times, times), warnings=warnings)

    def _running(self, values: "pd.Series", times: FileTimes) -> "pd.Series":
        """Carry row numbers, and clock times that pass midnight, on from the last table."""
        if not times.columns:
            values = pd.Series(self._count + np.arange(len(values)), name=values.name)
        elif self._is_clock and len(values):
            if self._clock is not None:
                values = values + _DAY * round((self._clock - values.iloc[0]) / _DAY)
            values = values + _DAY * (values.iloc[0] < 0)  # nothing comes before the first day
            self._clock = self._spelling.clock = float(values.iloc[-1])
        elif times.remark == "in days" and len(known := times.values.dropna()):
            self._clock = self._spelling.clock = self._clock or float(known.iloc[0])
            moved = round(self._clock - known.iloc[0])  # by a leap day that has come since
            values, days = values + moved, (times.values + moved) // 1 % _YEAR
            self.leap_rows = self.leap_rows or np.flatnonzero(days == _LEAP_DAY)[:1].tolist()
        self._count += len(values)
        return values
