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
from plq.tables.table import ReadOptions

SPACES, ONE_COLUMN = " ", "\0"
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": ONE_COLUMN}
_SAMPLED_LINES = 600
_WORD = re.compile(r'"[^"]*"|\S+')
_DIGIT = re.compile(r"\d")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/?[AV]\b)|//|%|```)")


class FileRow(NamedTuple):
    """A row of a file. `text` is kept for comments and for cells that are aligned by spaces."""

    line: int
    cells: list[str]
    text: str = ""
    is_comment: bool = False


def split_rows(text: str, delimiter: str) -> Iterator[FileRow]:
    """Yield the rows of the text, numbered by the line on which each begins."""
    lines = io.StringIO(text, newline=None)
    if delimiter == SPACES:
        return (_spaced_row(number, line.rstrip()) for number, line in enumerate(lines, 1))
    return _delimited_rows(lines, delimiter)


def _spaced_row(number: int, line: str) -> FileRow:
    mark = _COMMENT.match(line)
    if mark:  # blanking the mark keeps the words above their columns
        line = " " * mark.end() + line[mark.end() :]
    cells = [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()
    return FileRow(number, cells, line.expandtabs(), bool(mark))


def _delimited_rows(lines: Iterable[str], delimiter: str) -> Iterator[FileRow]:
    comments: dict[int, str] = {}

    def screened() -> Iterator[str]:
        """Keep a comment's stray quote from swallowing the rows after it."""
        for number, line in enumerate(lines, 1):
            if number == start and _COMMENT.match(line):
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


def find_delimiter(text: str, options: ReadOptions) -> str:
    """Return the delimiter that turns the most of the text into numbers and dates."""
    if options.delimiter is not None:
        delimiter = _NAMED.get(options.delimiter.lower(), options.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError("--delimiter must be one character, or tab, space or none")
        return delimiter
    check_delimited(text)
    sample = "".join(islice(io.StringIO(text[: 1 << 21], newline=None), _SAMPLED_LINES))
    if hint := re.match(r'"?sep=([,;|\t])"?\s*\n', sample):
        return hint[1]
    # Among equals the first wins. A comma that may be a decimal mark comes after the others.
    order = ["\t", ";", "|", ",", SPACES, ONE_COLUMN]
    if options.decimal == ",":
        order = ["\t", ";", "|", ONE_COLUMN, ",", SPACES]
    scores = {delimiter: _score(sample, delimiter) for delimiter in order}
    best = max(scores, key=scores.__getitem__)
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
