"""Divide a table into jobs, one for each column of each group."""

from argparse import Namespace
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from plq.arrays import Indices
from plq.cli import choices
from plq.cli.choices import Keywords
from plq.cli.job import SeriesJob
from plq.cli.new_times import MOST_TIMES, new_times
from plq.cli.picture import is_drawn
from plq.cli.settings_file import Key, SavedSettings, load_settings
from plq.cli.terminal import tell
from plq.data.durations import Duration
from plq.errors import InputError
from plq.tables.table import ReadOptions, Table


@dataclass(frozen=True)
class Request:
    """The flags that need more checking than argparse gives, before any file is read."""

    arguments: Namespace
    keywords: Keywords
    saved: SavedSettings | None
    sigma_column: str | None
    step: Duration | None
    span: Duration | None

    @classmethod
    def of(cls, arguments: Namespace) -> "Request":
        """Check the flags, and load the saved settings."""
        saved = None if arguments.settings is None else load_settings(arguments.settings)
        sigma, sigma_column = choices.sigma_flags(arguments)
        if saved and sigma is None and sigma_column is None:
            sigma_column = saved.sigma_column
        step, span = (
            None if text is None else Duration.of(text, flag)
            for text, flag in [
                (arguments.resample, "--resample"),
                (arguments.forecast, "--forecast"),
            ]
        )
        return cls(arguments, choices.from_flags(arguments), saved, sigma_column, step, span)

    def read_options(self) -> ReadOptions:
        """Return the flags that concern the reader."""
        flags = vars(self.arguments) | {"sigma_column": self.sigma_column}
        given = {field.name: flags[field.name] for field in fields(ReadOptions)}
        options = {name: tuple(x) if isinstance(x, list) else x for name, x in given.items()}
        return ReadOptions(**options)  # type: ignore[arg-type]

    def keywords_over(self, saved: Keywords) -> Keywords:
        """Return one series' saved settings, overridden by the flags."""
        arguments, keywords = self.arguments, choices.overridden(saved, self.keywords)
        return choices.with_trend(keywords, arguments.order, arguments.intensity)


class RowGroup(NamedTuple):
    """The rows that share the values of --by, and the other times at which they are wanted."""

    labels: tuple[tuple[str, str], ...]
    rows: Indices
    times: pd.Index
    new_times: pd.Index | None


def make_groups(table: Table, request: Request) -> list[RowGroup]:
    """Return the groups in the order in which they first appear."""
    for duration in filter(None, (request.step, request.span)):
        duration.check(table.times.dtype.kind == "M")
    times, groups, total = pd.Index(table.times), [], 0
    earliest, labels = times.min(), table.groups.fillna("").to_numpy()
    for rows in _rows_by_group(table):
        own = times[rows]
        grid = new_times(own, earliest, request.step, request.span)
        total += 0 if grid is None else len(grid)
        if total > MOST_TIMES:
            raise InputError(f"the groups would get over {MOST_TIMES:,} new rows; --resample less")
        values = map(str, labels[rows[0]]) if labels.size else ()
        groups.append(RowGroup(tuple(zip(table.groups, values, strict=True)), rows, own, grid))
    return groups


def _rows_by_group(table: Table) -> list[Indices]:
    if table.groups.columns.empty:
        return [np.arange(len(table.times))]
    codes = table.groups.groupby(list(table.groups), sort=False, dropna=False).ngroup().to_numpy()
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def make_jobs(table: Table, groups: list[RowGroup], request: Request) -> list[SeriesJob]:
    """Return the jobs column by column, and within a column in the order of the groups."""
    arguments, has_dates = request.arguments, table.times.dtype.kind == "M"
    choices.check_periods(arguments, has_dates)
    series = [(Key(name, group.labels), group) for name in table.values for group in groups]
    saved = saved_keywords(request.saved, [key for key, _ in series], has_dates)
    jobs: list[SeriesJob] = []
    for (key, group), keywords in zip(series, saved, strict=True):
        keywords = request.keywords_over(keywords)
        if table.sigma is not None:
            keywords["sigma"] = table.sigma.to_numpy()[group.rows]
        job = SeriesJob(
            key=key,
            readings=table.values[key.column].to_numpy()[group.rows],
            times=group.times,
            keywords=keywords,
            new_times=group.new_times,
            level=arguments.level,
            band=arguments.band,
            derivative=arguments.derivative,
            clean=arguments.clean,
            keep_fit=is_drawn(arguments.plot, len(jobs)),
        )
        jobs.append(job)
    return jobs


def saved_keywords(saved: SavedSettings | None, keys: list[Key], has_dates: bool) -> list[Keywords]:
    """Return the saved settings of each series, having told of any that do not match."""
    if saved is None:
        return [{} for _ in keys]
    if saved.has_dates != has_dates:
        then, now = ("dates", "numbers") if saved.has_dates else ("numbers", "dates")
        tell(f"warning: the settings were tuned on {then}, but these times are {now}")
    found = [saved.find(key) for key in keys]
    unknown = [key for key, keywords in zip(keys, found, strict=True) if keywords is None]
    if len(unknown) == len(keys):
        if len(saved.series) != 1:
            raise InputError(
                f"--settings: they are for {_some(list(saved.series))}, but this file has "
                f"{_some(keys)}; use the --column and --by with which they were saved"
            )
        ((key, keywords),) = saved.series.items()
        tell(f"using the settings of {key} for {_some(keys)}")
        return [keywords] * len(keys)
    if unknown:
        tell(f"warning: no settings were saved for {_some(unknown)}; choosing from the data")
    return [keywords or {} for keywords in found]


def _some(keys: list[Key]) -> str:
    more = f" and {len(keys) - 5:,} more" if len(keys) > 5 else ""
    return (", ".join(map(str, keys[:5])) or "nothing") + more
