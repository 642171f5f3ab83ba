"""Refusing a file that is past the limits, before reading it takes the time and the memory."""

import io
import re
import statistics
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plq.errors import InputError
from plq.tables import sources
from plq.tables.delimited import find_delimiter, split_rows
from plq.tables.table import ReadOptions

_CHUNK = 1 << 22
_HEAD_ROWS = 600  # any of these may be a title
_NO_ROW = np.frombuffer(b"\r\n#/%", np.uint8)  # how empty lines and comments begin
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!\s*</)')
# A sheet without one has at most 26 columns and a million rows.
_FAR_CELL = re.compile(rb' r="[A-Z](?:[A-Z]|\d{7})')
# Rows at a time: many where they only point into a dictionary, few where each is spelt out.
_CODED_ROWS, _SPELT_ROWS = 1 << 16, 1 << 8


def check_text(data: bytes, options: ReadOptions) -> None:
    """Refuse delimited text of too many cells, from its first rows' width and a count of lines."""
    lines = data.count(b"\n")
    if lines * sources.MOST_COLUMNS <= sources.MOST_CELLS:
        return
    head = data[:_CHUNK]
    if (
        lines * max(map(len, head.split(b"\n", 2 * _HEAD_ROWS)[:-1]), default=0)
        <= sources.MOST_CELLS
    ):
        return
    try:
        text = head.decode(options.encoding or sources.marked_encoding(head) or "utf-8", "replace")
        rows = islice(split_rows(text, find_delimiter(text, options)), 2 * _HEAD_ROWS)
        widths = [len(row.cells) for row in rows if row.cells and not row.is_comment]
        width = statistics.mode(widths[len(widths) // 2 :])
    except (InputError, LookupError, ValueError):  # the reader will say what is wrong
        return
    if lines * width > sources.MOST_CELLS:
        sources.check_size((_count_rows(data) - _HEAD_ROWS) * width, sources.MOST_CELLS, "cells")


def _count_rows(data: bytes) -> int:
    """Count the lines that are not empty, comments or within quotes."""
    codes, rows, is_quoted = np.frombuffer(data, np.uint8), 0, 0
    for start in range(0, len(codes), _CHUNK):
        chunk = codes[start : start + _CHUNK + 1]
        ends, quotes = (np.flatnonzero(chunk[:-1] == mark) for mark in b'\n"')
        ends = ends[(np.searchsorted(quotes, ends) + is_quoted) % 2 == 0]
        rows += int(np.sum(~np.isin(chunk[ends + 1], _NO_ROW)))
        is_quoted = (is_quoted + len(quotes)) % 2
    return rows


def check_sheet(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a sheet by the rectangle that its filled cells span, which is held in full.

    The extent that a sheet states is no guide: it counts cells that are only formatted.
    """
    if not any(map(_FAR_CELL.search, _whole_cells(archive, name))):
        return
    width = height = 0
    for chunk in _whole_cells(archive, name):
        if cells := _FILLED_CELL.findall(chunk):
            letters, rows = (set(part) for part in zip(*cells, strict=True))
            width, height = max(width, *map(_column_number, letters)), max(height, *map(int, rows))
            sources.check_size(width * height, sources.MOST_CELLS, "cells")


def _whole_cells(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a sheet's XML in pieces that end where a cell does."""
    with archive.open(name) as sheet:
        rest = b""
        while chunk := sheet.read(_CHUNK):
            whole, end, rest = (rest + chunk).rpartition(b"c>")
            if not end:
                whole, rest = rest, b""
            yield whole + end
        yield rest


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**i for i, code in enumerate(reversed(letters[:8])))


def check_parquet(data: bytes, about: Any) -> None:
    """Refuse a Parquet file by its metadata `about`, or by the length of its text."""
    sources.check_size(about.num_columns, sources.MOST_COLUMNS, "columns")
    sources.check_size(about.num_rows * about.num_columns, sources.MOST_CELLS, "cells")
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    size = sum(group.total_byte_size for group in groups)
    sources.check_size(size, 2 * sources.MOST_BYTES, "bytes once unpacked")
    cells = text = 0
    for j in range(about.num_columns):
        column, chunks = about.schema.column(j), [group.column(j) for group in groups]
        count = sum(chunk.num_values for chunk in chunks)  # more than the rows, in a list
        sources.check_size(cells := cells + count, sources.MOST_CELLS, "cells")
        for size in _text_sizes(data, about, column, chunks):
            sources.check_size(text := text + size, sources.MOST_BYTES, "bytes once unpacked")


def _text_sizes(data: bytes, about: Any, column: Any, chunks: list[Any]) -> Iterator[int]:
    """Yield a column's bytes of text, part by part. The metadata count repeated text only once."""
    import pyarrow.parquet

    encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
    is_delta = any(encoding.startswith("DELTA") for encoding in encodings)
    if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
        yield column.length * sum(chunk.num_values for chunk in chunks)
    elif column.physical_type != "BYTE_ARRAY":
        return
    elif not is_delta and not any("DICTIONARY" in encoding for encoding in encodings):
        yield sum(chunk.total_uncompressed_size - 4 * chunk.num_values for chunk in chunks)
    else:
        coded, rows = (None, _SPELT_ROWS) if is_delta else ([column.path], _CODED_ROWS)
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data), metadata=about, read_dictionary=coded)
        for i in range(about.num_row_groups):
            for batch in file.iter_batches(rows, [i], [column.path], use_threads=False):
                yield sum(map(_spelt_size, batch.columns))


def _spelt_size(cells: Any) -> int:
    if pa.types.is_dictionary(cells.type):
        return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
    if pa.types.is_struct(cells.type):
        return sum(map(_spelt_size, cells.flatten()))
    return _spelt_size(cells.values) if pa.types.is_nested(cells.type) else int(cells.nbytes)
