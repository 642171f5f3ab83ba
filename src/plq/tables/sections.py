"""Where one table of a file ends and another, with other columns, begins."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from plq.tables.cells import Kind, kind_of
from plq.tables.delimited import HEAD_ROWS, FileRow
from plq.tables.names import has_all, is_time_name

_PLAIN_NUMBER = re.compile(r"-?\d+[.,]?\d*")  # spares most rows the slower patterns
_WEIGHT_OF_SETTINGS = 0.1  # lines of keys and values may well outnumber a short table's rows


def numbered(
    rows: Iterable[FileRow], header: list[str] | None = None
) -> Iterator[tuple[int, FileRow]]:
    """Yield each row with the number of its table. Titles and names go with the rows below them."""
    number, last, known = 0, None, {_filled(header or [])}
    gap: list[FileRow] = []
    for row in rows:
        if not _has_values(row):
            gap.append(row)
            continue
        if gap:
            headings = {_filled(each.cells) for each in gap if _may_name(each, row)}
            if last and headings and not headings & known and _is_new(headings, last, row):
                number += 1
            known |= headings
            yield from ((number, each) for each in gap)
            gap = []
        last = row
        yield number, row
    yield from ((number, each) for each in gap)


def _has_values(row: FileRow) -> bool:
    cells = row.cells
    if row.is_comment or not cells:
        return False
    return any(map(_PLAIN_NUMBER.fullmatch, cells)) or any(kind_of(cell).is_value for cell in cells)


def _filled(cells: list[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, cells)))


def _may_name(row: FileRow, below: FileRow) -> bool:
    texts = sum(kind_of(cell) is Kind.TEXT for cell in row.cells)
    has_room = len(row.cells) <= len(below.cells) if row.text else True  # prose has many words
    return not row.is_comment and has_room and texts >= max(2, len(_filled(below.cells)) - 1)


def _is_new(headings: set[tuple[str, ...]], above: FileRow, below: FileRow) -> bool:
    """Tell names from a remark among the rows: they name a time, or the rows change their form."""
    pairs = zip(map(kind_of, above.cells), map(kind_of, below.cells), strict=False)
    return (
        len(above.cells) != len(below.cells)
        or (kind_of(above.cells[0]) is Kind.TEXT and not below.cells[0])  # keys are never empty
        or any(old is not new and Kind.MISSING not in (old, new) for old, new in pairs)
        or any(is_time_name(name) for heading in headings for name in heading)
    )


@dataclass
class Section:
    """The rows of one table, from position `start` among the file's."""

    start: int
    rows: list[FileRow] = field(default_factory=list)

    @property
    def is_settings(self) -> bool:
        """Whether the rows begin with words, most of them different, as keys are."""
        keys = [row.cells[0] for row in self.rows if _has_values(row)]
        return 2 * len(set(keys)) > len(keys) and all(kind_of(key) is Kind.TEXT for key in keys)

    @property
    def size(self) -> float:
        widths = Counter(len(row.cells) for row in self.rows if _has_values(row))
        return max(widths.values(), default=0) * (_WEIGHT_OF_SETTINGS if self.is_settings else 1)

    @property
    def first_values(self) -> int:
        """The position of the first row that holds a number or a date."""
        return next(i for i, row in enumerate(self.rows) if _has_values(row))

    @property
    def header_line(self) -> int | None:
        first = self.rows[self.first_values]
        named = (row.line for row in self.rows if row.line < first.line and _may_name(row, first))
        return next(named, None)


def split(head: list[FileRow]) -> list[Section]:
    """Return the tables among a file's first rows. There is at least one."""
    sections = [Section(0)]
    for position, (number, row) in enumerate(numbered(head)):
        if number == len(sections):
            sections.append(Section(position))
        sections[-1].rows.append(row)
    return sections


def header_with(wanted: Sequence[str], rows: Iterable[FileRow]) -> int | None:
    """Return the header's line of the first table that has these columns."""
    for _, group in groupby(numbered(rows), key=lambda pair: pair[0]):
        table = Section(0, [row for _, row in islice(group, HEAD_ROWS)])
        above = table.rows[: table.first_values] if table.size else []
        if any(
            has_all(wanted, row.cells) for row in above if _may_name(row, table.rows[len(above)])
        ):
            return table.header_line
    return None


def first_only(
    rows: Iterable[FileRow], header: list[str], warnings: list[str]
) -> Iterator[FileRow]:
    """Yield the rows up to the next table, and warn of that."""
    rest = Section(0)
    for number, row in numbered(rows, header):
        if number:
            rest.rows.append(row)
            if _has_values(row):
                warnings.append(skipped(rest))
                return
        else:
            yield row


def skipped(section: Section) -> str:
    line = section.header_line
    if line is None:
        return f"the rows from line {section.rows[0].line} are another table, and were skipped"
    return f"line {line} begins another table, which was skipped; read it with --header-line {line}"
