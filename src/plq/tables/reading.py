"""Read a plain CSV file, and tell its time column from its value columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from plq.errors import InputError

_DELIMITERS = ",;\t"
# A numeric column is taken for the time only by its name, since readings can rise steadily too.
_TIME_NAMES = frozenset({"t", "time", "timestamp", "date", "datetime", "year", "seconds"})


@dataclass(frozen=True)
class Table:
    """The series in a file, in the file's order.

    Attributes
    ----------
    stamps
        The time column as it was written, or row numbers if there is none.
    t
        The same times as numbers or dates.
    values
        The columns to smooth, with NaN where a reading is missing.
    """

    stamps: pd.Series
    t: pd.Series
    values: pd.DataFrame


def read_table(
    path: Path, *, time: str | None = None, columns: Sequence[str] | None = None
) -> Table:
    """Read the named columns of a file; those left as None are found from its contents."""
    cells = _read_cells(path)
    _check_names(cells, "--time", [] if time is None else [time])
    _check_names(cells, "--column", columns or [])
    if time is None:
        time = _find_time(cells.drop(columns=columns or []))
    names = columns or [name for name in cells if name != time and _holds_numbers(cells[name])]
    if not names:
        raise InputError(f"{path} has no numeric column to smooth among {list(cells)}")
    values = pd.DataFrame({name: _parse_values(cells[name]) for name in names})
    if time is None:
        rows = pd.Series(range(len(cells)), name="row")
        return Table(rows, rows, values)
    return Table(cells[time], _parse_times(cells[time]), values)


def _read_cells(path: Path) -> pd.DataFrame:
    """Every cell as text, so that times can be written back as they came."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            first_line = file.readline()
        delimiter = max(_DELIMITERS, key=first_line.count)
        has_header = _numbers(pd.Series(first_line.strip().split(delimiter))).isna().any()
        cells = pd.read_csv(
            path, sep=delimiter, header=0 if has_header else None, dtype=str, skipinitialspace=True
        )
    except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{path} is not a plain UTF-8 CSV file: {str(error).strip()}") from error
    if cells.empty:
        raise InputError(f"{path} has a header but no rows")
    if not isinstance(cells.index, pd.RangeIndex):  # where pandas puts the surplus cells
        raise InputError(f"{path} has more cells in a row than names in its header")
    return cells.rename(columns=str.strip if has_header else lambda i: f"column{i + 1}")


def _check_names(cells: pd.DataFrame, flag: str, names: Sequence[str]) -> None:
    for name in names:
        if name not in cells:
            raise InputError(f"{flag}: there is no column {name!r}; choose from {list(cells)}")


def _find_time(cells: pd.DataFrame) -> str | None:
    """The first column of dates, or else the first that is named like a time."""
    dated = [name for name in cells if _holds_dates(cells[name])]
    named = [name for name in cells if name.lower() in _TIME_NAMES]
    return next(iter(dated + named), None)


def _numbers(column: pd.Series) -> pd.Series:
    # to_numeric finds the numbers, but only astype rounds every one of them correctly.
    return column.where(pd.to_numeric(column, errors="coerce").notna()).astype(float)


def _dates(column: pd.Series) -> pd.Series:
    # ISO 8601 only: in other formats a guess can swap day and month without any error.
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    return dates.dt.tz_localize(None)


def _holds_numbers(column: pd.Series) -> bool:
    """Go by the majority, so that a stray word is reported and does not hide its column."""
    return bool(_numbers(column).count() > column.count() / 2)


def _holds_dates(column: pd.Series) -> bool:
    return not _holds_numbers(column) and bool(_dates(column).count() > column.count() / 2)


def _parse_values(column: pd.Series) -> pd.Series:
    values = _numbers(column)
    _reject(column, values.isna() & column.notna(), "is not a number; correct it or leave it empty")
    return values


def _parse_times(column: pd.Series) -> pd.Series:
    t = _numbers(column) if _holds_numbers(column) else _dates(column)
    _reject(column, t.isna(), "is not a time; use numbers or dates like 2024-01-31 12:00")
    return t


def _reject(column: pd.Series, bad: pd.Series, complaint: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        cell = "an empty cell" if pd.isna(column.iloc[row]) else repr(column.iloc[row])
        raise InputError(f"column {column.name!r}, data row {row + 1}: {cell} {complaint}")
