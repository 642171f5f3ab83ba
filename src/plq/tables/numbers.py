"""Columns of numbers, however their digits are grouped and their decimals marked."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plq.arrays import Array, Mask
from plq.errors import InputError
from plq.tables.cells import COMMA_NUMBER, INFINITE, OUT_OF_RANGE, POINT_NUMBER, UNIT, Kind, fold
from plq.tables.columns import Column, FileGrid, as_mask
from plq.tables.table import ReadOptions

_SPELLINGS = {".": POINT_NUMBER, ",": COMMA_NUMBER}
_NINES = re.compile(r"[67]?9{3,}0*|99|3276[78]|65535")


def _matches(text: Any, pattern: str) -> Mask:
    return as_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


class Numbers:
    """Reads a file's numeric columns. One that could be read in two ways follows the others."""

    def __init__(self, grid: FileGrid, options: ReadOptions) -> None:
        if options.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , but is {options.decimal!r}")
        self._grid, self._options = grid, options
        self._read: dict[str, Array] = {}

    def read(self, column: Column) -> Array:
        """Return the column's numbers, with NaN where one is missing."""
        if column.name not in self._read:
            values = self._parse(column)
            values[np.isin(values, self._sentinels)] = np.nan
            if (infinite := np.isinf(values)).any():
                self._grid.warnings.append(
                    str(column.fault(infinite, "is infinite", "read as missing"))
                )
                values[infinite] = np.nan
            self._read[column.name] = values
        return self._read[column.name]

    @cached_property
    def _sentinels(self) -> list[float]:
        marks = [fold(mark).replace(",", ".") for mark in self._options.missing]
        return [float(m) for m in marks if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", m)]

    def _parse(self, column: Column) -> Array:
        if self._options.decimal != "," and self._grid.delimiter in (",", None):
            try:  # plain numbers need none of the care below
                if self._grid.delimiter is None or not self._has_commas:
                    return _as_floats(column.text)
            except pa.ArrowInvalid:
                pass
        text = _bare(self._within_range(column))
        mark = self._decimal_mark(column, text)
        bad = as_mask(text.is_valid()) & ~_matches(text, f"[+-]?{_SPELLINGS[mark]}|{INFINITE}")
        if bad.any():
            raise column.fault(bad, "is not a number", "correct it, or give --missing {}")
        text = pc.replace_substring_regex(text, f"[ '’{',' if mark == '.' else '.'}]", "")
        for old, new in ((",", "."), ("d", "e"), ("∞", "inf")):
            text = pc.replace_substring(text, old, new)
        return _as_floats(text)

    def _within_range(self, column: Column) -> Any:
        """Return a column's text without marks such as Low and High, and warn of those."""
        beyond = _matches(column.text, OUT_OF_RANGE)
        if not beyond.any() or column.kind is not Kind.NUMBER:
            return column.text
        marks = pc.unique(pc.utf8_trim_whitespace(column.cells.filter(beyond))).to_pylist()
        self._grid.warnings.append(
            f"column {column.name!r}: {beyond.sum()} readings beyond the instrument's range "
            f"({', '.join(map(repr, marks[:5]))}) were read as missing, so the smooth may be less "
            "extreme there than the truth"
        )
        return pc.if_else(beyond, None, column.text)

    @cached_property
    def _numeric(self) -> list[Column]:
        return [column for column in self._grid.columns if column.kind is Kind.NUMBER]

    @cached_property
    def _has_commas(self) -> bool:
        return any(pc.any(pc.match_substring(c.text, ",")).as_py() for c in self._numeric)

    @cached_property
    def _file_mark(self) -> str | None:
        marks = {_proven_mark(_bare(column.text)) for column in self._numeric} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _decimal_mark(self, column: Column, text: Any) -> str:
        if mark := self._options.decimal or _proven_mark(text):
            return mark
        commas, points = (as_mask(pc.match_substring(text, mark)) for mark in ",.")
        marked = commas | points
        if not marked.any() or self._file_mark:
            return self._file_mark or "."
        # Every mark here has three digits after it. A fixed format would put one in every cell.
        is_fixed, is_european = marked.sum() == column.present.sum(), self._grid.delimiter == ";"
        if not commas.any() and (is_fixed or not is_european):
            return "."
        if not points.any() and is_fixed and is_european:
            return ","
        raise column.fault(
            marked, "may hold decimals or thousands", "give --decimal , or --decimal ."
        )


def _as_floats(text: Any) -> Array:
    return np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _bare(text: Any) -> Any:
    """Take off a unit that every cell shares, and move an accountant's minus to the front."""
    if pc.any(pc.match_substring_regex(text, r"[^\d.,e+-]")).as_py():
        for affix in (rf"\d\)? ?(?P<unit>{UNIT})$", r"^[-+(]?(?P<unit>[$€£¥])"):
            units = pc.unique(pc.struct_field(pc.extract_regex(text.drop_null(), affix), 0))
            if len(units) == 1 and (unit := units[0].as_py()):
                text = pc.replace_substring_regex(text, f" ?{re.escape(unit)} ?", "")
        text = pc.replace_substring_regex(text, r"^\((.*)\)$", r"-\1")
    if pc.any(pc.ends_with(text, "-")).as_py():
        text = pc.replace_substring_regex(text, r"^(.*\d)-$", r"-\1")
    return text


def _proven_mark(text: Any) -> str | None:
    """Return the decimal mark under which more cells are numbers, if there is one."""
    point, comma = (_matches(text, f"[+-]?{number}").sum() for number in _SPELLINGS.values())
    return None if point == comma else "." if point > comma else ","


def likely_sentinels(values: Array) -> list[float]:
    """Return extremes, such as -9999, that are written as marks and stand apart or pile up."""
    present = values[~np.isnan(values)]
    found = []
    for extreme in sorted({float(present.min()), float(present.max())}) if present.size else []:
        digits, rest = (
            f"{abs(extreme):.15g}".split("e")[0].replace(".", ""),
            present[present != extreme],
        )
        if not (_NINES.fullmatch(digits) and abs(extreme) > 9) and abs(extreme) < 1e29:
            continue
        piles_up = present.size - rest.size >= 3 and not 0 < extreme < 999
        if piles_up or (rest.size > 2 and np.abs(rest - extreme).min() > np.ptp(rest)):
            found.append(extreme)
    return found
