"""Recognising a header whose names are times: dates, years, or the clock times of a day."""

import re
from itertools import pairwise

from plq.tables.cells import Kind, fold, kind_of, month_number
from plq.tables.delimited import FileRow

_YEAR = re.compile(r"(?:x|y|yr|fy|f|year[ _]?)?(1[789]\d\d|20\d\d|2100)(?:\.0)?(?: \[yr\d{4}\])?")
_FEWEST, _LONGEST_STEP = 3, 25  # columns; years between two of them


def times_named(header: list[str]) -> dict[int, str]:
    """Return the time that each column is named after, by its position, if most columns are."""
    if len(header) < _FEWEST:
        return {}
    cells = [fold(cell) for cell in header]
    years = {j: int(match[1]) for j, cell in enumerate(cells) if (match := _YEAR.fullmatch(cell))}
    steps = [after - before for before, after in pairwise(years.values())]
    is_run = all(0 < s <= _LONGEST_STEP for s in steps) or all(
        0 < -s <= _LONGEST_STEP for s in steps
    )
    found = {j: f"{year}-01-01" for j, year in years.items() if is_run}
    for kind in (Kind.DATE, Kind.CLOCK):
        # R puts an X before a name that begins with a digit.
        own = {j: c.removeprefix("x") for j, c in enumerate(cells)}
        found = max(found, {j: c for j, c in own.items() if kind_of(c) is kind}, key=len)
    has_values = any(kind_of(cell).is_value for j, cell in enumerate(cells) if j not in found)
    is_distinct = len(set(found.values())) == len(found)
    return found if len(found) >= _FEWEST and is_distinct and not has_values else {}


def months_named(header: list[str]) -> dict[int, str]:
    """Return the number of the month that each column is named after, if there are all twelve."""
    numbers = [month_number(fold(cell)) if cell.isalpha() else 0 for cell in header]
    for j in range(len(header) - 11):
        if numbers[j : j + 12] == list(range(1, 13)):
            return {j + month - 1: str(month) for month in range(1, 13)}
    return {}


def header_of_times(head: list[FileRow]) -> int | None:
    """Return the line of a header that names times, which would otherwise pass for data."""
    rows = [row for row in head if not row.is_comment and any(row.cells)]
    for row, below in pairwise(rows):
        if (times := times_named(row.cells)) and not times_named(below.cells):
            under = [cell for j, cell in enumerate(below.cells) if j in times]
            kinds = set(map(kind_of, under))
            is_labelled = any(kind_of(cell) is Kind.TEXT for cell in row.cells)
            is_like_years = any(_YEAR.fullmatch(cell.strip()) for cell in under)
            if under and not kinds & {Kind.DATE, Kind.CLOCK} and (is_labelled or not is_like_years):
                return row.line
        if sum(kind_of(cell).is_value for cell in row.cells) >= _FEWEST:
            break  # the data have begun
    return None
