"""How a live input spells its numbers and dates. What its rows have once shown stays settled."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.tables.cells import Kind
from plq.tables.columns import Column, FileGrid
from plq.tables.numbers import Numbers
from plq.tables.table import ReadOptions
from plq.tables.times import FileTimes, TimeFinder

_OPEN_ORDER = re.compile(r"\D*\d\d?[-/.] ?\d\d?[-/.] ?\d\d")


@dataclass
class Spelling:
    """What has been learnt of an input, as plain values that can be saved.

    Attributes
    ----------
    time : list of str
        The names of the time's columns, or "none".
    marks : list
        Pairs of a column's name and its decimal mark.
    sample : list
        For each column its name and first few cells, which show the kind of time, zone and units.
    clock : float or None
        The last time of day, in seconds from the first midnight.
    """

    delimiter: str | None = None
    time: list[str] = field(default_factory=list)
    date_order: str | None = None
    date_format: str | None = None
    marks: list[list[str]] = field(default_factory=list)
    sample: list[list[str]] = field(default_factory=list)
    clock: float | None = None

    def checked(self) -> "Spelling":
        """Return what was loaded from a file, or raise a ValueError if it cannot be right."""
        texts = [*self.time, *(cell for own in self.sample for cell in own), self.date_format or ""]
        lengths = {len(own) for own in self.sample}
        if (
            not all(isinstance(text, str) for text in texts)
            or not all(mark in (".", ",") for _, mark in self.marks)
            or not isinstance(self.clock, float | None)
            or len(lengths) > 1
            or 0 in lengths
        ):
            raise ValueError("'spelling' is not as it was saved")
        return self

    def filling(self, options: ReadOptions) -> ReadOptions:
        """Return the options, with what is known of the dates where no flag says otherwise."""
        if options.date_order or options.date_format:
            self.date_order, self.date_format = options.date_order, options.date_format
        return replace(options, date_order=self.date_order, date_format=self.date_format)

    def learn_order(
        self, grid: FileGrid, numbers: Numbers, options: ReadOptions, read: FileTimes
    ) -> None:
        """Settle the order of day, month and year, if only one gives the times that were read."""
        dated = (column for column in read.columns if column.kind is Kind.DATE)
        cells = (cell for column in dated for cell in column.text.drop_null().to_pylist())
        if self.date_order or self.date_format or not any(map(_OPEN_ORDER.match, cells)):
            return
        fitting = []
        for order in ("dmy", "mdy", "ymd"):
            with suppress(InputError):
                times = TimeFinder(grid, numbers, replace(options, date_order=order)).find()
                fitting += [order] if times.values.equals(read.values) else []
        self.date_order = fitting[0] if len(fitting) == 1 else None


class SpeltNumbers(Numbers):
    """Reads each column with the decimal mark that it has shown, or else that the others have."""

    def __init__(self, grid: FileGrid, options: ReadOptions, spelling: Spelling) -> None:
        super().__init__(grid, options)
        self._marked = {mark: Numbers(grid, replace(options, decimal=mark)) for mark in ".,"}
        self._given, self._spelling = options.decimal, spelling
        self._marks = {pair[0]: pair[1] for pair in spelling.marks}
        self._used: dict[Column, Array] = {}

    def read(self, column: Column) -> Array:
        if column not in self._used:
            self._used[column] = self._as_spelt(column)
        return self._used[column]

    def _as_spelt(self, column: Column) -> Array:
        if mark := self._given or self._marks.get(column.name):
            return self._marked[mark].read(column)
        if len(others := set(self._marks.values())) == 1:
            with suppress(InputError):
                return self._marked[others.pop()].read(column)
        return super().read(column)

    def learn_marks(self) -> None:
        """Settle the mark of each column, if only one gives the numbers that were read."""
        for column, values in self._used.items():
            if self._given:
                self._marks[column.name] = self._given
            elif column.name not in self._marks:
                fitting = [mark for mark in self._marked if self._gives(mark, column, values)]
                self._marks |= {column.name: fitting[0]} if len(fitting) == 1 else {}
        self._spelling.marks = [[name, mark] for name, mark in self._marks.items()]

    def _gives(self, mark: str, column: Column, values: Array) -> bool:
        try:
            return np.array_equal(self._marked[mark].read(column), values, equal_nan=True)
        except InputError:
            return False
