"""One series under --follow: a warm-up if anything is left to choose, and then a stream."""

import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plq.cli.choices import Keywords
from plq.cli.contradictions import contradiction
from plq.cli.geometry import angle_note, with_plain_angle
from plq.cli.job import SeriesJob, run
from plq.cli.report import tell_account, tell_advice
from plq.cli.settings_file import Key, Tuned
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.observations.decisions import Decisions
from plq.observations.flags import Flag
from plq.streaming.covariates import regressors_of
from plq.streaming.point import Point
from plq.streaming.sensor import Sensor
from plq.streaming.stream import Stream, expected_with_noise, restored

#: Fewer readings against a chosen scale or bound may be outliers like any other.
_CONTRADICTIONS = 5
#: The columns of a job's result that fill a `Final`.
_CELLS = "_smooth", "_lower", "_upper", "_outlier", "_clean", "_flag", "_clean"


class Pace(NamedTuple):
    """The flags that all series share."""

    lag: int
    warm_up: int
    level: float
    band: str


class Reading(NamedTuple):
    """One row of one series. It has a sigma if the file has a column of them."""

    t: Any
    y: float
    sigma: float | None
    regressors: Sequence[tuple[str, Any]] = ()


class Final(NamedTuple):
    """The time, and the cells of the output."""

    t: Any
    y: float
    smooth: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    outlier: bool = False
    expected: float | None = None  # with the noise terms; by default the signal
    flag: int | None = None
    corrected: float | None = None  # by default the reading

    def verdict(self) -> int:
        """Return the flag. A row that was not smoothed has none, nor one saved before version 3."""
        if self.flag is not None:
            return self.flag
        is_blank = np.isnan(self.y + self.smooth)
        return Flag.OUTLIER if self.outlier else Flag.MISSING if is_blank else Flag.GOOD

    def cleaned(self) -> float:
        """Return the reading, or else what would have been read."""
        if not (self.outlier or np.isnan(self.y)):
            return self.y if self.corrected is None else self.corrected
        return self.smooth if self.expected is None else self.expected


def ready_stream(
    keywords: Keywords, lag: int, has_sigmas: bool, regressors: Iterable[str]
) -> Stream | None:
    """Return a stream, unless the settings leave something to choose."""
    if set(regressors) <= regressors_of(keywords.get("model", ())).keys():
        with suppress(InputError):
            return _stream(keywords, lag, has_sigmas, None)
    return None


def _stream(keywords: Keywords, lag: int, has_sigmas: bool, decisions: Decisions | None) -> Stream:
    stand_in: Keywords = {"sigma": 1.0} if has_sigmas else {}  # each reading brings its own
    return Stream(lag=lag, decisions=decisions, **keywords | stand_in)


def _are_alike(values: Any, flags: Any) -> bool:
    """Such readings say nothing about noise or change."""
    return not np.ptp(values[(flags != Flag.MISSING) & (flags < Flag.INVALID)])


class Follower:
    """Takes a series' readings, and puts one result for each into `finals`, in their order."""

    def __init__(self, key: Key, tuned: Tuned, pace: Pace, stream: Stream | None) -> None:
        self.key, (self.keywords, self.given), self._pace, self.stream = key, tuned, pace, stream
        self.decisions: Decisions | None = None
        #: The readings in the stream that are not yet final, as they were before any correction.
        self.pending: deque[float] = deque()
        self._contradictions = 0
        self.waiting: list[Reading] = []
        self.finals: deque[Final] = deque()
        self.status = Status.DONE
        #: That of the input. Readings come with their dates in UTC.
        self.zone: Any = None

    def decide(self, decisions: Decisions) -> None:
        """Take these in place of any that a resumed stream was saved with."""
        self.decisions = decisions
        if self.stream is None:
            return
        state: dict[str, Any] = self.stream.__getstate__() | {"decisions": decisions.rows}
        if (rows := state["rows"]) and not rows.get("sensors"):  # which hold the marks
            blank: Any = np.zeros(len(rows["values"]), bool)
            rows["sensors"] = [
                Sensor.new()._replace(is_code=blank, in_run=blank, marks=blank)._asdict()
            ]
        self.stream = restored(state)

    def take(self, reading: Reading) -> None:
        """Take the next reading."""
        if self.stream is not None:
            self._update(self.stream, reading)
        elif np.isnan(reading.y) and not self.waiting:  # a dead sensor must not hold up the others
            self.finals.append(Final(reading.t, reading.y))
        else:
            self.waiting.append(reading)
            if len(self.waiting) >= self._pace.warm_up:
                self._tune()

    def finish(self) -> None:
        """Make every result final."""
        if self.waiting:
            self._tune()
        if self.stream is not None:
            points = self.stream.flush()
            self._add(self.stream, points, -len(points))

    def _tune(self) -> None:
        """Start the stream. If the warm-up cannot settle it, pass those rows on and try again."""
        waiting, self.waiting = self.waiting, []
        *columns, known = zip(*waiting, strict=True)
        times, values, sigmas = map(np.array, columns)
        has_sigmas = waiting[0].sigma is not None
        own = {"sigma": sigmas} if has_sigmas else {}
        pace = self._pace
        index = self._zoned(pd.Index(times))
        job = SeriesJob(
            self.key, values, index, self.keywords | own, level=pace.level, band=pace.band,
            clean=True, decisions=self.decisions, given=self.given | own, is_one_of_many=True,
            regressors=pd.DataFrame(list(map(dict, known)), index) if known[0] else None,
        )  # fmt: skip
        if (as_angle := with_plain_angle(job, values)) is not job:
            tell(angle_note(job := as_angle))
        result = run(job)
        if result.status == Status.BAD_INPUT:
            self._fail(f"{len(waiting)} rows were not smoothed: {result.problem}")
            self.finals.extend(map(Final, times, values))
        elif _are_alike(values, (cells := result.at_readings)["_flag"]):
            self.finals.extend(map(Final, times, values, *(cells[name] for name in _CELLS)))
        else:
            tell(f"{self.key}: settings were chosen from {len(waiting)} rows")
            tell_account(job, result)
            tell_advice(job, result)
            self.stream = _stream(result.settings, self._pace.lag, has_sigmas, self.decisions)
            self.keywords = self.stream.__getstate__()["settings"]
            for reading in waiting:
                self._update(self.stream, reading)

    def _zoned(self, times: Any) -> Any:
        return times if self.zone is None else pd.to_datetime(times, utc=True).tz_convert(self.zone)

    def _update(self, stream: Stream, reading: Reading) -> None:
        t, known = self._zoned(reading.t), dict(reading.regressors) or None
        self.pending.append(reading.y)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            try:
                point = stream.update(reading.y, t, sigma=reading.sigma, regressors=known)
            except PLQError as error:
                # A scale that plq chose refuses nothing: the reading is an outlier.
                if not contradiction(self.keywords, self.given | {"bounds": None}, reading.y):
                    self._fail(f"the reading at {reading.t} was taken as missing: {error}")
                    self.pending[-1] = np.nan
                try:
                    point = stream.update(None, t, regressors=known)
                except InputError:  # the regressors were at fault
                    point = stream.update(None, t, regressors=known and dict.fromkeys(known))
        is_poor = any(each.category is ConvergenceWarning for each in caught)
        if is_poor and self.status == Status.DONE:
            tell(f"warning: {self.key}: not converged at {reading.t}; kept the best iterate")
            self.status = Status.NOT_CONVERGED
        self._add(stream, [point] if point else [], 0)

    def _add(self, stream: Stream, points: list[Point], first: int) -> None:
        """Record points that stand in the stream's window from row `first` on."""
        if not points:
            return
        lower, upper = stream.interval(self._pace.level, self._pace.band)
        expected = expected_with_noise(stream)
        for row, point in enumerate(points, first):
            t, corrected, signal, *_ = point
            y, flag = self.pending.popleft(), Flag[point.flag.upper()]
            if np.isnan(y):
                y = corrected
            elif np.isnan(corrected):
                flag, corrected = Flag.OUTLIER, y
            if flag < Flag.FAULT:
                self._check(corrected)
            # A monotone signal is held at what has gone out, which the band knows nothing of.
            low, high = np.minimum(lower[row], signal), np.maximum(upper[row], signal)
            own = None if expected is None else expected[row]
            self.finals.append(
                Final(t, y, signal, low, high, flag >= Flag.OUTLIER, own, int(flag), corrected)
            )

    def _check(self, y: float) -> None:
        if self._contradictions < _CONTRADICTIONS and (
            reason := contradiction(self.keywords, self.given, y)
        ):
            self._contradictions += 1
            if self._contradictions == _CONTRADICTIONS:
                tell(
                    f"warning: {self.key}: {reason}, so the signal cannot follow; a stream keeps "
                    "its settings, so start a new one with settings for readings like these"
                )

    def _fail(self, problem: str) -> None:
        tell(f"error: {self.key}: {problem}")
        self.status = Status.BAD_INPUT

    def state(self) -> dict[str, Any]:
        """Return what `resumed` needs."""
        return {
            "column": self.key.column,
            "group": self.key.group,
            "settings": self.keywords,
            "given": self.given,
            "pending": list(self.pending),
            "stream": self.stream and self.stream.__getstate__(),
            "waiting": self.waiting,
            "finals": list(self.finals),
        }

    @classmethod
    def resumed(cls, state: dict[str, Any], pace: Pace) -> "Follower":
        """Undo `state`."""
        stream = state["stream"] and restored(state["stream"])
        settings, given = (state["stream"] or state)["settings"], state.get("given")
        if given is None:  # before version 3; what a warm-up waits with is still to be used
            given = {} if stream else settings
        tuned = Tuned.of(dict(settings), dict(given))
        follower = cls(Key(state["column"], state["group"]), tuned, pace, stream)
        unknown = [np.nan] * (state["stream"]["pending"] if stream else 0)
        follower.pending.extend(map(float, state.get("pending", unknown)))
        if len(follower.pending) != len(unknown):
            raise InputError("the pending readings do not match the stream")
        follower.waiting = [Reading(*each) for each in state["waiting"]]
        follower.finals.extend(Final(*each) for each in state["finals"])
        return follower
