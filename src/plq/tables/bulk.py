"""The middle of a long file at Arrow's speed, where it holds nothing but plain rows."""

import io
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from plq.arrays import Indices

_LINES_BEFORE, _LINES_AFTER, _LONG = 2000, 20, 1 << 21


class Middle(NamedTuple):
    """Rows that were cut out of a text after line `after`, and what remains of the text."""

    remainder: str
    after: int
    columns: list[Any]

    def put_back(self, columns: list[Any], lines: Indices) -> tuple[list[Any], Indices]:
        """Join the rows to the columns and the line numbers that were read from the remainder."""
        cut, count = int(np.searchsorted(lines, self.after, side="right")), len(self.columns[0])
        joined = [
            pa.concat_arrays([column[:cut], *middle.chunks, column[cut:]])
            for column, middle in zip(columns, self.columns, strict=True)
        ]
        own = np.arange(self.after + 1, self.after + 1 + count)
        return joined, np.concatenate([lines[:cut], own, lines[cut:] + count])


def plain_middle(text: str, delimiter: str) -> Middle | None:
    """Cut out the middle lines if each is one row that begins with a number or a date."""
    if len(text) < _LONG or delimiter in " \0" or text.count("\r") != text.count("\r\n"):
        return None
    start, end = 0, len(text)
    for _ in range(_LINES_BEFORE):
        start = text.find("\n", start) + 1 or len(text)
    for _ in range(_LINES_AFTER):
        end = text.rfind("\n", 0, max(end - 1, 0)) + 1
    if start >= end or text.count('"', 0, start) % 2 or f'{delimiter} "' in text:
        return None
    columns = _columns(text[start:end], delimiter)
    if not columns or len(columns[0]) != text.count("\n", start, end):
        return None
    if not pc.all(pc.match_substring_regex(columns[0], r"^ *[-+.]?\d")).as_py():
        return None
    return Middle(text[:start] + text[end:], _LINES_BEFORE, columns)


def _columns(lines: str, delimiter: str) -> list[Any]:
    as_text = {
        f"f{i}": pa.large_string() for i in range(lines.count(delimiter, 0, lines.find("\n")) + 1)
    }
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(lines.encode()),
            pyarrow.csv.ReadOptions(autogenerate_column_names=True),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=as_text),
        )
    except (pa.ArrowException, ValueError):  # the careful reader will say what is wrong
        return []
    return list(table.columns)
