"""Splitting text into rows of cells, and finding out what separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from plq.errors import InputError
from plq.tables.cells import Kind, kind_of
from plq.tables.formats import check_delimited
from plq.tables.records import check_records
from plq.tables.sources import MOST_BYTES
from plq.tables.table import ReadOptions

SPACES, ONE_COLUMN = " ", "\0"
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": ONE_COLUMN}
HEAD_ROWS = 600  # in which the data must begin, not counting comments
_FURTHEST, _RUN = 20_000, 3  # rows that are searched for the data; rows of figures that show them
_WORD = re.compile(r'"[^"]*"|\S+')
_DIGIT = re.compile(r"\d")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/?[AV]\b)|//|%|```)")
_BANNER = re.compile(
    r"[*!]+(?![*!]|\s*[,;|]|\t|[-+.\d\s]+\d\s*$)"
)  # only at the top: * marks gaps too


class FileRow(NamedTuple):
    """A row of a file. `text` is kept for comments and for cells that are aligned by spaces."""

    line: int
    cells: list[str]
    text: str = ""
    is_comment: bool = False


def split_rows(text: str, delimiter: str) -> Iterator[FileRow]:
    """Yield the rows of the text, numbered by the line on which each begins."""
    lines = _marked(io.StringIO(text, newline=None))
    if delimiter == SPACES:
        return (_spaced_row(number, line.rstrip(), mark) for number, line, mark in lines)
    return _delimited_rows(lines, delimiter)


def _marked(lines: Iterable[str]) -> Iterator[tuple[int, str, int]]:
    """Yield each line with its number, and the length of any mark that makes it a comment."""
    is_top = True
    for number, line in enumerate(lines, 1):
        mark = _COMMENT.match(line)
        if is_top and not mark and line.strip():
            mark = _BANNER.match(line)
            is_top = bool(mark)
        yield number, line, mark.end() if mark else 0


def _spaced_row(number: int, line: str, mark: int) -> FileRow:
    line = " " * mark + line[mark:]  # blanking the mark keeps the words above their columns
    cells = [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()
    return FileRow(number, cells, line.expandtabs(), bool(mark))


def _delimited_rows(lines: Iterable[tuple[int, str, int]], delimiter: str) -> Iterator[FileRow]:
    comments: dict[int, str] = {}

    def screened() -> Iterator[str]:
        """Keep a comment's stray quote from swallowing the rows after it."""
        for number, line, mark in lines:
            if number == start and mark:
                comments[number] = line
                line = line if line.count('"') % 2 == 0 else line.replace('"', "")
            yield line

    start = 1
    reader = csv.reader(screened(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > start:
                _check_quotes(cells, start, reader.line_num - start)
            yield FileRow(start, cells, comments.get(start, ""), start in comments)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {start} cannot be split into cells ({error}); is a quote open?"
        ) from None


def _check_quotes(cells: list[str], line: int, extra_lines: int) -> None:
    """A cell may hold line breaks, but not rows of data: then a quote was left open."""
    for cell in cells:
        starts = [re.split(r"[,;\t|]", text)[0] for text in cell.splitlines()[1:]]
        if starts and sum(kind_of(start).is_value for start in starts) > len(starts) / 2:
            raise InputError(
                f"line {line} opens a quote that takes in the next {extra_lines} lines; "
                "close or remove it"
            )


def rows_before_data(rows: Iterable[FileRow], options: ReadOptions) -> int:
    """Count the rows down to --header-line, or else the comments above the data.

    Raise if the data begin too far down, since what lies above would be read in their place.
    """
    if options.header_line:
        return min(options.header_line, MOST_BYTES)
    comments, others, run, shape = 0, 0, 0, (0, False)
    for row in islice(rows, _FURTHEST):
        text = (row.text or ",".join(row.cells[:50])).strip(",; ")
        words = re.split(r"[,;|]" if re.search("[,;|]", text) else r"[\s=]+", text)[:50]
        if row.is_comment or not text:
            comments += others < HEAD_ROWS
            continue
        kinds = list(map(kind_of, words))
        is_figures = Kind.DATE in kinds or 2 * kinds.count(Kind.TEXT) < len(kinds)
        others, run = others + 1, (run + 1) * is_figures
        if not is_figures:
            shape = len(words), any(kind.is_value for kind in kinds)
        if run == _RUN:
            if others - run < HEAD_ROWS or shape == (len(words), True):  # only the labels changed
                break
            if options.header_line == 0:
                return row.line
            raise InputError(
                f"the data seem to begin at line {row.line - run + 1}, but are sought only in the "
                f"first {HEAD_ROWS} lines; give the line of their names as --header-line, or 0 "
                "if they have none"
            )
    return comments


def find_delimiter(text: str, options: ReadOptions) -> str:
    """Return the delimiter that turns the most of the text into numbers and dates."""
    if options.delimiter is not None:
        delimiter = _NAMED.get(options.delimiter.lower(), options.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError("--delimiter must be one character, or tab, space or none")
        return delimiter
    check_delimited(text)
    if hint := re.match(r'"?sep=([,;|\t])"?\s*[\r\n]', text):
        return hint[1]
    top = text[: 1 << 21] if not options.header_line else text
    before = rows_before_data(split_rows(top, SPACES), options)
    skip = max(0, before - _RUN - 1) if before > HEAD_ROWS / 2 else 0
    lines = islice(_marked(io.StringIO(top, newline=None)), skip, skip + HEAD_ROWS)
    sample = "".join(line for _, line, mark in lines if not mark)
    # Among equals the first wins. A comma that may be a decimal mark comes after the others.
    order = ["\t", ";", "|", ",", SPACES, ONE_COLUMN]
    if options.decimal == ",":
        order = ["\t", ";", "|", ONE_COLUMN, ",", SPACES]
    scores = {delimiter: _score(sample, delimiter) for delimiter in order}
    best = max(scores, key=scores.__getitem__)
    check_records(sample, "," if best in (SPACES, ONE_COLUMN) else best)
    if best == "," and scores[best] == scores[ONE_COLUMN] and not _starts_with_times(sample):
        raise InputError(
            f"rows such as {sample.split()[0]!r} may hold two numbers or one with a decimal comma; "
            "give --delimiter , or --decimal ,"
        )
    return best


def _starts_with_times(sample: str) -> bool:
    firsts = [int(first) for first in re.findall(r"^\d{1,18}(?=,)", sample, re.MULTILINE)]
    return firsts == sorted(set(firsts))


def _score(sample: str, delimiter: str) -> tuple[float, bool]:
    """Rate a delimiter by the text that it makes values of, then by whether a header fits."""
    try:
        rows = [r.cells for r in split_rows(sample, delimiter) if any(r.cells) and not r.is_comment]
    except InputError:
        rows = [line.split(delimiter) for line in sample.splitlines() if line.strip()]
    body = [cells for cells in rows if _DIGIT.search("".join(cells))]
    body = body[len(body) // 3 :][-60:]
    if not body:
        return 0.0, False
    width, agreeing = Counter(map(len, body)).most_common(1)[0]
    if width == 1 and delimiter != ONE_COLUMN:
        return 0.0, False
    kinds = [(sum(map(str.isalnum, cell)), kind_of(cell)) for cells in body for cell in cells[:50]]
    share = sum(size for size, kind in kinds if kind is not Kind.TEXT) / (
        sum(s for s, _ in kinds) or 1
    )
    has_header = any(
        len(cells) == width and all(not kind_of(cell).is_value for cell in cells[:2])
        for cells in rows[: max(len(rows) - len(body), 1)]
    )
    # Spaces also split dates from their clock times and free text into words, so they rank lower.
    rank = 0.8 * agreeing / len(body) if delimiter == SPACES else 0.8 + 0.2 * agreeing / len(body)
    return round(share * rank, 2), has_header
