"""Lay out results as tables: the smoothed columns, and the list of events."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from plq.arrays import Indices
from plq.cli.job import MOTION, JobResult, SeriesJob, derivative_suffix
from plq.cli.plan import RowGroup
from plq.observations.flags import Flag, as_qartod, as_words
from plq.results.events import Events
from plq.tables.table import Table


def suffixes(clean: bool, flags: str | None, derivative: int | None = None) -> list[str]:
    """Return what follows a column's name in each of its columns of the output."""
    asked = ["_clean"] * clean + ["_flag"] * bool(flags)
    asked += [derivative_suffix(derivative)] if derivative else []
    return ["", "_smooth", "_lower", "_upper", "_outlier", *asked]


def written(flags: Any, style: str | None) -> Any:
    """Return flags as --flags asks for them."""
    return as_qartod(flags) if style == "qartod" else as_words(flags)


class Layout:
    """The rows of the output: the input's own, then any forecast; or else each group's grid."""

    def __init__(
        self,
        table: Table,
        groups: list[RowGroup],
        is_resampled: bool,
        suffixes: list[str],
        with_motion: Collection[str | None] = (),
    ) -> None:
        self._table, self._groups = table, groups
        self._kept = 0 if is_resampled else len(table.times)
        counts = [0 if group.new_times is None else len(group.new_times) for group in groups]
        self._edges = self._kept + np.cumsum([0, *counts])
        self._suffixes, self._with_motion = suffixes, with_motion

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, which are known before any smoothing."""
        width = 1 + self._table.groups.shape[1] + len(self._suffixes) * self._table.values.shape[1]
        return int(self._edges[-1]), width + len(MOTION) * len(self._with_motion)

    def results(self, jobs: Sequence[SeriesJob], results: Sequence[JobResult]) -> pd.DataFrame:
        """Return the time, the groups, and NAME, NAME_smooth and so on for each column."""
        table = self._table
        blocks = {name: self._blank_columns(name) for name in table.values}
        for number, job, result in self._numbered(jobs, results):
            self._fill(blocks[job.key.column], number, job, result)
        taken = {*table.groups, *table.values}
        columns = {free_name(table.times.name, taken): self._times()}
        rows = self._label_rows()
        columns |= {name: labels.array[rows] for name, labels in table.groups.items()}
        for name, block in blocks.items():
            if "_flag" in block:
                block["_flag"] = written(block["_flag"], jobs[0].flags)
            for suffix, values in block.items():
                wanted = suffix if suffix in MOTION else name + suffix
                columns[free_name(wanted, taken) if suffix else name] = values
        return pd.DataFrame(columns, copy=False)

    def _numbered(
        self, jobs: Sequence[SeriesJob], results: Sequence[JobResult]
    ) -> Iterator[tuple[int, SeriesJob, JobResult]]:
        numbers = {group.labels: number for number, group in enumerate(self._groups)}
        for job, result in zip(jobs, results, strict=True):
            yield numbers[job.key.group], job, result

    def _blank_columns(self, name: str) -> dict[str, Any]:
        length, own = self.shape[0], [*self._suffixes, *MOTION * (name in self._with_motion)]
        blanks = {"_outlier": False, "_flag": np.uint8(Flag.MISSING)}
        return {s: np.full(length, blanks.get(s, np.nan)) for s in own}

    def _times(self) -> pd.Index:
        parts = [pd.Index(self._table.times)] if self._kept else []
        parts += [group.new_times for group in self._groups if group.new_times is not None]
        return parts[0].append(parts[1:])

    def _label_rows(self) -> Indices:
        """Return, for each row of the output, a row of the input in the same group."""
        firsts = np.repeat([group.rows[0] for group in self._groups], np.diff(self._edges))
        return np.concatenate([np.arange(self._kept), firsts])

    def _fill(self, block: dict[str, Any], number: int, job: SeriesJob, result: JobResult) -> None:
        own, start = {"": job.readings} | result.at_readings, self._edges[number]
        for suffix, values in result.at_new_times.items():
            block[suffix][start : start + len(values)] = values
        if self._kept:
            for suffix in own.keys() & block:
                block[suffix][self._groups[number].rows] = own[suffix]
            return
        places, rows = _readings_on_grid(job)
        for suffix in own.keys() & block & {"", "_outlier", "_clean", "_flag"}:
            block[suffix][start + places] = own[suffix][rows]

    def events(self, jobs: Sequence[SeriesJob], results: Sequence[JobResult]) -> pd.DataFrame:
        """Return the rows of each `Fit.events`, with their groups and in the input's order."""
        parts = [
            _table_of(result.events[0], job.key.column, self._groups[number].rows)
            for number, job, result in self._numbered(jobs, results)
            if result.at_readings
        ]
        events, table = pd.concat(parts).sort_index(kind="stable"), self._table
        ends = table.times.iloc[events.pop("last")]
        if (is_run := events["count"].notna()).any():
            events.insert(events.shape[1] - 1, "until", ends.where(is_run.array).array)
        else:  # a list without runs keeps the columns that scripts know
            del events["count"]
        places = pd.concat([table.times, table.groups], axis=1).iloc[events.index]
        frame = pd.concat([places.reset_index(drop=True), events.reset_index(drop=True)], axis=1)
        return frame.set_axis(_distinct(frame.columns), axis=1)


def _readings_on_grid(job: SeriesJob) -> tuple[Indices, Indices]:
    """Return the places on the grid where there is a reading, and the first reading at each."""
    assert job.new_times is not None
    places = job.new_times.get_indexer(job.times)
    rows = np.flatnonzero((places >= 0) & ~np.isnan(job.readings))
    distinct, first = np.unique(places[rows], return_index=True)
    return distinct, rows[first]


def _table_of(events: Events, column: str, table_rows: Indices) -> pd.DataFrame:
    cells = {name: getattr(events, name) for name in ("event", "reading", "smooth", "size")}
    runs = {"last": table_rows[events.last], "count": events.readings}
    return pd.DataFrame({"column": column} | cells | runs, index=table_rows[events.row])


def _distinct(names: Iterable[str]) -> list[str]:
    taken: set[str] = set()
    return [free_name(name, taken) for name in names]


def free_name(wanted: str, taken: set[str]) -> str:
    """Take a name, with a number after it if it is in use."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    taken.add(name)
    return name
