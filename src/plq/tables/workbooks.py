"""Rows of text from spreadsheets, and columns of text from Parquet files."""

import datetime
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from plq.errors import InputError
from plq.tables import sizes, sources
from plq.tables.cells import fold
from plq.tables.delimited import FileRow

# What the zip module raises for damaged offsets, names, flags and compressed data.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def is_workbook(data: bytes) -> bool:
    """Say whether the bytes begin as a zip archive (xlsx, ods) or an older Excel file do."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_rows(data: bytes, wanted: str | None) -> tuple[Iterator[FileRow], str]:
    """Return the rows of the sheet asked for, or of the longest, and words on which that was."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
        if not names:
            listed = ", ".join(map(repr, book.sheet_names))
            raise InputError(f"--sheet: there is no sheet {wanted!r}; the sheets are {listed}")
        sheet = max(map(book.get_sheet_by_name, names), key=lambda sheet: sheet.height)
        cells = sheet.to_python(skip_empty_area=False)
    except InputError:
        raise
    except BaseException as error:
        # A panic in the reader's Rust code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (CalamineError, *_DAMAGE))):
            raise
        raise InputError(f"the file is no spreadsheet that can be read: {error}") from None
    rows = (FileRow(line, list(map(_as_text, row))) for line, row in enumerate(cells, 1))
    several = len(book.sheet_names) > 1
    return rows, f"sheet {sheet.name!r} of {len(book.sheet_names)}" if several else ""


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


def parquet_columns(data: bytes) -> tuple[list[str], list[Any], dict[str, str]]:
    """Return the names, the columns as text, to be judged as any others are, and their zones."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        sizes.check_parquet(data, file.metadata)
        table = file.read()
        table.validate(full=True)  # reading does not check that text is UTF-8
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or cut short: {error}") from None
    zones = {part.name: zone for part in table.schema if (zone := getattr(part.type, "tz", None))}
    columns = map(_period_starts, table.schema, table.columns)
    return table.column_names, list(map(_column_as_text, columns)), zones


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
        return column.cast(pa.large_string()).fill_null("").combine_chunks()
    except pa.ArrowException:  # lists, structs and bytes are no readings
        return pa.repeat(pa.scalar("", pa.large_string()), len(column))
