"""``plq smooth --follow``: smooth rows as they arrive, and write each once it is final."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from plq.arrays import as_count
from plq.atomic import replacing
from plq.cli.decisions import FileDecisions
from plq.cli.destinations import check_destinations
from plq.cli.follow_group import FollowedGroup
from plq.cli.follower import Final, Follower, Pace, ready_stream
from plq.cli.geometry import named_track, track_keywords
from plq.cli.job import MOTION
from plq.cli.layout import free_name, suffixes, written
from plq.cli.leaps import LiveRow
from plq.cli.plan import Request, saved_keywords
from plq.cli.report import report_reading
from plq.cli.settings_file import Key, SavedSettings, Tuned
from plq.cli.state_file import StateFile, locked
from plq.cli.status import Status
from plq.cli.terminal import compile_notice, printable, tell
from plq.data.faults import BRIDGE, KEEP, is_code_among, looks_like_a_code
from plq.errors import InputError
from plq.limits import as_bounds
from plq.tables.live import Line, arriving_lines, live_tables
from plq.tables.reading import sentinel_warning
from plq.tables.spelling import Spelling
from plq.tables.table import Table
from plq.tables.writing import as_field

_LAG, _WARM_UP = 50, 200
_FEWEST_FOR_LAYOUT, _MOST_FOR_LAYOUT = 2, 200

Labels = tuple[tuple[str, str], ...]


@dataclass
class _State:
    """What --state keeps."""

    lag: int
    layout: dict[str, Any] = field(default_factory=dict)
    rows: int = 0
    groups: dict[Labels, FollowedGroup] = field(default_factory=dict)
    spelling: Spelling = field(default_factory=Spelling)


def follow(arguments: Namespace) -> Status:
    """Do the command's work until the input ends, and return the worst status."""
    check_destinations(arguments)
    with locked(arguments.state) if arguments.state else nullcontext():
        return _follow(arguments)


def _follow(arguments: Namespace) -> Status:
    run = _Following(Request.of(arguments))
    if arguments.file is None and sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    source = arguments.file.open("rb") if arguments.file else nullcontext(sys.stdin.buffer)
    with source as stream, compile_notice():
        lines = arriving_lines(stream, arguments.encoding, _leave if arguments.state else None)
        first, batches = live_tables(lines, run.options, run.head_rows(), run.reject, run.spelling)
        run.begin(first)
        for tables in batches:
            run.take(tables)
            run.save()
        return run.finish()


def _leave(line: Line) -> None:
    tell(
        f"warning: line {line.number} ({line.text[:40]!r}) has no line break and may be half "
        "written, so it was left out; give it to the next run once it is whole"
    )


class _Following:
    def __init__(self, request: Request) -> None:
        arguments = request.arguments
        self._request, self._status, self.options = request, Status.DONE, request.read_options()
        lag = _LAG if arguments.lag is None else arguments.lag
        self._pace = Pace(lag, arguments.warm_up or _WARM_UP, arguments.level, arguments.band)
        self._state, self._skipped = _State(lag), 0
        self._changed: dict[Labels, FollowedGroup] = {}  # since the last save
        self._tuned: dict[Key, Any] = {}  # the streams whose settings were saved
        self._file = StateFile(arguments.state) if arguments.state else None
        if self._file and arguments.state.exists():
            self._file.read(self._restore)
            self._resume(arguments)
        self.spelling, self._rows_before = self._state.spelling, self._state.rows

    def _resume(self, arguments: Namespace) -> None:
        state = self._state
        if arguments.lag not in (None, state.lag):
            raise InputError(
                f"--lag: {arguments.state} was saved with --lag {state.lag}; "
                "give that, or remove the file to start afresh"
            )
        tell(f"resuming after {state.rows:,} rows, with the settings in {arguments.state}")

    def _restore(self, content: dict[str, Any]) -> None:
        lag, rows = (as_count(content[name], name, least=0) for name in ("lag", "rows"))
        self._pace = self._pace._replace(lag=lag)
        spelling = Spelling(**content.get("spelling", {})).checked()
        state = self._state = _State(
            lag, dict(content["layout"]), rows, self._state.groups, spelling
        )
        for group in (FollowedGroup.resumed(each, self._pace) for each in content["groups"]):
            state.groups[group.followers[0].key.group] = group
        if state.layout and not self.options.column:  # new first rows might suggest others
            self.options = replace(self.options, column=tuple(state.layout["columns"]))
        if not self.options.regressors:
            self.options = replace(
                self.options, regressors=tuple(state.layout.get("regressors", ()))
            )
        if state.layout and not self.options.by:
            self.options = replace(self.options, by=tuple(state.layout["by"]) or ("none",))

    def head_rows(self) -> int:
        """Return how many rows may go into finding the layout, without delaying any output."""
        request = self._request
        keywords = request.over(None, {}).keywords
        if self._state.groups:
            rows = 1
        elif request.saved or ready_stream(
            keywords, 0, request.sigma_column is not None, self.options.regressors
        ):
            rows = self._pace.lag + 1
        else:
            rows = self._pace.warm_up
        return min(max(rows, _FEWEST_FOR_LAYOUT), _MOST_FOR_LAYOUT)

    def begin(self, table: Table) -> None:
        """Check the first rows against the flags and the state, and write the header."""
        report_reading(table)
        self._first = table
        self._own_flags, decisions = self._request.own_flags(table), self._request.decisions
        self._decisions = decisions and FileDecisions(decisions, table)
        self._decide(self._followers())
        for warning in sentinel_warning({c: self._unbridged(table, c) for c in table.sentinels}):
            tell(f"warning: {warning}")
        has_dates = table.times.dtype.kind == "M"
        self._request = self._request.for_table(table)
        layout = {"dates": has_dates, "by": list(table.groups), "columns": list(table.values)}
        layout |= {"regressors": table.regressor_names} if table.regressor_names else {}
        self._track = named_track(self._request.arguments, list(table.values))
        layout |= {"track": list(*self._track.items())} if self._track else {}
        others = [name for name in table.values if name not in self._track.values()]
        self._columns = [c for name in others for c in (name, self._track.get(name)) if c]
        if self._state.layout not in ({}, layout):
            raise InputError(
                f"--state: it is for {self._state.layout}, but the input has {layout}; "
                "give the same columns, or remove the file to start afresh"
            )
        self._state.layout, self._zone = layout, table.times.dt.tz if has_dates else None
        self._is_counted = self.spelling.time == ["none"]
        self._first_row = self._state.rows if self._is_counted else 0
        self._is_daily = has_dates and table.times.dt.normalize().equals(table.times)
        taken = {*table.groups, *table.values}
        names = [free_name(str(table.times.name), taken), *table.groups]
        endings = suffixes(self._request.arguments.clean, self._request.arguments.flags)
        for c in self._columns:
            names += [free_name(c + s, taken) if s else c for s in endings]
            names += [free_name(name, taken) for name in MOTION if c in self._track.values()]
        _write([map(_text, names)])

    def _decide(self, followers: list[Follower]) -> None:
        if self._decisions:
            for follower in followers:
                follower.decide(self._decisions.of(follower.key))

    def _unbridged(self, table: Table, column: str) -> list[float]:
        """Return a column's likely sentinels, but for those that its streams will leave out."""
        saved = self._request.saved.series if self._request.saved else {}
        own = [each for key, each in saved.items() if key.folded()[0] == Key(column).folded()[0]]
        marks, values = table.sentinels[column], table.values[column].dropna().to_numpy()
        others = values[~np.isin(values, marks)]
        for each in own or list(saved.values()) or [Tuned({}, {})]:
            keywords = self._request.over(each, self._own_flags[column]).keywords
            low, high = as_bounds(keywords.get("valid", (None, None)))
            marks = [x for x in marks if low <= x <= high]
            if keywords.get("faults", KEEP if "model" in keywords else BRIDGE) == KEEP:
                return marks
        return [x for x in marks if not (looks_like_a_code(x) and is_code_among(x, others))]

    def reject(self, problem: str) -> None:
        """Tell of input that is left out."""
        tell(f"error: {problem}")
        self._status = Status.BAD_INPUT

    def take(self, tables: list[Table]) -> None:
        """Smooth some rows, and write those that become final."""
        for warning in (w for table in tables if table is not self._first for w in table.warnings):
            tell(f"warning: {warning}")
        rows = [row for table in tables for row in self._rows(table)]
        for (labels, row), next_time in zip(rows, _next_times(rows), strict=True):
            group = self._state.groups.get(labels) or self._new_group(labels, tables[0])
            self._take_row(labels, group, row, next_time)
            if (
                self._state.rows == 1 and self._changed
            ):  # a state that cannot be written shows at once
                self.save()
                self._changed[labels] = group
        for labels, group in self._changed.items():
            # No step is known yet to doubt a time by, and so short a lag asks for the row now.
            if len(group.gate.held) == 1 and not group.gate.steps and self._is_due(group):
                self._feed(labels, group, *group.gate.release())

    def _take_row(self, labels: Labels, group: FollowedGroup, row: LiveRow, next_time: Any) -> None:
        gate = group.gate
        # A file that is fed in again has the last row too, and any that were mistyped.
        is_amid_old = next_time is not None and gate.is_behind(next_time) and gate.leaps(row.t)
        may_be_old = self._skipped or (self._state.rows == self._rows_before and not gate.steps)
        is_old = (self._skipped and is_amid_old) or (may_be_old and gate.has_seen(row))
        if is_old or gate.is_behind(row.t):
            self._go_back(row.t, gate.last_time)
            return
        self._report_skipped()
        self._state.rows += 1
        self._changed[labels] = group
        self._feed(labels, group, *gate.take(row, row.t if self._is_counted else next_time))

    def _is_due(self, group: FollowedGroup) -> bool:
        return self._pace.lag <= (group.gate.last_time is not None)

    def _feed(
        self, labels: Labels, group: FollowedGroup, passed: list[LiveRow], wrong: list[LiveRow]
    ) -> None:
        for row in wrong:
            fate = "later rows ignore it" if group.is_written else "the row was skipped"
            self.reject(f"the time {self._time(row.t)} is out of line with those around; {fate}")
            group.is_written = False
        group.feed(passed, self._zone)
        self._write_rows(labels, group.final_rows())

    def _rows(self, table: Table) -> Iterator[tuple[Labels, LiveRow]]:
        times = table.times + self._first_row if self._first_row else table.times
        times = times.dt.tz_convert(None) if self._zone else times
        labels = (tuple(zip(table.groups, row, strict=True)) for row in table.groups.to_numpy())
        sigmas = [None] * len(times) if table.sigma is None else table.sigma.tolist()
        known: list[Any] = [()] * len(times)
        if table.regressors is not None:
            known = [list(row.items()) for row in table.regressors.to_dict("records")]
        values = table.values[self._columns] if self._track else table.values
        rows = map(LiveRow, times.to_numpy(), values.to_numpy().tolist(), sigmas, known)
        return zip(labels, rows, strict=True)

    def _go_back(self, t: Any, last: Any) -> None:
        """Tell only of the first of a run of such rows, as when a file is fed in again."""
        if not self._skipped:
            problem = f"the reading at {self._time(t)} was given before"
            if last is not None and t < last:
                problem = f"the time goes back from {self._time(last)} to {self._time(t)}"
            self.reject(f"{problem}; the row was skipped")
        self._skipped += 1

    def _report_skipped(self) -> None:
        if self._skipped > 1:
            tell(f"error: {self._skipped - 1:,} more rows went back in time, and were skipped")
        self._skipped = 0

    def _new_group(self, labels: Labels, table: Table) -> FollowedGroup:
        request, keys = self._request, [Key(name, labels) for name in table.values]
        saved = request.saved
        if saved and labels and len(saved.series) > 1 and not any(map(saved.find, keys)):
            tell(f"warning: no settings were saved for {keys[0]}; choosing from the data")
            saved = None
        followers = []
        found = dict(zip(table.values, saved_keywords(saved, keys, self._has_dates), strict=True))
        for key in (key for key in keys if key.column not in self._track.values()):
            tuned = request.over(found[key.column], self._own_flags[key.column])
            if longitude := self._track.get(key.column):
                other = request.over(found[longitude], self._own_flags[longitude])
                tuned = Tuned(*map(track_keywords, tuned, other))
            stream = ready_stream(
                tuned.keywords, self._pace.lag, table.sigma is not None, table.regressor_names
            )
            followers.append(Follower(key, tuned, self._pace, stream))
            followers[-1].longitude = longitude
        self._decide(followers)
        return self._state.groups.setdefault(labels, FollowedGroup(followers))

    @property
    def _has_dates(self) -> bool:
        return bool(self._state.layout["dates"])

    def _write_rows(self, labels: Labels, rows: Iterable[list[Final]]) -> None:
        _write(self._cells(labels, rows))

    def _cells(self, labels: Labels, rows: Iterable[list[Final]]) -> Iterator[list[str]]:
        for finals in rows:
            cells = [self._time(finals[0].t), *(_text(value) for _, value in labels)]
            for name, final in zip(self._columns, finals, strict=True):
                numbers = final.y, final.smooth, final.lower, final.upper
                cells += [*map(_number, numbers), str(bool(final.outlier))]
                if self._request.arguments.clean:
                    cells.append(_number(final.cleaned()))
                if style := self._request.arguments.flags:
                    cells.append(str(written(final.verdict(), style)))
                if name in self._track.values():
                    cells += map(_number, final.motion)
            yield cells

    def _time(self, t: Any) -> str:
        if not self._has_dates:
            return str(t) if isinstance(t, np.integer) else _number(t)
        date = pd.Timestamp(t)
        text = (date.tz_localize("UTC").tz_convert(self._zone) if self._zone else date).isoformat()
        return str(text.removesuffix("T00:00:00") if self._is_daily else text)

    def _followers(self) -> list[Follower]:
        return [follower for group in self._state.groups.values() for follower in group.followers]

    def save(self, *, in_full: bool = False) -> None:
        """Bring --state and --save-settings up to date. Output comes first, so no row is lost."""
        state, changed = self._state, self._state.groups if in_full else self._changed
        self._changed = {}
        common = {"lag": state.lag, "layout": state.layout, "rows": state.rows}
        common["spelling"] = vars(state.spelling)
        if self._file and in_full:
            self._file.save_all(common, state.groups)
        elif self._file:
            self._file.save(common, state.groups, changed)
        if self._request.arguments.save_settings:
            self._save_settings(self._request, changed.values())

    def _save_settings(self, request: Request, changed: Iterable[FollowedGroup]) -> None:
        if any(f.stream is not self._tuned.get(f.key) for own in changed for f in own.followers):
            series = {
                f.key: Tuned(dict(f.stream.__getstate__()["settings"]), f.given)
                for f in self._followers()
                if f.stream
            }
            self._tuned = {f.key: f.stream for f in self._followers()}
            for keywords, _ in series.values() if request.sigma_column else ():
                del keywords["sigma"]
            with replacing(request.arguments.save_settings) as file:
                file.write(SavedSettings(series, self._has_dates, request.sigma_column).to_json())

    def finish(self) -> Status:
        """Write the rows that are left."""
        self._report_skipped()
        for labels, group in self._state.groups.items():
            if self._file and len(group.gate.held) < 2:
                self._write_rows(labels, group.finish_in_doubt(self._zone))
            else:
                self._feed(labels, group, *group.gate.release())
                self._write_rows(labels, group.finish())
        self.save(in_full=True)
        return max([self._status, *(follower.status for follower in self._followers())])


def _next_times(rows: list[tuple[Labels, LiveRow]]) -> list[Any]:
    """Return for each row the time of the next in its group, or None."""
    times, ahead = [], dict[Labels, Any]()
    for labels, row in reversed(rows):
        times.append(ahead.get(labels))
        ahead[labels] = row.t
    return times[::-1]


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
