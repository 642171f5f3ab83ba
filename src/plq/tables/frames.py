"""The command line's reader, for Python."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from plq.errors import InputError
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
_VALUE = rf"{_QUOTED}|-?\d[\d.]*(?:e[-+]?\d+)?|(?:none|dmy|mdy|ymd)\b|[.,](?= or|$)"
_FLAG = re.compile(rf"{_QUOTED}|--([a-z]+(?:-[a-z]+)?)(?: ({_VALUE}))?")


def read(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | None = None,
    column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    sigma_column: str | None = None,
    regressors: str | Sequence[str] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a file as `plq smooth` does, and return a data frame indexed by time.

    Each keyword is the flag of that name, and what is left out is found from the file. `time`,
    `column`, `by`, `regressors` and `missing` take one value or a list.

    The rows are in the file's order. The columns are any labels of stacked series, the readings,
    and any sigma and regressors. Doubts, and columns that were left out, are told as warnings.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got {type(path).__name__}")
    if header_line is not None and not (pd.api.types.is_integer(header_line) and header_line >= 0):
        raise InputError(f"header_line must be a line's number from 1, or 0; got {header_line!r}")
    lists: dict[str, Any] = {
        "time": time,
        "column": column,
        "by": by,
        "regressors": regressors,
        "missing": missing,
    }
    words = {"sigma_column": sigma_column, "encoding": encoding, "delimiter": delimiter}
    words |= {
        "decimal": decimal,
        "date_order": date_order,
        "date_format": date_format,
        "sheet": sheet,
    }
    given: dict[str, Any] = {name: str(x) for name, x in words.items() if x is not None}
    for name, x in lists.items():
        given[name] = tuple(map(str, x if pd.api.types.is_list_like(x) else [x] * (x is not None)))
    try:
        table = read_table(Path(path).expanduser(), ReadOptions(**given, header_line=header_line))
    except InputError as error:
        raise InputError(_with_keywords(str(error))) from None
    for doubt in [table.summary.replace("; smoothing ", "; read ", 1)] * (
        not table.is_plain
    ) + table.warnings:
        warnings.warn(_with_keywords(doubt), stacklevel=2)
    frame = pd.concat([table.groups, table.values, table.sigma, table.regressors], axis=1)
    return frame.loc[:, ~frame.columns.duplicated()].set_axis(pd.Index(table.times))


def _with_keywords(message: str) -> str:
    """Turn --date-order dmy into date_order='dmy'. What is quoted from the file stays."""

    def keyword(match: re.Match[str]) -> str:
        flag, value = match[1], match[2] or ""
        if not flag:
            return match[0]
        is_word = value[:1].isalpha() or value in (".", ",")
        return f"{flag.replace('-', '_')}={repr(value) if is_word else value}"

    message = (
        _FLAG.sub(keyword, message)
        .replace("=: ", ": ", 1)
        .replace("= must", " must")
        .replace(" (or saved settings)", "")
    )
    several = r"missing=\S+(?: missing=\S+)+"
    return re.sub(several, lambda m: f"missing=[{m[0][8:].replace(' missing=', ', ')}]", message)
