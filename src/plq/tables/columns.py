"""A file as named columns of text, without what surrounds its data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, tee
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plq.arrays import Indices, Mask
from plq.errors import InputError
from plq.tables import layout, names, periods, sections, sources
from plq.tables.cells import MISSING_MARKS, ZONE_NAME, Kind, fold, interval_ends, kind_of
from plq.tables.delimited import HEAD_ROWS, SPACES, FileRow, rows_before_data
from plq.tables.table import ReadOptions

_CELLS_AT_ONCE, _SAMPLE = 200_000, 200
_FOOTER_ROWS, _NAMING_ROWS, _MOST_OFFSETS = 6, 6, 4
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|min(?:imum)?|max(?:imum)?):?"
)


@dataclass(eq=False)
class Column:
    """One column's cells, and the lines that they came from."""

    name: str
    cells: Any  # Arrow strings
    lines: Indices
    marks: frozenset[str]

    @cached_property
    def text(self) -> Any:
        """The cells as they are parsed: trimmed, in lower case, and null where missing."""
        text = self.cells
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = _composed(pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-"))
        text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        return _starts(pc.if_else(pc.is_in(text, pa.array(self.marks, text.type)), None, text))

    @cached_property
    def present(self) -> Mask:
        return as_mask(self.text.is_valid())

    @cached_property
    def kind(self) -> Kind:
        rows = np.flatnonzero(self.present)
        return layout.main_kind(self.text.take(rows[:: len(rows) // _SAMPLE + 1]).to_pylist())

    def fault(self, rows: Mask, problem: str, remedy: str) -> InputError:
        """Return the error for the first of some rows."""
        row, count = int(rows.argmax()), int(rows.sum())
        cell = self.cells[row].as_py().strip()[:60]
        more = f" (and {count - 1} more)" if count > 1 else ""
        where = f"line {self.lines[row]}, column {self.name!r}"
        return InputError(f"{where}: {cell!r}{more} {problem}; {remedy.replace('{}', repr(cell))}")


def _composed(text: Any) -> Any:
    """Join accents to their letters, which older Arrow's NFKC leaves apart."""
    accented = pc.unique(text.filter(pc.invert(pc.string_is_ascii(text))))
    joined = pa.array(
        [unicodedata.normalize("NFC", cell) for cell in accented.to_pylist()], text.type
    )
    return pc.coalesce(pc.take(joined, pc.index_in(text, accented)), text)


def _starts(text: Any) -> Any:
    """Return the starts of intervals of time, and any other text as it is."""
    first = text[:_SAMPLE].drop_null()
    if not len(first) or not interval_ends(fold(first[0].as_py())):
        return text
    sample = [interval_ends(fold(cell)) for cell in pc.unique(first).to_pylist()]
    is_offset = re.search(rf"\d(?: [a-z]+)? ?-\d\d:\d\d{ZONE_NAME}$", first[0].as_py())
    if is_offset and len({ends[1] for ends in sample if ends}) <= _MOST_OFFSETS:
        return text  # 12:00-05:00 is a time and its zone
    encoded = text.dictionary_encode()
    starts = [(interval_ends(fold(cell)) or [cell])[0] for cell in encoded.dictionary.to_pylist()]
    return pa.array(starts, text.type).take(encoded.indices)


def as_mask(flags: Any) -> Mask:
    """Return Arrow's booleans as NumPy's, with False for null."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


@dataclass(eq=False)
class FileGrid:
    """The columns of a file, with notes on what was left out of them."""

    columns: list[Column] = field(default_factory=list)
    delimiter: str | None = None  # None if the file is not text
    has_header: bool = True
    zones: dict[str, str] = field(default_factory=dict)  # of columns, where the format names them
    index: list[str] = field(default_factory=list)  # the columns that a data frame was indexed by
    epoch: tuple[float, ...] = (1899, 12, 30)  # the day from which a sheet counts its dates
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    preamble: list[FileRow] = field(default_factory=list)  # the rows above the data
    titles: dict[int, str] = field(default_factory=dict)  # by the line of each repeated header
    labels: list[str] = field(default_factory=list)  # columns that describe a whole series
    labels_are_groups: bool = False  # the format says so, whatever the times

    def find(self, wanted: str, flag: str) -> Column:
        return self.columns[names.position_of(wanted, [c.name for c in self.columns], flag)]


def title_of(row: FileRow) -> str:
    filled = list(filter(None, map(str.strip, row.cells)))
    return filled[0] if len(filled) == 1 and kind_of(filled[0]) is Kind.TEXT else ""


def as_columns(
    header: list[str], cells: list[Any], lines: Indices, options: ReadOptions
) -> list[Column]:
    marks = MISSING_MARKS | {fold(sources.as_text(mark)) for mark in options.missing}
    named = zip(names.distinct(header), cells, strict=True)
    return [Column(name, column, lines, marks) for name, column in named]


def from_rows(
    rows: Iterable[FileRow], options: ReadOptions, grid: FileGrid
) -> tuple[list[str], list[Any], Indices]:
    rows, ahead = tee(rows)
    before = rows_before_data(ahead, options)
    del ahead  # or it would keep every row
    head = list(islice(rows, HEAD_ROWS + before))
    sources.check_size(
        max((len(r.cells) for r in head), default=0), sources.MOST_COLUMNS, "columns"
    )
    header_line = options.header_line
    header_line = periods.header_of_times(head) if header_line is None else header_line
    header, start, kinds = _locate(head, header_line, grid.warnings)
    grid.preamble = head[:start]
    above = sum(any(map(str.strip, row.cells)) for row in head[:start]) - (header is not None)
    grid.skipped["above the data"] = above
    grid.has_header = header is not None
    body = Body(header.cells if header else [""] * len(kinds), kinds, grid)
    own = sections.first_only(body.untitled(chain(head[start:], rows)), body.header, grid.warnings)
    return _as_asked(body.header, grid.preamble, options), *body.collect(own)


def _as_asked(header: list[str], above: list[FileRow], options: ReadOptions) -> list[str]:
    """Give a column the name from another row of the header, if a flag calls it by that."""
    rows = [row.cells for row in above[-_NAMING_ROWS:] if len(row.cells) >= len(header)]
    header, times = header.copy(), [name for each in options.time for name in each.split(",")]
    named = *options.column, *times, *options.by, options.sigma_column, *options.regressors
    for wanted in filter(None, named):
        for cells in (header, *rows):
            with suppress(InputError):
                position = names.position_of(wanted, [cell.strip() for cell in cells], "")
                if position < len(header):
                    header[position] = cells[position]
                    break
    return header


def _locate(
    head: list[FileRow], header_line: int | None, warnings: list[str]
) -> tuple[FileRow | None, int, list[Kind]]:
    """Return the row of names, the position of the first row of data, and the columns' kinds."""
    skip = sum(row.line <= (header_line or 0) for row in head)
    if head and skip == len(head):
        raise InputError(f"--header-line: no rows follow line {header_line}; give an earlier one")
    tables = sections.split(head[skip:])
    main = max(tables, key=lambda table: table.size) if header_line is None else tables[0]
    earlier = [t for t in tables if t.start < main.start and t.size > 1 and not t.is_settings]
    warnings += map(sections.skipped, earlier)
    kinds = layout.body_kinds(main.rows)
    settings = {row.line for row in layout.undated_settings(main.rows, kinds)}
    kept = [i for i, row in enumerate(main.rows) if row.line not in settings]
    start = skip + main.start + kept[layout.find_start([main.rows[i] for i in kept], kinds)]
    if header_line and skip and periods.times_named(head[skip - 1].cells):
        start = min(start, skip + main.first_values)  # each row is a series, and none is a title
    start = max([start, *(i + 1 for i, row in enumerate(head) if row.line in settings)])
    if header_line is None:
        above = [row for row in head[main.start : start] if row.line not in settings]
        header = layout.find_header(above, kinds, head[start:])
        return layout.declared_names(above, kinds, header), start, kinds
    if header_line <= 0:
        return None, start, kinds
    header = layout.find_header(head[skip - 1 : skip], kinds, head[start:])
    if header is None:
        raise InputError(
            f"--header-line: line {header_line} does not name the {len(kinds)} columns"
        )
    return header, start, kinds


class Body:
    """Turns the rows from the first of the data on into columns, and accounts for every other."""

    def __init__(self, header: list[str], kinds: list[Kind], grid: FileGrid) -> None:
        self.header, self._kinds, self._grid = header, kinds, grid
        self._short: list[int] = []

    def collect(self, rows: Iterable[FileRow]) -> tuple[list[Any], Indices]:
        width, kept = len(self.header), self._without_footer(self.data_rows(rows))
        chunks: list[list[Any]] = [[] for _ in range(width)]
        lines: list[int] = []
        while batch := list(islice(kept, _CELLS_AT_ONCE // width + 1)):
            lines += [row.line for row in batch]
            sources.check_size(len(lines) * width, sources.MOST_CELLS, "cells")
            cells = [row.cells if len(row.cells) == width else self.fitted(row) for row in batch]
            for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
                chunk.append(pa.array(column, pa.large_string()))
        if self._short:
            self._grid.warnings.append(
                f"{len(self._short)} rows, from line {self._short[0]}, lack some cells, "
                "which were read as missing"
            )
        columns = [pa.chunked_array(chunk, pa.large_string()).combine_chunks() for chunk in chunks]
        return columns, np.array(lines, dtype=np.intp)

    def untitled(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        """Note where the header comes again, and take out the title or settings over it."""
        keys = {row.cells[0] for row in self._grid.preamble if row.cells} - {"", self.header[0]}
        keys = {key for key in keys if kind_of(key) is Kind.TEXT}
        held: list[FileRow] = []
        for row in rows:
            cells = row.cells
            if len(cells) - cells.count("") <= (len(self.header) > 1) or cells[0] in keys:
                held.append(row)
                continue
            if cells and cells[0] == self.header[0] and list(map(str.strip, cells)) == self.header:
                titles = list(filter(None, map(title_of, held)))
                self._grid.titles[row.line] = titles[-1] if titles else ""
                kept = [r for r in held if not (title_of(r) or keys.intersection(r.cells[:1]))]
                self._grid.skipped["over a repeated header"] += len(held) - len(kept)
                held = kept
            if held:
                yield from held
                held = []
            yield row
        yield from held

    def data_rows(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        skipped, first_name = self._grid.skipped, self.header[0]
        above = [row.cells for row in self._grid.preamble[-_NAMING_ROWS:] if not row.is_comment]
        above = [own for own in above if own and not kind_of(own[0]).is_value]  # such as units
        for row in rows:
            cells = row.cells
            if row.is_comment and not self._is_label_with_hash(row):
                skipped["of comment"] += 1
            elif not (cells and (cells[0].strip() or any(map(str.strip, cells)))):
                skipped["empty"] += 1
            elif cells in above or (
                cells[0] == first_name and [cell.strip() for cell in cells] == self.header
            ):
                skipped["repeating the header"] += 1
            else:
                yield row

    def _is_label_with_hash(self, row: FileRow) -> bool:
        """Say whether a row only looks like a comment, as when its first cell is "#3"."""
        is_full = len(row.cells) == len(self.header) and self._grid.delimiter != SPACES
        is_labelled = self._kinds[0] is Kind.TEXT
        return is_full and is_labelled and any(kind_of(cell).is_value for cell in row.cells[1:])

    def _without_footer(self, rows: Iterator[FileRow]) -> Iterator[FileRow]:
        tail = list(islice(rows, _FOOTER_ROWS))
        for row in rows:
            tail.append(row)
            yield tail.pop(0)
        footer = []
        while len(tail) > 1 and self._is_footer(tail[-1]):
            footer.append(tail.pop())
        if footer:
            self._grid.skipped["below the data"] = len(footer)
            text = " ".join(footer[-1].cells).strip()[:40]
            self._grid.warnings.append(
                f"line {footer[-1].line} ({text!r}) is no reading, and was skipped"
            )
        yield from tail

    def _is_footer(self, row: FileRow) -> bool:
        own = [kind_of(cell) for cell in row.cells]
        if any(_SUMMARY.fullmatch(fold(cell)) for cell in row.cells[:2]):
            return Kind.DATE not in own
        has_text = any(
            o is Kind.TEXT and kind.is_value for o, kind in zip(own, self._kinds, strict=False)
        )
        is_cut = len(own) < len(self._kinds) and Kind.DATE not in own
        return has_text and len(self._kinds) > 1 and (is_cut or not any(o.is_value for o in own))

    def fitted(self, row: FileRow) -> list[str]:
        """Pad a short row, and trim a long one if nothing is lost."""
        width, cells = len(self.header), row.cells
        is_spaced = self._grid.delimiter == SPACES
        if any(map(str.strip, cells[width:])) or is_spaced:
            remedy = (
                "mark a missing cell with NaN"
                if is_spaced
                else "quote a cell that holds a separator"
            )
            raise InputError(
                f"line {row.line} has {len(cells)} cells where the table has {width}; {remedy}, "
                "or give --delimiter"
            )
        if len(cells) < len(self._kinds) and any(self.header[len(cells) :]):
            self._short.append(row.line)
        return cells[:width] + [""] * (width - len(cells))
