"""Reading delimited text as it arrives. Its first rows settle the layout for all the others."""

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from plq.errors import InputError
from plq.tables import reading, sources
from plq.tables.cells import Kind
from plq.tables.columns import Body, Column, Grid, as_columns, from_rows
from plq.tables.delimited import find_delimiter, split_rows
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions, Table
from plq.tables.times import TimeFinder, Times

_CHUNK, _LONGEST_LINE, _MOST_PREAMBLE = 1 << 14, 1 << 20, 600
_DAY = 86_400


class Line(NamedTuple):
    """A line of text, and its number from 1."""

    number: int
    text: str


def arriving_lines(stream: Any, encoding: str | None) -> Iterator[list[Line]]:
    """Yield the whole lines of a binary stream, as many at a time as have come."""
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
        *whole, rest = (text if chunk or not text else text + "\n").split("\n")
        sources.check_size(len(rest), _LONGEST_LINE, "characters in one line")
        yield [Line(count + i, line) for i, line in enumerate(whole, 1)]
        if not chunk:
            return
        chunk, count = stream.read1(_CHUNK), count + len(whole)


def live_tables(
    batches: Iterator[list[Line]], options: ReadOptions, head: int, reject: Callable[[str], None]
) -> Iterator[Table]:
    """Yield a table of the first `head` rows, and then one for each batch of lines.

    Later lines that cannot be read are left out, and `reject` is told why.
    """
    lines: list[Line] = []
    grid, enough = None, head
    for batch in batches:
        lines += batch
        while grid is None and len(lines) >= enough:
            grid, lacking = _full_head(lines[:enough], options, head)
            enough += lacking
        if grid is not None:
            break
    reader = _Reader(grid or _head_grid(lines, options), options)
    yield reader.first
    for batch in chain([lines[enough:]], batches):
        yield from reader.tables(batch, reject)


def _full_head(lines: list[Line], options: ReadOptions, rows: int) -> tuple[Grid | None, int]:
    """Return the lines as a grid if they hold enough rows, or else how many more to wait for."""
    try:
        grid = _head_grid(lines, options)
    except InputError:  # they may all be titles
        if len(lines) > rows + _MOST_PREAMBLE:
            raise
        return None, 1
    lacking = rows - len(grid.columns[0].lines)
    return (None, lacking) if lacking > 0 else (grid, 0)


def _head_grid(lines: list[Line], options: ReadOptions) -> Grid:
    text = "".join(line.text + "\n" for line in lines)
    grid = Grid(delimiter=find_delimiter(text, options))
    header, cells, numbers = from_rows(split_rows(text, str(grid.delimiter)), options, grid)
    grid.columns = as_columns(header, cells, numbers, options)
    return grid


class _Reader:
    """Reads new rows together with the first ones, which show how dates and numbers are spelled."""

    def __init__(self, head: Grid, options: ReadOptions) -> None:
        self._head, self._count = head, 0
        self._clock: float | None = None
        numbers = Numbers(head, options)
        times = TimeFinder(head, numbers, options).find()
        self._is_clock = [column.kind for column in times.columns] == [Kind.CLOCK]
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

    def tables(self, lines: list[Line], reject: Callable[[str], None]) -> Iterator[Table]:
        if not lines:
            return
        try:
            table = self._table(self._after_head(lines), len(self._head.columns[0].lines))
        except InputError as error:
            if len(lines) == 1:
                reject(str(error))
                return
            yield from self.tables(lines[: len(lines) // 2], reject)
            yield from self.tables(lines[len(lines) // 2 :], reject)
        else:
            yield table

    def _after_head(self, lines: list[Line]) -> Grid:
        head, grid = self._head.columns, Grid(delimiter=self._head.delimiter)
        body = Body([column.name for column in head], [column.kind for column in head], grid)
        # One at a time, so that a stray quote costs only its own line.
        split = (
            row._replace(line=line.number)
            for line in lines
            for row in split_rows(line.text, str(grid.delimiter))
        )
        rows = [row._replace(cells=body.fitted(row)) for row in body.data_rows(split)]
        numbers = np.append(head[0].lines, [row.line for row in rows]).astype(np.intp)
        for j, column in enumerate(head):
            new = pa.array([row.cells[j] for row in rows], column.cells.type)
            cells = pa.concat_arrays([column.cells, new])
            grid.columns.append(Column(column.name, cells, numbers, column.marks))
        return grid

    def _table(self, grid: Grid, start: int) -> Table:
        options, numbers = self._options, Numbers(grid, self._options)
        times = TimeFinder(grid, numbers, options).find()
        columns = {c.name: c for c in grid.columns}
        readings, groups = ([columns[name] for name in own] for own in (options.column, options.by))
        sigma = columns[options.sigma_column] if options.sigma_column else None
        table = reading.as_table(grid, numbers, times, readings, groups, sigma, start)
        warnings = [] if start else grid.warnings
        return replace(table, times=self._running(table.times, times), warnings=warnings)

    def _running(self, values: "pd.Series", times: Times) -> "pd.Series":
        """Carry row numbers, and clock times that pass midnight, on from the last table."""
        if not times.columns:
            values = pd.Series(self._count + np.arange(len(values)), name=values.name)
        elif self._is_clock and len(values):
            if self._clock is not None:
                values = values + _DAY * round((self._clock - values.iloc[0]) / _DAY)
            self._clock = values.iloc[-1]
        self._count += len(values)
        return values
