"""Reading decisions, from a file that people type and spreadsheets save, or from a data frame."""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plq.arrays import Array
from plq.data.libraries import collected, is_a
from plq.errors import InputError
from plq.observations import decisions as own
from plq.observations.decisions import Decision, Decisions, as_seconds
from plq.tables import sources, workbooks
from plq.tables.cells import Kind, fold, kind_of
from plq.tables.columns import Column, FileGrid, as_columns
from plq.tables.dates import clock_parts, date_parts, seconds_of_day, to_dates
from plq.tables.delimited import FileRow, split_rows
from plq.tables.formats import is_json
from plq.tables.grids import read_grid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions

_VERSION, _MARKER = 1, re.compile(r"\W*plq-decisions\W+(?:version\W+)?v?(\d+)")
_NAMES = "column", "start", "end", "action", "amount", "note"
_ACTIONS = *own.MARKS, own.OFFSET, own.DRIFT
_OPTIONS = ReadOptions()
_REST_OF_DAY = 86_400 - 1e-5
#: The page puts one apostrophe before text that would pass for a formula, a number or a comment.
_GUARD = re.compile(r"^'(?='*(?:[\s=+\-@#%/`]|[0-9][0-9 .,:/-]*$))")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?( ?[+-]\d\d:\d\d|Z)?)?")
#: The reader's remedies are flags, which concern the file of readings.
_REMEDIES = {
    r"give --date-order.*|correct it, or give its spelling.*": "write dates as 2024-05-31 14:30",
    r"give --decimal.*": "write it with one decimal more, or with no mark between thousands",
    r"(, or|;) give --.*": "",
}


def read_decisions(source: Any) -> Decisions:
    """Check a user's `decisions`."""
    if isinstance(source, Decisions):
        return source
    is_file = isinstance(source, str | os.PathLike)
    title = f"decisions file {os.fspath(source)}" if is_file else "decisions"
    unit = "line" if is_file else "row"
    try:
        rows, delimiter = _file_rows(Path(source)) if is_file else (_frame_rows(source), None)
        found = list(_decisions(_grid(rows, delimiter), f"{title}: {unit}"))
        return Decisions(tuple(row for row, _ in found), tuple(cells for _, cells in found))
    except InputError as error:
        reason = re.sub("^line", unit, str(error))
        for pattern, remedy in _REMEDIES.items():
            reason = re.sub(pattern, remedy, reason)
        raise InputError(f"{title}: {reason}") from None


def _file_rows(path: Path) -> tuple[list[FileRow], str | None]:
    """The names tell the header and the delimiter, since a few rows of words show no pattern."""
    data = sources.read_bytes(path)
    if workbooks.is_workbook(data):
        return max(workbooks.sheets(data, None).values(), key=len), None
    if data.startswith(b"PAR1") or is_json(text := sources.decode(data, None, [])):
        columns = read_grid(path, _OPTIONS).columns
        return _numbered({each.name: each.cells.to_pylist() for each in columns}, 1), None
    for delimiter in ",;\t|":
        if any(_is_header(line.replace('"', "").split(delimiter)) for line in text.splitlines()):
            break
    return list(split_rows(text, delimiter)), delimiter


def _frame_rows(frame: Any) -> list[FileRow]:
    frame = collected(frame)
    if not (is_a(frame, "pandas", "DataFrame") or is_a(frame, "polars", "DataFrame")):
        raise InputError(f"give a path or a data frame, not a {type(frame).__name__}")
    return _numbered({str(name): frame[name].to_list() for name in frame.columns}, 0)


def _numbered(columns: dict[str, list[Any]], first: int) -> list[FileRow]:
    def text(value: Any) -> str:
        if hasattr(value, "total_seconds") and not pd.isna(value):
            value = value.total_seconds()
        return "" if value is None or value is pd.NA or value != value else str(value)

    rows = enumerate(zip(*columns.values(), strict=True), first)
    return [FileRow(0, list(columns)), *(FileRow(i, list(map(text, row))) for i, row in rows)]


def _is_header(cells: Iterable[str]) -> bool:
    return {"start", "end", "action"} <= {fold(cell).lstrip("# ") for cell in cells}


def _grid(rows: list[FileRow], delimiter: str | None) -> FileGrid:
    """Return the columns of `_NAMES`. No row under the header is passed over as a footer."""
    top = next((i for i, row in enumerate(rows) if _is_header(row.cells)), None)
    for row in rows[:top]:
        if (marker := _MARKER.match(fold(" ".join(row.cells)))) and int(marker[1]) > _VERSION:
            raise InputError(
                f"it has version {marker[1]}, and this plq reads up to version {_VERSION}; "
                "upgrade plq"
            )
    if top is None:
        raise InputError(f"no header names its columns, which are {','.join(_NAMES)}")
    header = [fold(cell).lstrip("# ") for cell in rows[top].cells]
    if twice := [name for name in _NAMES if header.count(name) > 1]:
        raise InputError(f"two columns are named {twice[0]!r}")
    if "column" not in header and (odd := [name for name in header if name not in (*_NAMES, "")]):
        raise InputError(f"it has {odd[0]!r} but no 'column'; add that, and leave it empty for all")
    if odd := [name for name in header if name not in (*_NAMES, "")]:
        warnings.warn(
            f"the decisions' column {odd[0]!r} is ignored; to name a group of --by, write it in "
            "'column', as in 'ph [site=north]'",
            stacklevel=2,
        )
    body, records = [], []
    for row in rows[top + 1 :]:
        record = dict(zip(header, map(str.strip, row.cells), strict=False))
        is_comment = row.is_comment or "".join(row.cells[:1]).startswith("# ")
        if is_comment or _is_header(row.cells) or not any(map(str.strip, row.cells)):
            continue
        if delimiter == "," and "amount" in header:
            pair = ",".join(row.cells[header.index("amount") :][:2])
            if re.fullmatch(r"[+-]?\d+,\d+", pair):
                raise InputError(
                    f"line {row.line}: {pair!r} may be one amount; write it with a point"
                )
        body.append(row.line)
        records.append({n: _GUARD.sub("", x) if delimiter else x for n, x in record.items()})
    cells = [pa.array([each.get(n, "") for each in records], pa.large_string()) for n in _NAMES]
    return FileGrid(as_columns(list(_NAMES), cells, np.array(body, np.intp), _OPTIONS), delimiter)


def _decisions(grid: FileGrid, lead: str) -> Iterable[tuple[Decision, tuple[str, ...]]]:
    names, starts, ends, actions, amounts, notes = grid.columns
    if not len(names.lines):
        return
    words = np.array([fold(cell) for cell in actions.cells.to_pylist()])
    if (odd := ~np.isin(words, _ACTIONS)).any():
        raise actions.fault(odd, "is no action", f"write one of {', '.join(_ACTIONS)}")
    # The digits of a note say nothing of how amounts are written.
    numbers = Numbers(FileGrid([starts, ends, amounts], grid.delimiter), _OPTIONS)
    sizes, adds = numbers.read(amounts), ~np.isin(words, list(own.MARKS))
    if (odd := adds & np.isnan(sizes)).any():
        raise amounts.fault(odd, "is no amount", "an offset or a drift needs one")
    start, end, last, kinds, texts = _times(starts, ends, numbers)
    for column, given in (starts, start), (ends, end):
        if (odd := (words == own.DRIFT) & np.isinf(given)).any():
            raise column.fault(odd, "is no time", "a drift needs both its start and its end")
    if (odd := last < start).any():
        raise ends.fault(odd, "is before the start", "correct one of them")
    table = np.column_stack([np.where(adds, sizes, 0.0), start, end, last]).tolist()
    for i, name in enumerate(names.cells.to_pylist()):
        amount, first, final, latest = table[i]
        where, action = f"{lead} {names.lines[i]}", str(words[i])
        row = Decision(name or None, action, amount, first, final, latest, kinds[i], where, i)
        size = repr(amount) if adds[i] else ""
        yield row, (name, *texts[i :: len(table)], action, size, notes.cells[i].as_py())


def _times(
    starts: Column, ends: Column, numbers: Numbers
) -> tuple[Array, Array, Array, list[str], list[str]]:
    """Read both ends as one column, so that either may show whether the day comes first.

    Return the starts, ends and last moments, each row's kind, and all the cells spelled plainly.
    """
    for column in starts, ends:  # a spreadsheet's #REF! must not open a row, as R's NA does
        cells = np.array([bool(re.search(r"\w", each)) for each in column.cells.to_pylist()])
        if (odd := cells & ~column.present & ~np.isin(column.cells.to_pylist(), ["NA"])).any():
            raise column.fault(odd, "is no time", "correct it, or leave it empty for no limit")
    cells = pa.concat_arrays([starts.cells, ends.cells])
    both = Column("start or end", cells, np.tile(starts.lines, 2), starts.marks)
    texts, kinds, plain = cells.to_pylist(), np.full(len(cells), own.NUMBERS, object), None
    is_day = np.array([kind_of(x) is Kind.DATE and not re.search(r":|\d[tT]\d", x) for x in texts])
    if not both.present.any():
        times = np.full(len(texts), np.nan)
    elif both.kind is Kind.NUMBER:
        times = numbers.read(both)
    elif both.kind is Kind.CLOCK:
        times = np.where(both.present, seconds_of_day(clock_parts(both))[0], np.nan)
    else:
        parts = date_parts(both, _OPTIONS)
        east = parts.pop("zone", np.full(len(texts), np.nan))  # in minutes; a row may have none
        if (odd := np.abs(east) >= 24 * 60).any():
            raise both.fault(odd, "has no real offset from UTC", "correct it")
        utc = to_dates(parts, both).to_numpy() - np.nan_to_num(east).astype("m8[m]")
        times = np.where(both.present, as_seconds(utc), np.nan)
        kinds = np.where(np.isnan(east), own.DATES, own.ZONED)
        plain = [
            x
            if _ISO.fullmatch(x)
            else str(pd.Timestamp(at).date() if day and not z else pd.Timestamp(at)) + "Z" * z
            for x, at, day, z in zip(texts, utc, is_day, (kinds == own.ZONED).tolist(), strict=True)
        ]
    plain = np.where(np.isnan(times), "", plain or list(map(repr, times.tolist()))).tolist()
    first, second = np.split(np.where(np.isnan(times), own.PLACED, kinds), 2)
    if (odd := (first != second) & (first != own.PLACED) & (second != own.PLACED)).any():
        raise ends.fault(
            odd, "and its start differ in having a zone", "give one to both or neither"
        )
    kinds = np.where(first == own.PLACED, second, first)
    start, end = np.split(times, 2)
    start, end = np.where(np.isnan(start), -np.inf, start), np.where(np.isnan(end), np.inf, end)
    return start, end, end + _REST_OF_DAY * is_day[len(end) :], kinds.tolist(), plain
