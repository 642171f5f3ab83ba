"""One series under --follow: a warm-up if anything is left to choose, and then a stream."""

import warnings
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plq.cli.choices import Keywords
from plq.cli.geometry import angle_note, with_plain_angle
from plq.cli.job import SeriesJob, run
from plq.cli.report import tell_account, tell_advice
from plq.cli.settings_file import Key
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.streaming.stream import Point, Stream, expected_with_noise, restored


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


class Final(NamedTuple):
    """The time, and the cells of the output."""

    t: Any
    y: float
    smooth: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    outlier: bool = False
    expected: float | None = None  # with the noise terms; by default the signal

    def cleaned(self) -> float:
        """Return the reading, or else what would have been read."""
        if not (self.outlier or np.isnan(self.y)):
            return self.y
        return self.smooth if self.expected is None else self.expected


def ready_stream(keywords: Keywords, lag: int, has_sigmas: bool) -> Stream | None:
    """Return a stream, unless the settings leave something to choose."""
    with suppress(InputError):
        return _stream(keywords, lag, has_sigmas)
    return None


def _stream(keywords: Keywords, lag: int, has_sigmas: bool) -> Stream:
    stand_in: Keywords = {"sigma": 1.0} if has_sigmas else {}  # each reading brings its own
    return Stream(lag=lag, **keywords | stand_in)


class Follower:
    """Takes a series' readings, and puts one result for each into `finals`, in their order."""

    def __init__(self, key: Key, keywords: Keywords, pace: Pace, stream: Stream | None) -> None:
        self.key, self.keywords, self._pace, self.stream = key, keywords, pace, stream
        self.waiting: list[Reading] = []
        self.finals: deque[Final] = deque()
        self.status = Status.DONE
        #: That of the input. Readings come with their dates in UTC.
        self.zone: Any = None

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
        times, values, sigmas = (np.array(column) for column in zip(*waiting, strict=True))
        has_sigmas = waiting[0].sigma is not None
        keywords = self.keywords | ({"sigma": sigmas} if has_sigmas else {})
        pace = self._pace
        index = self._zoned(pd.Index(times))
        job = SeriesJob(self.key, values, index, keywords, level=pace.level, band=pace.band)
        if (as_angle := with_plain_angle(job, values)) is not job:
            tell(angle_note(job := as_angle))
        result = run(job)
        if result.status == Status.BAD_INPUT:
            self._fail(f"{len(waiting)} rows were not smoothed: {result.problem}")
            self.finals.extend(map(Final, times, values))
        elif np.nanmin(values) == np.nanmax(values):  # this says nothing about noise or change
            self.finals.extend(map(Final, times, values, *result.at_readings.values()))
        else:
            tell(f"{self.key}: settings were chosen from {len(waiting)} rows")
            tell_account(job, result)
            tell_advice(job, result)
            self.stream = _stream(result.settings, self._pace.lag, has_sigmas)
            for reading in waiting:
                self._update(self.stream, reading)

    def _zoned(self, times: Any) -> Any:
        return times if self.zone is None else pd.to_datetime(times, utc=True).tz_convert(self.zone)

    def _update(self, stream: Stream, reading: Reading) -> None:
        t = self._zoned(reading.t)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            try:
                point = stream.update(reading.y, t, sigma=reading.sigma)
            except PLQError as error:
                self._fail(f"the reading at {reading.t} was taken as missing: {error}")
                point = stream.update(None, t)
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
        for row, (t, y, signal, _, outlier) in enumerate(points, first):
            # A monotone signal is held at what has gone out, which the band knows nothing of.
            low, high = np.minimum(lower[row], signal), np.maximum(upper[row], signal)
            own = None if expected is None else expected[row]
            self.finals.append(Final(t, y, signal, low, high, outlier, own))

    def _fail(self, problem: str) -> None:
        tell(f"error: {self.key}: {problem}")
        self.status = Status.BAD_INPUT

    def state(self) -> dict[str, Any]:
        """Return what `resumed` needs."""
        return {
            "column": self.key.column,
            "group": self.key.group,
            "settings": self.keywords,
            "stream": self.stream and self.stream.__getstate__(),
            "waiting": self.waiting,
            "finals": list(self.finals),
        }

    @classmethod
    def resumed(cls, state: dict[str, Any], pace: Pace) -> "Follower":
        """Undo `state`."""
        stream = state["stream"] and restored(state["stream"])
        follower = cls(Key(state["column"], state["group"]), dict(state["settings"]), pace, stream)
        follower.waiting = [Reading(*each) for each in state["waiting"]]
        follower.finals.extend(Final(*each) for each in state["finals"])
        return follower
