"""Write a table as CSV, TSV, Parquet or xlsx, with dates in ISO 8601 and text kept inert."""

import gzip
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plq.atomic import scratch_folder
from plq.errors import InputError

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx", ".nc")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384  # the header takes one more row
_CELLS_PER_BATCH = 500_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def table_format(path: Path, flag: str) -> str:
    """Return the ending that says how to write a file, or raise an error that names the flag."""
    for ending in _ENDINGS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(f"{flag}: {path.name} names no table format; use {', '.join(_ENDINGS)}")


def check_size(ending: str, rows: int, columns: int) -> None:
    """Raise if a format cannot hold a table of this shape."""
    if ending == ".xlsx" and (rows > _SHEET_ROWS or columns > _SHEET_COLUMNS):
        raise InputError(
            f"an xlsx sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns, but the "
            f"result has {rows:,} of {columns:,}; write .csv or .parquet"
        )


def write_table(frame: pd.DataFrame, file: IO[bytes], ending: str) -> None:
    """Write a frame of dates, numbers, truth values and text, in a format from `table_format`."""
    check_size(ending, *frame.shape)
    if ending == ".xlsx":
        _write_xlsx(frame, file)
    elif ending == ".parquet":
        frame.to_parquet(file, index=False)
    elif ending.endswith(".gz"):
        # With no name or time inside, equal tables give equal bytes.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
            write_text(frame, packed.write, _DELIMITERS[ending.removesuffix(".gz")])
    else:
        write_text(frame, file.write, _DELIMITERS[ending])


def write_text(
    frame: pd.DataFrame,
    write: Callable[[bytes], object],
    delimiter: str = ",",
    clean: Callable[[str], str] = str,
) -> None:
    """Pass delimited UTF-8 to `write`, some lines at a time. Users' text goes through `clean`.

    Arrow's own writer quotes every date and name, so only its number formatting is used.
    """

    def field(text: str) -> str:
        return as_field(clean(text), delimiter)

    write((delimiter.join(map(field, frame.columns)) + "\n").encode())
    columns = [_for_text(column, field) for _, column in frame.items()]
    rows = max(_CELLS_PER_BATCH // len(columns), 1)
    for start in range(0, len(frame), rows):
        cells = [column.slice(start, rows).cast(pa.string()) for column in columns]
        lines = pc.binary_join_element_wise(*cells, delimiter, null_handling="replace")
        batch = pa.ListArray.from_arrays([0, len(lines)], lines)
        write(pc.binary_join(batch, "\n")[0].as_buffer().to_pybytes() + b"\n")


def as_field(text: str, delimiter: str) -> str:
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text  # quotes alone do not stop a spreadsheet from running it
    if any(mark in text for mark in (delimiter, '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text


def _for_text(column: pd.Series, field: Callable[[str], str]) -> Any:
    """Return an Arrow array whose cast to strings gives the fields of a column."""
    kind = column.dtype.kind
    if kind == "M":
        return _iso_8601(column)
    if kind == "b":
        return pc.if_else(column.to_numpy(), "True", "False")
    if kind not in "iuf":
        return _spelled(column, field)
    numbers = column.to_numpy()
    if kind == "f" and (np.abs(numbers) < 2.0**53).all() and (numbers == np.rint(numbers)).all():
        numbers = numbers.astype(np.int64)  # or a count of milliseconds would get an exponent
    return pa.array(numbers, from_pandas=True)


def _spelled(values: Any, spell: Callable[[Any], str]) -> Any:
    """Spell each distinct value once."""
    codes, distinct = pd.factorize(values)
    words = pa.array([spell(value) for value in distinct], pa.string())
    return words.take(pa.array(codes, mask=codes < 0))


def _coarsest_unit(dates: Any) -> str:
    units, dates = ("D", "s", "ms", "us"), dates[~np.isnat(dates)]
    return next((u for u in units if (dates.astype(f"datetime64[{u}]") == dates).all()), "ns")


def _iso_8601(column: pd.Series) -> Any:
    """Spell dates to the precision that they need, with their offsets if they have a zone."""
    clock = column.dt.tz_localize(None).to_numpy()
    unit = _coarsest_unit(clock)
    if unit == "D" and column.dt.tz is None:
        return pa.array(clock.astype("datetime64[D]")).cast(pa.string())
    text = pa.array(clock.astype(f"datetime64[{unit.replace('D', 's')}]")).cast(pa.string())
    text = pc.binary_replace_slice(text, 10, 11, "T")
    if column.dt.tz is None:
        return text
    offsets = clock - column.dt.tz_convert(None).to_numpy()
    minutes = np.where(np.isnat(offsets), np.timedelta64(0, "m"), offsets) // np.timedelta64(1, "m")
    return pc.binary_join_element_wise(text, _spelled(minutes, _offset), "")


def _offset(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _write_xlsx(frame: pd.DataFrame, file: IO[bytes]) -> None:
    import xlsxwriter

    with scratch_folder() as folder:
        options = {"constant_memory": True, "tmpdir": str(folder), "use_zip64": True}
        book = xlsxwriter.Workbook(file, options)
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        columns = []
        for j, (name, column) in enumerate(frame.items()):
            cells, style = _for_sheet(column)
            width = 26 if column.dtype.kind == "M" else min(max(len(name) + 2, 12), 40)
            sheet.set_column(j, j, width, style and book.add_format({"num_format": style}))
            columns.append(cells)
        _write_row(sheet, 0, frame.columns)
        for i, row in enumerate(zip(*columns, strict=True), start=1):
            _write_row(sheet, i, row)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from error


def _for_sheet(column: pd.Series) -> tuple[Any, str | None]:
    """Return a column's cells and their number format. Dates that a sheet cannot hold are text."""
    if column.dtype.kind != "M":
        return column, None
    styles = {"D": "", "s": r"\Thh:mm:ss", "ms": r"\Thh:mm:ss.000"}
    if column.dt.tz is None and column.min() >= pd.Timestamp("1900-03-01"):
        dates = column.to_numpy()
        if (unit := _coarsest_unit(dates)) in styles:
            days = (dates.astype("M8[ms]") - np.datetime64("1899-12-30")) / np.timedelta64(1, "D")
            return days.tolist(), "yyyy-mm-dd" + styles[unit]
    return _iso_8601(column).to_pylist(), None


def _write_row(sheet: Any, row: int, cells: Any) -> None:
    """Write each cell as its own type: `sheet.write` would make formulas and links of text."""
    for column, cell in enumerate(cells):
        if isinstance(cell, str) and cell.startswith("<r>"):
            # XlsxWriter takes such a string for its own markup, unless it comes in pieces.
            sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
        elif isinstance(cell, str):
            sheet.write_string(row, column, cell)
        elif isinstance(cell, bool):
            sheet.write_boolean(row, column, cell)
        elif isinstance(cell, int | float) and abs(cell) < np.inf:
            sheet.write_number(row, column, cell)
