"""Rows of text from spreadsheets, and columns of text from Parquet files."""

import datetime
import io
import json
import re
import zipfile
import zlib
from typing import Any

import pandas as pd
import pyarrow as pa

from plq.errors import InputError
from plq.tables import sizes, sources
from plq.tables.cells import fold
from plq.tables.delimited import FileRow

# What the zip module raises for damaged offsets, names, flags and compressed data.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_FROM_1904 = re.compile(rb"""date1904=["'](?:1|true)|null-date [^>]*value=["']1904""")


def is_workbook(data: bytes) -> bool:
    """Say whether the bytes begin as a zip archive (xlsx, ods) or an older Excel file do."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def counts_from_1904(data: bytes) -> bool:
    """Say whether a workbook's serial dates count from 1904, as those of older Macs do."""
    if not data.startswith(b"PK"):
        return data.partition(b"\x22\x00\x02\x00")[2][:1] == b"\x01"  # the record of that name
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {"xl/workbook.xml", "content.xml"}.intersection(archive.namelist())
        heads = [archive.open(part).read(1 << 20) for part in parts]
    return any(map(_FROM_1904.search, heads))


def sheets(data: bytes, wanted: str | None) -> dict[str, list[FileRow]]:
    """Return the rows of the sheet asked for, or else of each."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
        if not names:
            listed = ", ".join(map(repr, book.sheet_names))
            raise InputError(f"--sheet: there is no sheet {wanted!r}; the sheets are {listed}")
        cells = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except InputError:
        raise
    except BaseException as error:
        # A panic in the reader's Rust code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (CalamineError, *_DAMAGE))):
            raise
        raise InputError(f"the file is no spreadsheet that can be read: {error}") from None
    return {name: _as_rows(cells.pop(name)) for name in names}


def _as_rows(cells: list[list[Any]]) -> list[FileRow]:
    """Past 24:00 a clock's cell comes as a day just after the epoch. Let its hours run on."""
    clocks: set[int] = set()
    for line, row in enumerate(cells):
        for j, cell in enumerate(row):
            if isinstance(cell, datetime.time):
                clocks.add(j)
            elif j in clocks and isinstance(cell, datetime.date) and cell.year in (1900, 1904):
                moment = pd.Timestamp(cell).round("ms")
                hours = 24 * (moment.day_of_year - (cell.year == 1904)) + moment.hour
                row[j] = f"{hours}:{moment:%M:%S.%f}"
        cells[line] = list(map(_as_text, row))
    return [FileRow(line, row) for line, row in enumerate(cells, 1)]


def _check_archive(data: bytes) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sources.check_size(
            sum(item.file_size for item in archive.infolist()),
            sources.MOST_BYTES,
            "bytes once unpacked",
        )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sizes.check_sheet(archive, name)


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # not 1.234 thousand
    if isinstance(value, datetime.datetime):  # days held as doubles are good to a millisecond
        value += datetime.timedelta(microseconds=500)
        return str(value.isoformat(timespec="milliseconds"))
    if isinstance(value, datetime.timedelta):
        return _as_text(value.total_seconds())
    return str(value)


def parquet_columns(data: bytes) -> tuple[list[str], list[Any], dict[str, str], list[str]]:
    """Return the names, the columns as text to be judged as others are, zones and the index."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
        sizes.check_parquet(data, file.metadata)
        table = file.read()
        table.validate(full=True)  # reading does not check that text is UTF-8
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or cut short: {error}") from None
    zones = {part.name: zone for part in table.schema if (zone := getattr(part.type, "tz", None))}
    table, index = _with_index(table)
    columns = map(_period_starts, table.schema, table.columns)
    return table.column_names, list(map(_column_as_text, columns)), zones, index


def _with_index(table: Any) -> tuple[Any, list[str]]:
    """Add a data frame's index if only its range was stored, and return the index's names."""
    try:
        (index,) = table.schema.pandas_metadata["index_columns"]
        if isinstance(index, str):
            return table, [index]
        values, name = range(index["start"], index["stop"], index["step"]), index["name"]
        if (
            len(values) == len(table)
            and (name or values.step != 1)
            and name not in table.column_names
        ):
            return table.append_column(str(name or "index"), pa.array(values)), [
                str(name or "index")
            ]
    except (ValueError, KeyError, TypeError, OverflowError):  # not by pandas, or of several levels
        pass
    return table, []


def _period_starts(part: Any, column: Any) -> Any:
    """Turn pandas' periods, which are stored as counts, into dates; leave any other column."""
    about = part.metadata or {}
    is_known = getattr(part.type, "extension_name", "") == "pandas.period"  # once pandas wrote one
    if not is_known and about.get(b"ARROW:extension:name") != b"pandas.period":
        return column
    try:
        step = (
            part.type.freq if is_known else json.loads(about[b"ARROW:extension:metadata"])["freq"]
        )
        counts = column.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
        starts = pd.PeriodIndex.from_ordinals(counts, freq=step).to_timestamp()
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise InputError(f"column {part.name!r} holds periods that are not read: {error}") from None
    return pa.chunked_array([pa.array(starts)])


def _column_as_text(column: Any) -> Any:
    try:
        if pa.types.is_duration(column.type):
            column = pa.chunked_array([column.to_pandas().dt.total_seconds()])
        elif getattr(column.type, "tz", None):  # older Arrow cannot spell every zone
            column = column.cast(pa.timestamp(column.type.unit, "UTC"))
        return column.cast(pa.large_string()).fill_null("").combine_chunks()
    except pa.ArrowException:  # lists, structs and bytes are no readings
        return pa.repeat(pa.scalar("", pa.large_string()), len(column))
