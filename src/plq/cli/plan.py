"""Divide a table into jobs, one for each column of each group."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plq.arrays import Indices
from plq.cli import choices
from plq.cli.choices import Keywords
from plq.cli.job import SeriesJob
from plq.cli.new_times import MOST_TIMES, new_times
from plq.cli.picture import is_drawn
from plq.cli.settings_file import Key, SavedSettings, Tuned, load_settings
from plq.cli.terminal import tell
from plq.data.durations import Duration
from plq.errors import InputError
from plq.observations.decisions import Decisions
from plq.report.assumptions import AS_FLAGS
from plq.streaming.covariates import regressors_of
from plq.tables.decisions import read_decisions
from plq.tables.names import position_of
from plq.tables.table import ReadOptions, Table


@dataclass(frozen=True)
class Request:
    """The flags that need more checking than argparse gives, before any file is read."""

    arguments: Namespace
    keywords: Keywords
    by_column: list[tuple[str, str, Any]]
    decisions: Decisions | None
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
        decisions = arguments.decisions and read_decisions(arguments.decisions)
        flags = choices.from_flags(arguments), choices.by_column(arguments)
        tuned = [each.keywords for each in saved.series.values()] if saved else []
        if any(own.get("together") for own in [flags[0], *tuned]):
            _check_together(arguments)
        return cls(arguments, *flags, decisions, saved, sigma_column, step, span)

    def read_options(self) -> ReadOptions:
        """Return the flags that concern the reader."""
        flags = vars(self.arguments) | {"sigma_column": self.sigma_column}
        tuned = [each.keywords for each in self.saved.series.values()] if self.saved else []
        models = [own["model"] for own in [self.keywords, *tuned] if "model" in own]
        flags["regressors"] = [*regressors_of(models), *self.arguments.regressors]
        given = {field.name: flags[field.name] for field in fields(ReadOptions)}
        options = {name: tuple(x) if isinstance(x, list) else x for name, x in given.items()}
        return ReadOptions(**options)  # type: ignore[arg-type]

    def for_table(self, table: Table) -> "Request":
        """Check the flags against the file's times, and read their dates in its zone."""
        has_dates = table.times.dtype.kind == "M"
        own = choices.for_times(self.arguments, has_dates, table.times.dt.tz if has_dates else None)
        return replace(self, keywords=self.keywords | own)

    def own_flags(self, table: Table) -> dict[str, Keywords]:
        """Return each column's arguments. One that names it wins over one that is for all."""
        own: dict[str, Keywords] = {name: {} for name in [*table.names, *table.values]}
        for column, name, value in sorted(self.by_column, key=lambda each: bool(each[0])):
            names = list(own)
            for each in [names[position_of(column, names, AS_FLAGS.name(name))]] if column else own:
                own[each][name] = value
        return own

    def over(self, saved: Tuned | None, own: Keywords) -> Tuned:
        """Return one series' saved settings, overridden by the flags and by its own."""
        keywords, given = (choices.overridden(x, self.keywords | own) for x in saved or ({}, {}))
        trend = self.arguments.order, self.arguments.intensity
        with suppress(InputError):  # the trend that they change may be a chosen one
            given = choices.with_trend(given, *trend)
        return Tuned(choices.with_trend(keywords, *trend), given)


def _check_together(arguments: Namespace) -> None:
    source = "--together" if arguments.together else "settings saved with --together"
    if arguments.follow:
        raise InputError(f"--follow cannot go with {source}, since it smooths each series alone")
    if arguments.forecast or arguments.resample:
        raise InputError(
            f"--forecast and --resample cannot go with {source}, which gives results only at the "
            "file's rows; add rows that have a time and no reading, and they will be filled"
        )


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
    request = request.for_table(table)
    series = [(Key(name, group.labels), group) for name in table.values for group in groups]
    saved = saved_keywords(request.saved, [key for key, _ in series], has_dates)
    jobs: list[SeriesJob] = []
    own = request.own_flags(table)
    for (key, group), tuned in zip(series, saved, strict=True):
        keywords, given = request.over(tuned, own[key.column])
        if table.sigma is not None:
            keywords["sigma"] = given["sigma"] = table.sigma.to_numpy()[group.rows]
        job = SeriesJob(
            key=key,
            readings=table.values[key.column].to_numpy()[group.rows],
            times=group.times,
            keywords=keywords,
            given=given,
            is_one_of_many=table.values.shape[1] > 1,
            new_times=group.new_times,
            regressors=_regressors(table, group),
            level=arguments.level,
            band=arguments.band,
            derivative=arguments.derivative,
            clean=arguments.clean,
            flags=arguments.flags,
            keep_fit=is_drawn(arguments.plot, len(jobs)),
        )
        jobs.append(job)
    return jobs


def _regressors(table: Table, group: RowGroup) -> pd.DataFrame | None:
    if table.regressors is None:
        return None
    if group.new_times is not None and (new := group.new_times.difference(group.times)).size:
        raise InputError(
            f"the regressors are not known at {new[0]}, where --forecast or --resample asks for "
            "a result; add rows that have the regressors and no reading, and they will be forecast"
        )
    return table.regressors.iloc[group.rows].set_axis(group.times)


def saved_keywords(
    saved: SavedSettings | None, keys: list[Key], has_dates: bool
) -> list[Tuned | None]:
    """Return the saved settings of each series, having told of any that do not match."""
    if saved is None:
        return [None] * len(keys)
    if saved.has_dates != has_dates:
        then, now = ("dates", "numbers") if saved.has_dates else ("numbers", "dates")
        tell(f"warning: the settings were tuned on {then}, but these times are {now}")
    found = [saved.find(key) for key in keys]
    unknown = [key for key, tuned in zip(keys, found, strict=True) if tuned is None]
    if len(unknown) == len(keys):
        if len(saved.series) != 1:
            raise InputError(
                f"--settings: they are for {_some(list(saved.series))}, but this file has "
                f"{_some(keys)}; use the --column and --by with which they were saved"
            )
        ((key, tuned),) = saved.series.items()
        tell(f"using the settings of {key} for {_some(keys)}")
        return [tuned] * len(keys)
    if unknown:
        tell(f"warning: no settings were saved for {_some(unknown)}; choosing from the data")
    return found


def _some(keys: list[Key]) -> str:
    more = f" and {len(keys) - 5:,} more" if len(keys) > 5 else ""
    return (", ".join(map(str, keys[:5])) or "nothing") + more
