"""Which labels tell the series of a file apart, and which only describe its rows.

There are three signs of several series: times that repeat but not under one label, times that
start again where a label changes, and readings that leap back and forth in step with a label.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plq.arrays import Array, Indices
from plq.tables import names
from plq.tables.cells import Kind, fold
from plq.tables.columns import Column, as_mask

_MANY_REPEATS = 0.25  # of the rows; fewer come from a clock change or a logger's restart
_STRAY = 0.02  # the share of rows that may still be out of place within their groups
_FEWEST_ROWS = 3  # of an average group
_LOST_LABELS = 0.1  # a smaller share of empty labels was lost, and is no series of its own
_RARE_SPELLING = 0.2  # of the rows of the usual one; more suggests a series of its own
_OFTEN = 0.3  # the share of rows at which a label changes if series take turns
# The upper quartile of the leaps between labels, in median steps under one label. It is 1.7 for an
# unrelated label, and about 4 for one that only says whether a noisy reading is high or low.
_CLEAR_LEAP, _LIKELY_LEAP = 8.0, 3.5
_SAMPLE, _EARLIEST_TIMES = 2000, 20_000  # enough to judge a long file by


class _Label(NamedTuple):
    column: Column
    codes: Indices
    is_blank: "np.ndarray"
    may_be_reading: bool


def identifying(columns: list[Column]) -> list[Column]:
    """Return the first of some labels that together tell apart all that they do, words first."""
    chosen: list[Column] = []
    codes = np.zeros(len(columns[0].lines), np.intp)
    unnamed = np.ones(len(codes), bool)
    for column in sorted(columns, key=lambda column: column.kind is not Kind.TEXT):
        finer = _crossed(codes, _codes(column))
        is_name = bool(chosen) and column.kind is Kind.TEXT and (unnamed & column.present).any()
        if finer.max() > codes.max() or is_name:
            chosen.append(column)
            codes, unnamed = finer, unnamed & ~column.present
    return chosen


def respelt(column: Column, times: "pd.Series", warnings: list[str]) -> Column:
    """Give a rare spelling of a label, such as "North." for "north", that of the other rows."""
    cells = pc.utf8_trim_whitespace(column.cells).to_pandas()
    counts, changes = cells.value_counts(), {}
    usual: dict[str, str] = {}
    for cell, count in counts.items():
        main = usual.setdefault(fold(cell).rstrip("."), cell)
        is_rare = main != cell and count <= _RARE_SPELLING * counts[main]
        if is_rare and not times[cells == cell].isin(times[cells == main]).any():
            changes[cell] = main
    if not changes:
        return column
    cell, main = next(iter(changes.items()))
    warnings.append(f"column {column.name!r}: {cell!r} was taken as a spelling of {main!r}")
    mended = pa.array(cells.replace(changes), column.cells.type)
    return Column(column.name, mended, column.lines, column.marks)


def _codes(column: Column) -> Indices:
    encoded = pc.utf8_trim_whitespace(column.cells).dictionary_encode()
    return np.asarray(encoded.indices.to_numpy(), dtype=np.intp)


def _crossed(first: Indices, second: Indices) -> Indices:
    return np.asarray(pd.factorize(first * (second.max() + 1) + second)[0])


def _filled_down(column: Column) -> Column:
    """Repeat a label that is written only on the first of its rows, as merged cells leave it."""
    cells = pc.fill_null_forward(pc.if_else(column.present, column.cells, None)).fill_null("")
    return Column(column.name, cells, column.lines, column.marks)


def _is_candidate(column: Column) -> bool:
    if column.kind is Kind.NUMBER and not names.is_group_name(column.name):
        sample = column.cells[:: len(column.lines) // _SAMPLE + 1]
        return 1 < len(sample.unique()) <= len(sample) / 2
    return column.kind in (Kind.TEXT, Kind.NUMBER)


class GroupFinder:
    """Weighs each label of a file against its times and readings."""

    def __init__(
        self, columns: list[Column], times: "pd.Series", readings: dict[Column, Array]
    ) -> None:
        candidates = list(filter(_is_candidate, columns))
        sure = [column for column in readings if column not in candidates] or list(readings)[-1:]
        # Rows that fill other columns, such as a logger's events, are no rival series.
        fullest = max(sure, key=lambda column: column.present.sum())
        self._rows = rows = np.flatnonzero(times.notna().to_numpy() & fullest.present)
        self._lines = fullest.lines[rows]
        own = times.iloc[rows]
        self._rank = np.asarray(pd.factorize(own, sort=True)[0], dtype=np.intp)
        own = own.dt.as_unit("us") if own.dtype.kind == "M" else own  # nanoseconds span 292 years
        self._times = (own - own.min()).to_numpy().astype(float) if rows.size else np.empty(0)
        self._readings = {column: values[rows] for column, values in readings.items()}
        candidates = [c for c in candidates if c not in sure and rows.size > _FEWEST_ROWS]
        labels = [self._label(column) for column in candidates]
        self._labels = [label for label in labels if 0 < label.codes.max() < len(rows) / 2]
        self.doubts: list[str] = []

    def _label(self, column: Column) -> _Label:
        present, steps = column.present[self._rows], np.diff(self._rank)
        is_back = steps * np.sign(np.sign(steps).sum()) < 0
        if present[0] and is_back.any() and np.array_equal(present[1:], is_back):
            column = _filled_down(column)
        is_blank = as_mask(pc.equal(pc.utf8_trim_whitespace(column.cells), ""))[self._rows]
        is_plain = column.kind is Kind.NUMBER and not names.is_group_name(column.name)
        return _Label(column, pd.factorize(_codes(column)[self._rows])[0], is_blank, is_plain)

    def find(self, given: list[Column]) -> list[tuple[Column, str]]:
        """Return the labels that split the rows further than `given` do, each with the sign."""
        if len(self._rows) <= _FEWEST_ROWS:
            return []
        codes = np.zeros(len(self._rows), np.intp)
        codes = reduce(_crossed, (_codes(column)[self._rows] for column in given), codes)
        found: list[tuple[Column, str]] = []
        for sign, search in (
            ("the times start again", self._by_repeats),
            ("the times start again", self._by_restarts),
            *[("the readings keep to another level", self._by_leaps)] * 2,
        ):
            for label in search(codes):
                found.append((label.column, sign))
                codes = _crossed(codes, label.codes)
        self._note_what_is_left(codes)
        return found

    def _repeats(self, codes: Indices, labels: list[_Label]) -> int:
        kept = np.ones(len(codes), bool)
        for label in labels:
            kept &= ~label.is_blank | (label.is_blank.mean() > _LOST_LABELS)
        return int(kept.sum() - len(pd.unique((codes * len(codes) + self._rank)[kept])))

    def _disorder(self, codes: Indices, _: list[_Label]) -> int:
        """Count the steps within groups at which the time runs the other way."""
        order = np.argsort(codes, kind="stable")
        steps = np.diff(self._rank[order])[np.diff(codes[order]) == 0]
        return int(min(np.sum(steps < 0), np.sum(steps > 0)))

    def _by_repeats(self, codes: Indices) -> list[_Label]:
        if self._repeats(codes, []) < _MANY_REPEATS * (len(codes) - 1):
            return []

        def is_sound(labels: list[_Label], split: Indices) -> bool:
            # Readings, or several labels, may part equal times by chance, but into ragged groups.
            is_full = 2 * np.median(np.bincount(split)) > self._rank.max()
            is_plain = any(label.may_be_reading for label in labels)
            is_exact = len(labels) == 1 or not self._repeats(split, labels)
            return bool(is_full or (is_exact and not is_plain)) or self._restarts(split)

        return self._fewest(codes, self._repeats, _STRAY * len(codes), is_sound)

    def _by_restarts(self, codes: Indices) -> list[_Label]:
        if not (whole := self._disorder(codes, [])):
            return []
        allowed = min(whole / 2, _STRAY * len(codes))
        return self._fewest(codes, self._disorder, allowed, lambda _, own: self._restarts(own))

    def _restarts(self, codes: Indices) -> bool:
        """Say whether the time turns back at a good part of the rows where the group changes."""
        steps, changes = np.diff(self._rank), np.diff(codes) != 0
        is_back = steps * np.sign(np.sign(steps[~changes]).sum() or np.sign(steps).sum()) < 0
        return bool(changes.any() and is_back[changes].mean() >= 1 / 3)

    def _fewest(
        self,
        codes: Indices,
        count_faults: Callable[[Indices, list[_Label]], int],
        allowed: float,
        is_sound: Callable[[list[_Label], Indices], bool],
    ) -> list[_Label]:
        """Return one label that leaves few enough faults, or else several with none to spare."""

        def split(labels: list[_Label]) -> Indices:
            return reduce(_crossed, (label.codes for label in labels), codes)

        def faults(labels: list[_Label]) -> int:
            return count_faults(split(labels), labels)

        def holds(labels: list[_Label]) -> bool:
            own = split(labels)
            is_large = _FEWEST_ROWS * (own.max() + 1) <= len(own)
            return is_large and self._overlap(own) and is_sound(labels, own)

        ranked = sorted(
            (label for label in self._labels if not names.is_calendar_name(label.column.name)),
            key=lambda label: (
                label.may_be_reading,
                not names.is_group_name(label.column.name),
                label.codes.max(),
                label.is_blank.any(),
            ),
        )
        for labels in ([label for label in ranked if not label.may_be_reading], ranked):
            if not labels or faults(labels) > allowed:
                continue
            singles = [(faults([label]), i) for i, label in enumerate(labels)]
            for count, i in sorted(singles):
                if count <= allowed and holds([labels[i]]):
                    return [labels[i]]
            for label in labels[::-1]:
                rest = [other for other in labels if other is not label]
                labels = rest if rest and faults(rest) <= allowed else labels
            if holds(labels):
                return [label for label in self._labels if any(label is own for own in labels)]
        return []

    def _overlap(self, codes: Indices) -> bool:
        """Say whether the groups share times, unlike the phases of one series."""
        spans = pd.Series(self._rank).groupby(codes).agg(["min", "max"])
        return bool((spans["max"] - spans["min"] + 1).sum() > 1.05 * (self._rank.max() + 1))

    def _by_leaps(self, codes: Indices) -> list[_Label]:
        if not self._labels:
            return []
        early = np.flatnonzero(self._rank < _EARLIEST_TIMES)
        order = early[np.lexsort((self._rank[early], codes[early]))]
        is_inside = np.diff(codes[order]) == 0
        best, most = [], 1.0
        for label in self._labels:
            name, split = label.column.name, _crossed(codes, label.codes)
            changes = is_inside & (np.diff(split[order]) != 0)
            is_few = _FEWEST_ROWS * (split.max() + 1) > len(split)
            if is_few or not changes.any() or names.is_calendar_name(name):
                continue
            is_named = names.is_group_name(name)
            is_paced = not is_named and self._have_own_pace(split, order)
            takes_turns = not label.may_be_reading and changes.mean() >= _OFTEN
            if not (is_named or is_paced or takes_turns):
                continue
            leap = self._leap(label.column, split, order, changes)
            is_often = changes.sum() >= 2 * _FEWEST_ROWS  # else one series may follow another
            needed = _LIKELY_LEAP if is_named or is_paced else _CLEAR_LEAP
            if leap / needed > most and is_often and not names.is_state_name(name):
                best, most = [label], leap / needed
            elif leap > (1.5 * _LIKELY_LEAP if is_often else _CLEAR_LEAP):
                self.doubts.append(
                    f"the readings leap in step with {name!r}; if it names series, "
                    f"give --by {name!r}"
                )
        self.doubts *= not best
        return best

    def _have_own_pace(self, codes: Indices, order: Indices) -> bool:
        """Say whether each group is read at even steps, and one at longer steps than the file."""
        gaps = pd.Series(self._times[order]).groupby(codes[order]).diff()
        usual = gaps.groupby(codes[order]).transform("median")
        is_even = ((gaps - usual).abs() <= 0.2 * usual)[gaps.notna()]
        is_slower = usual.max() > 1.5 * np.median(np.abs(np.diff(self._times[order])))
        shares = is_even.groupby(codes[order][gaps.notna()]).agg(["mean", "size"])
        return bool(is_slower and shares["mean"].min() >= 0.8 and shares["size"].min() >= 3)

    def _leap(self, label: Column, codes: Indices, order: Indices, changes: "np.ndarray") -> float:
        """Return how far readings move where the label changes, in their usual steps."""
        leaps, own = [0.0], codes[order]
        for column, values in self._readings.items():
            steps = pd.Series(values[order]).groupby(own).diff().abs()
            usual = steps.where(steps > 0).groupby(own).transform("median").to_numpy()
            ratios = (np.abs(np.diff(values[order])) / np.maximum(usual[1:], usual[:-1]))[changes]
            if column is not label and 2 * np.isfinite(ratios).sum() > len(ratios):
                leaps.append(float(np.quantile(ratios[np.isfinite(ratios)], 0.75)))
        return max(leaps)

    def _note_what_is_left(self, codes: Indices) -> None:
        """Warn of times that still repeat, if they do so in step with a label or in long runs."""
        repeats = self._repeats(codes, [])
        if repeats < _MANY_REPEATS * len(codes):
            return
        for label in self._labels:
            name, shares = label.column.name, np.bincount(label.codes) / len(codes)
            split = _crossed(codes, label.codes)
            left, by_chance = self._repeats(split, []), repeats * np.sum(shares**2)
            is_even = self._rows_per_time(split) < self._rows_per_time(codes) < np.inf
            if not label.may_be_reading and (left < by_chance / 2 or is_even):
                self.doubts.append(
                    f"the times repeat in step with {name!r}, and such rows are pooled; if it "
                    f"names series, give --by {name!r}"
                )
                return
        if not self._rank.max():
            return  # which the check of shared times reports
        if 0 < _FEWEST_ROWS * self._disorder(codes, []) < _MANY_REPEATS * len(codes):
            steps = np.diff(self._rank)
            line = self._lines[1 + np.argmax(steps * np.sign(np.sign(steps).sum()) < 0)]
            self.doubts.append(
                f"the times start again at line {line}, and rows of equal times are pooled; if "
                "they are several series, name the column that tells them apart with --by"
            )
        elif 1 < (count := self._rows_per_time(codes)) < np.inf:
            self.doubts.append(
                f"each time has {count:g} rows, which are pooled; if they are several series, "
                "name the column that tells them apart with --by"
            )

    def _rows_per_time(self, codes: Indices) -> float:
        """Return how many rows of a group nearly every time has, or infinity if that varies."""
        counts = pd.Series(codes * len(codes) + self._rank).value_counts()
        usual = counts.mode()[0]
        return float(usual) if (counts == usual).mean() >= 0.9 else np.inf
