"""``plq smooth --follow``: smooth rows as they arrive, and write each once it is final."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from plq.arrays import as_count
from plq.atomic import replacing
from plq.cli import choices
from plq.cli.destinations import check_destinations
from plq.cli.follower import Follower, Pace, Reading, ready_stream
from plq.cli.layout import free_name, suffixes
from plq.cli.plan import Request, saved_keywords
from plq.cli.report import report_reading
from plq.cli.settings_file import Key, SavedSettings
from plq.cli.status import Status
from plq.cli.terminal import compile_notice, printable, tell
from plq.data.faults import BRIDGE, KEEP, is_code_among, looks_like_a_code
from plq.errors import InputError
from plq.streaming.saving import read_state, write_state
from plq.tables.live import arriving_lines, live_tables
from plq.tables.reading import sentinel_warning
from plq.tables.table import Table
from plq.tables.writing import as_field

_FORMAT = "plq-follow"
_LAG, _WARM_UP = 50, 200
_FEWEST_FOR_LAYOUT, _MOST_FOR_LAYOUT = 2, 200

Labels = tuple[tuple[str, str], ...]


@dataclass
class _Group:
    """The series that share the values of --by, one for each column."""

    followers: list[Follower]
    last_time: Any


@dataclass
class _State:
    """What --state keeps."""

    lag: int
    layout: dict[str, Any] = field(default_factory=dict)
    rows: int = 0
    groups: dict[Labels, _Group] = field(default_factory=dict)


def follow(arguments: Namespace) -> Status:
    """Do the command's work until the input ends, and return the worst status."""
    check_destinations(arguments)
    run = _Run(Request.of(arguments))
    if arguments.file is None and sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    source = arguments.file.open("rb") if arguments.file else nullcontext(sys.stdin.buffer)
    with source as stream, compile_notice():
        lines = arriving_lines(stream, arguments.encoding)
        tables = live_tables(lines, run.options, run.head_rows(), run.reject)
        first = next(tables)
        run.begin(first)
        for table in chain([first], tables):
            run.take(table)
            run.save()
        return run.finish()


class _Run:
    def __init__(self, request: Request) -> None:
        arguments = request.arguments
        self._request, self._status, self.options = request, Status.DONE, request.read_options()
        lag = _LAG if arguments.lag is None else arguments.lag
        self._pace = Pace(lag, arguments.warm_up or _WARM_UP, arguments.level, arguments.band)
        self._state, self._skipped, self._tuned = _State(lag), 0, 0
        if arguments.state and arguments.state.exists():
            self._resume(arguments)

    def _resume(self, arguments: Namespace) -> None:
        state = self._state = read_state(arguments.state, _FORMAT, self._restored)
        if arguments.lag not in (None, state.lag):
            raise InputError(
                f"--lag: {arguments.state} was saved with --lag {state.lag}; "
                "give that, or remove the file to start afresh"
            )
        tell(f"resuming after {state.rows:,} rows, with the settings in {arguments.state}")

    def _restored(self, content: dict[str, Any]) -> _State:
        lag, rows = (as_count(content[name], name, least=0) for name in ("lag", "rows"))
        self._pace = self._pace._replace(lag=lag)
        state = _State(lag, dict(content["layout"]), rows)
        for group in content["groups"]:
            followers = [Follower.resumed(each, self._pace) for each in group["series"]]
            state.groups[followers[0].key.group] = _Group(followers, group["last_time"])
        if state.layout and not self.options.column:  # new first rows might suggest others
            self.options = replace(self.options, column=tuple(state.layout["columns"]))
        if state.layout and not self.options.by:
            self.options = replace(self.options, by=tuple(state.layout["by"]) or ("none",))
        return state

    def head_rows(self) -> int:
        """Return how many rows may go into finding the layout, without delaying any output."""
        request = self._request
        keywords = request.keywords_over({})
        if self._state.groups:
            rows = 1
        elif request.saved or ready_stream(keywords, 0, request.sigma_column is not None):
            rows = self._pace.lag + 1
        else:
            rows = self._pace.warm_up
        return min(max(rows, _FEWEST_FOR_LAYOUT), _MOST_FOR_LAYOUT)

    def begin(self, table: Table) -> None:
        """Check the first rows against the flags and the state, and write the header."""
        report_reading(table)
        for warning in sentinel_warning({c: self._unbridged(table, c) for c in table.sentinels}):
            tell(f"warning: {warning}")
        has_dates = table.times.dtype.kind == "M"
        choices.check_periods(self._request.arguments, has_dates)
        layout = {"dates": has_dates, "by": list(table.groups), "columns": list(table.values)}
        if self._state.layout not in ({}, layout):
            raise InputError(
                f"--state: it is for {self._state.layout}, but the input has {layout}; "
                "give the same columns, or remove the file to start afresh"
            )
        self._state.layout, self._zone = layout, table.times.dt.tz if has_dates else None
        self._first_row = self._state.rows if table.times.name == "row" else 0
        self._is_daily = has_dates and table.times.dt.normalize().equals(table.times)
        taken = {*table.groups, *table.values}
        names = [free_name(str(table.times.name), taken), *table.groups]
        endings = suffixes(self._request.arguments.clean)
        names += [free_name(c + s, taken) if s else c for c in table.values for s in endings]
        _write([map(_text, names)])

    def _unbridged(self, table: Table, column: str) -> list[float]:
        """Return a column's likely sentinels, but for those that its streams will leave out."""
        saved = self._request.saved.series if self._request.saved else {}
        own = [each for key, each in saved.items() if key.folded()[0] == Key(column).folded()[0]]
        for keywords in map(self._request.keywords_over, own or list(saved.values()) or [{}]):
            if keywords.get("faults", KEEP if "model" in keywords else BRIDGE) == KEEP:
                return table.sentinels[column]
        marks, values = table.sentinels[column], table.values[column].dropna().to_numpy()
        others = values[~np.isin(values, marks)]
        return [x for x in marks if not (looks_like_a_code(x) and is_code_among(x, others))]

    def reject(self, problem: str) -> None:
        """Tell of a row that is left out."""
        tell(f"error: {problem}; the row was skipped")
        self._status = Status.BAD_INPUT

    def take(self, table: Table) -> None:
        """Smooth some rows, and write those that become final."""
        for t, labels, values, sigma in self._rows(table):
            group = self._state.groups.get(labels) or self._new_group(labels, t, table)
            if t < group.last_time:
                self._go_back(t, group.last_time)
                continue
            self._report_skipped()
            group.last_time, self._state.rows = t, self._state.rows + 1
            for follower, y in zip(group.followers, values, strict=True):
                follower.zone = self._zone
                follower.take(Reading(t, y, sigma))
            _write(self._final_rows(labels, group))

    def _rows(self, table: Table) -> Iterator[tuple[Any, Labels, list[float], float | None]]:
        times = table.times + self._first_row if self._first_row else table.times
        times = times.dt.tz_convert(None) if self._zone else times
        labels = (tuple(zip(table.groups, row, strict=True)) for row in table.groups.to_numpy())
        sigmas = [None] * len(times) if table.sigma is None else table.sigma.tolist()
        return zip(times.to_numpy(), labels, table.values.to_numpy().tolist(), sigmas, strict=True)

    def _go_back(self, t: Any, last: Any) -> None:
        """Tell only of the first of a run of such rows, as when a file is fed in again."""
        if not self._skipped:
            self.reject(f"the time goes back from {self._time(last)} to {self._time(t)}")
        self._skipped += 1

    def _report_skipped(self) -> None:
        if self._skipped > 1:
            tell(f"error: {self._skipped - 1:,} more rows went back in time, and were skipped")
        self._skipped = 0

    def _new_group(self, labels: Labels, t: Any, table: Table) -> _Group:
        request, keys = self._request, [Key(name, labels) for name in table.values]
        saved = request.saved
        if saved and labels and len(saved.series) > 1 and not any(map(saved.find, keys)):
            tell(f"warning: no settings were saved for {keys[0]}; choosing from the data")
            saved = None
        followers = []
        for key, own in zip(keys, saved_keywords(saved, keys, self._has_dates), strict=True):
            keywords = request.keywords_over(own)
            stream = ready_stream(keywords, self._pace.lag, table.sigma is not None)
            followers.append(Follower(key, keywords, self._pace, stream))
        return self._state.groups.setdefault(labels, _Group(followers, t))

    @property
    def _has_dates(self) -> bool:
        return bool(self._state.layout["dates"])

    def _final_rows(self, labels: Labels, group: _Group) -> Iterator[list[str]]:
        while all(follower.finals for follower in group.followers):
            finals = [follower.finals.popleft() for follower in group.followers]
            cells = [self._time(finals[0].t), *(_text(value) for _, value in labels)]
            for final in finals:
                numbers = final.y, final.smooth, final.lower, final.upper
                cells += [*map(_number, numbers), str(bool(final.outlier))]
                if self._request.arguments.clean:
                    cells.append(_number(final.cleaned()))
            yield cells

    def _time(self, t: Any) -> str:
        if not self._has_dates:
            return str(t) if isinstance(t, np.integer) else _number(t)
        date = pd.Timestamp(t)
        text = (date.tz_localize("UTC").tz_convert(self._zone) if self._zone else date).isoformat()
        return str(text.removesuffix("T00:00:00") if self._is_daily else text)

    def _followers(self) -> list[Follower]:
        return [follower for group in self._state.groups.values() for follower in group.followers]

    def save(self) -> None:
        """Bring --state and --save-settings up to date. Output comes first, so no row is lost."""
        arguments, state = self._request.arguments, self._state
        if arguments.state:
            groups = [
                {"last_time": group.last_time, "series": [f.state() for f in group.followers]}
                for group in state.groups.values()
            ]
            write_state(arguments.state, _FORMAT, vars(state) | {"groups": groups})
        if arguments.save_settings:
            self._save_settings(self._request)

    def _save_settings(self, request: Request) -> None:
        streams = {f.key: f.stream for f in self._followers() if f.stream}
        if len(streams) > self._tuned:
            self._tuned = len(streams)
            series = {key: dict(each.__getstate__()["settings"]) for key, each in streams.items()}
            for keywords in series.values() if request.sigma_column else ():
                del keywords["sigma"]
            with replacing(request.arguments.save_settings) as file:
                file.write(SavedSettings(series, self._has_dates, request.sigma_column).to_json())

    def finish(self) -> Status:
        """Write the rows that are left."""
        self._report_skipped()
        for labels, group in self._state.groups.items():
            for follower in group.followers:
                follower.finish()
            _write(self._final_rows(labels, group))
        self.save()
        return max([self._status, *(follower.status for follower in self._followers())])


def _text(text: str) -> str:
    return as_field(printable(text), ",")


def _number(value: float) -> str:
    return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _write(rows: Iterable[Iterable[str]]) -> None:
    if text := "".join(",".join(cells) + "\n" for cells in rows):
        if stream := getattr(sys.stdout, "buffer", None):  # a notebook's has none
            stream.write(text.encode())
        else:
            sys.stdout.write(text)
        sys.stdout.flush()
