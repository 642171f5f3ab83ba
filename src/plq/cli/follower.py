"""One series under --follow: a warm-up if anything is left to choose, and then a stream."""

import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plq.cli.choices import Keywords
from plq.cli.contradictions import contradiction
from plq.cli.geometry import angle_note, with_plain_angle
from plq.cli.job import MOTION, SeriesJob, run
from plq.cli.report import tell_account, tell_advice
from plq.cli.settings_file import Key, Tuned
from plq.cli.status import Status
from plq.cli.terminal import tell
from plq.errors import ConvergenceWarning, InputError, PLQError
from plq.models.seasonal import Seasonal
from plq.observations.decisions import Decisions, as_seconds
from plq.observations.flags import Flag
from plq.streaming.covariates import regressors_of
from plq.streaming.point import Point
from plq.streaming.sensor import Sensor
from plq.streaming.stream import Stream, readouts_of, restored, steady_of, watch_of
from plq.streaming.watch import LASTING, LEVEL, NOISIER, QUIETER, SHIFTS

#: Outliers may pass a chosen scale or bound with up to this share of the readings.
_EXCUSED = 0.2
#: The arguments of which each doubt speaks.
_DOUBTED = {LEVEL: "model", SHIFTS: "model", NOISIER: "sigma", QUIETER: "sigma"}
_UNLIMITED: Keywords = {"bounds": (None, None), "transform": "none"}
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
    y: Any  # a pair for a track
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
    motion: Sequence[float] = (np.nan,) * len(MOTION)  # of a track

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
    counts = ((flags != Flag.MISSING) & (flags < Flag.INVALID)).reshape(len(values), -1)
    return not np.ptp(values[counts.all(axis=1)], axis=0).any()


class Follower:
    """Takes a series' readings, and puts each one's result for each column into `finals`."""

    def __init__(self, key: Key, tuned: Tuned, pace: Pace, stream: Stream | None) -> None:
        self.key, (self.keywords, self.given), self._pace, self.stream = key, tuned, pace, stream
        self.decisions: Decisions | None = None
        #: The readings in the stream that are not yet final, as they were before any correction.
        self.pending: deque[Any] = deque()
        #: A track's second column. The key names the first.
        self.longitude: str | None = None
        #: The readings to choose again from.
        self.recent: deque[Reading] = deque(maxlen=max(pace.warm_up, pace.lag + 1))
        self._contradictions, self._told = 0.0, list[str]()
        #: Readings until a choice that was made amid a change is made anew; points to skip.
        self._until_settled = self._repeats = 0
        self.waiting: list[Reading] = []
        self.finals: deque[Final] = deque()
        self.status = Status.DONE
        #: That of the input. Readings come with their dates in UTC.
        self.zone: Any = None
        self.allow_shifts()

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

    @property
    def columns(self) -> list[str]:
        return [self.key.column] if self.longitude is None else [self.key.column, self.longitude]

    def take(self, reading: Reading) -> None:
        """Take the next reading."""
        if self.stream is not None:
            self._reconsider(self.stream, self._update(self.stream, reading))
        elif np.isnan(reading.y).all() and not self.waiting:  # it must not hold up the others
            self._put(reading.t, reading.y)
        else:
            self.waiting.append(reading)
            if len(self.waiting) >= self._pace.warm_up:
                self._tune()

    def _put(self, t: Any, *cells: Any, **motion: Any) -> None:
        columns = zip(*map(np.atleast_1d, cells), strict=True)
        self.finals.extend(Final(t, *(x.item() for x in own), **motion) for own in columns)

    def finish(self) -> None:
        """Make every result final."""
        if self.waiting:
            self._tune()
        if self.stream is not None:
            points = self.stream.flush()
            self._add(self.stream, points, -len(points))

    def _job(self, readings: Iterable[Reading], keywords: Keywords) -> SeriesJob:
        *columns, known = zip(*readings, strict=True)
        times, values, sigmas = map(np.array, columns)
        own = {} if sigmas[0] is None else {"sigma": sigmas}
        pace, index = self._pace, self._zoned(pd.Index(times))
        return SeriesJob(
            self.key, values, index, keywords | own, level=pace.level, band=pace.band,
            clean=True, decisions=self.decisions, given=self.given | own, is_one_of_many=True,
            regressors=pd.DataFrame(list(map(dict, known)), index) if known[0] else None,
            longitude=self.longitude,
        )  # fmt: skip

    def _tune(self) -> None:
        """Start the stream. If the warm-up cannot settle it, pass those rows on and try again."""
        waiting, self.waiting = self.waiting, []
        job = self._job(waiting, self.keywords)
        if (as_angle := with_plain_angle(job, job.readings)) is not job:
            tell(angle_note(job := as_angle))
        result = run(job)
        if result.status == Status.BAD_INPUT:
            self._fail(f"{len(waiting)} rows were not smoothed: {result.problem}")
            for reading in waiting:
                self._put(reading.t, reading.y)
        elif _are_alike(job.readings, (cells := result.at_readings)["_flag"]):
            for row, reading in enumerate(waiting):
                self._put(reading.t, reading.y, *(cells[name][row] for name in _CELLS))
        else:
            tell(f"{job.title}: settings were chosen from {len(waiting)} rows")
            tell_account(job, result)
            tell_advice(job, result)
            self._start(result.settings, waiting)

    def _start(self, settings: Keywords, readings: list[Reading]) -> None:
        stream = _stream(settings, self._pace.lag, readings[0].sigma is not None, self.decisions)
        self.stream, self.keywords = stream, stream.__getstate__()["settings"]
        self.pending.clear()
        self.recent.clear()
        self.allow_shifts()
        for reading in readings:
            self._update(stream, reading)
        watch_of(stream).evidence, watch_of(stream).found, self._contradictions = {}, [], 0.0

    def allow_shifts(self) -> None:
        """Let the stream move its level, unless the user gave the model."""
        if self.stream is not None:
            watch_of(self.stream).may_shift = self._is_chosen("model")

    def _is_chosen(self, name: str) -> bool:
        """Say whether the "model" or "sigma" is a guess. Counts under a given model need none."""
        if name == "model":
            return "model" not in self.given or bool(self.given["model"].is_open())
        is_known = self.given.get("measurement") == "poisson" and not self._is_chosen("model")
        return not (is_known or name in self.given or self.recent[-1].sigma is not None)

    def _reconsider(self, stream: Stream, y: Any) -> None:
        """Choose again if the readings go on contradicting a guess, and else warn once."""
        watch, doubts = watch_of(stream), {}
        if self.longitude is None and not np.isnan(y):
            reason = contradiction(self.keywords, self.given, y)
            self._contradictions = max(self._contradictions + bool(reason) - _EXCUSED, 0.0)
            if reason and self._contradictions > max(LASTING, self._pace.lag / 2) * (1 - _EXCUSED):
                doubts["range"], self._contradictions = (reason, True), 0.0
        is_off = "transform" in self.given and np.any(y <= 0)
        if is_off and (notice := readouts_of(stream)[0].off_scale()):
            doubts["scale"] = notice.partition(";")[0], False
        for doubt in watch.found:
            # Readings that pass the user's own limit say nothing against the model.
            is_held = doubt == LEVEL and self.given.keys() & {"bounds", "monotone"}
            doubts[_DOUBTED[doubt]] = doubt, self._is_chosen(_DOUBTED[doubt]) and not is_held
        if self._until_settled:
            self._until_settled -= 1
            if not self._until_settled:
                return self._choose_again({})
            doubts = {kind: doubt for kind, doubt in doubts.items() if kind == "range"}
        for kind, (reason, is_guess) in doubts.items():
            if kind not in self._told:
                self._told.append(kind)
                fate = "choosing the settings again" if is_guess else "the given settings stay"
                when = self._zoned(self.recent[-1].t)
                tell(f"warning: {self.key}: at {when}, {reason}; {fate}")
            if is_guess:
                self._until_settled = self._pace.warm_up
                self._choose_again(_UNLIMITED if kind == "range" else {})
                break
        return None

    def _choose_again(self, ruled: Keywords) -> None:
        """Tune on the recent readings, and give them to a new stream. It writes no row twice."""
        readings = list(self.recent)
        kept = {name: self.keywords[name] for name in ("wrap",) if name in self.keywords}
        job = self._job(readings, ruled | kept | self.given)
        result, repeats = run(job), len(readings) - len(self.pending) + self._repeats
        is_tuned = result.status != Status.BAD_INPUT and repeats >= 0
        if is_tuned and not _are_alike(job.readings, result.at_readings["_flag"]):
            self._repeats = repeats
            self._start(self._with_seasons(result.settings), readings)

    def _with_seasons(self, settings: Keywords) -> Keywords:
        """Keep the seasons of saved settings that are too long for a warm-up to find again."""
        old, (first, *_, last) = self.keywords, (each.t for each in self.recent)
        span = np.ptp(as_seconds(np.array([first, last])))
        scales = {(x.get("transform"), x.get("measurement") == "poisson") for x in (old, settings)}
        known = [getattr(term, "period", None) for term in settings["model"].terms]
        for term in old["model"].terms if len(scales) == 1 else ():
            if isinstance(term, Seasonal) and 2 * term.period > span and term.period not in known:
                settings = settings | {"model": settings["model"] + term}
        return settings

    def _zoned(self, times: Any) -> Any:
        if self.zone is not None and isinstance(times, np.datetime64):  # spares pandas' parser
            return pd.Timestamp(times, tz="UTC").tz_convert(self.zone)
        return times if self.zone is None else pd.to_datetime(times, utc=True).tz_convert(self.zone)

    def _update(self, stream: Stream, reading: Reading) -> Any:
        """Return the reading with any corrections, or NaN if it is a fault or was ruled out."""
        t, known = self._zoned(reading.t), dict(reading.regressors) or None
        self.pending.append(reading.y)
        self.recent.append(reading)
        is_off_scale = False
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            try:
                point = stream.update(reading.y, t, sigma=reading.sigma, regressors=known)
            except PLQError as error:
                # A scale that plq chose refuses nothing: the reading is an outlier.
                given = self.given | {"bounds": None}
                if not (is_off_scale := bool(contradiction(self.keywords, given, reading.y))):
                    self._fail(f"the reading at {reading.t} was taken as missing: {error}")
                    self.pending[-1] = reading.y * np.nan
                try:
                    point = stream.update(None, t, regressors=known)
                except InputError:  # the regressors were at fault
                    point = stream.update(None, t, regressors=known and dict.fromkeys(known))
        is_poor = any(each.category is ConvergenceWarning for each in caught)
        if is_poor and self.status == Status.DONE:
            tell(f"warning: {self.key}: not converged at {reading.t}; kept the best iterate")
            self.status = Status.NOT_CONVERGED
        self._add(stream, [point] if point else [], 0)
        if is_off_scale:
            return reading.y
        steady = steady_of(stream)
        return steady.last_heard() if steady else readouts_of(stream)[0].heard.values[-1, 0]

    def _add(self, stream: Stream, points: list[Point], first: int) -> None:
        """Record points that stand in the stream's window from row `first` on."""
        while points and self._repeats:
            points, first, self._repeats = points[1:], first + 1, self._repeats - 1
            self.pending.popleft()
        if not points:
            return
        lower, upper = stream.interval(self._pace.level, self._pace.band)
        rows, expected, motion = slice(-len(lower), None), None, None
        if steady := steady_of(stream):
            expected = steady.expected()[rows] if steady.has_noise_terms else None
        else:
            readout = readouts_of(stream)[0]
            expected = readout.expected()[rows] if readout.estimate.settings.noise_terms else None
            motion = np.column_stack(readout.motion())[rows] if self.longitude else None
        for row, point in enumerate(points, first):
            t, corrected, signal, *_ = point
            y = self.pending.popleft()
            flag = np.array([Flag[word.upper()] for word in np.atleast_1d(point.flag)])
            is_refused = np.isnan(corrected) & ~np.isnan(y)
            flag = np.where(is_refused, Flag.OUTLIER, flag)
            y, corrected = np.where(np.isnan(y), corrected, y), np.where(is_refused, y, corrected)
            # A monotone signal is held at what has gone out, which the band knows nothing of.
            low, high = lower[row], upper[row]
            if self.longitude is None:
                low, high = np.minimum(low, signal), np.maximum(high, signal)
            own = signal if expected is None else expected[row]
            more = {} if motion is None else {"motion": motion[row].tolist()}
            self._put(t, y, signal, low, high, flag >= Flag.OUTLIER, own, flag, corrected, **more)

    def _fail(self, problem: str) -> None:
        tell(f"error: {self.key}: {problem}")
        self.status = Status.BAD_INPUT

    def state(self) -> dict[str, Any]:
        """Return what `resumed` needs."""
        has_guess = self.recent and (
            any(map(self._is_chosen, ("model", "sigma")))
            or contradiction(self.keywords, self.given, np.array([-np.inf, np.inf]))
        )
        recent = self.recent if has_guess else ()
        return {
            "column": self.key.column,
            "group": self.key.group,
            "settings": self.keywords,
            "given": self.given,
            "pending": list(self.pending),
            "stream": self.stream and self.stream.__getstate__(),
            "waiting": self.waiting,
            "finals": list(self.finals),
            "longitude": self.longitude,
            "recent": [np.array(own) for own in list(zip(*recent, strict=True))[:2]],
            "recent_rest": [list(each[2:]) for each in recent if each[2:] != (None, ())],
            "doubts": [self._contradictions, self._until_settled, self._repeats, self._told],
        }

    @classmethod
    def resumed(cls, state: dict[str, Any], pace: Pace) -> "Follower":
        """Undo `state`."""
        stream = state["stream"] and restored(state["stream"])
        settings, given = (state["stream"] or state)["settings"], state.get("given")
        if given is None:  # before version 3; what may have been given must stay
            given = settings
        tuned = Tuned.of(dict(settings), dict(given))
        follower = cls(Key(state["column"], state["group"]), tuned, pace, stream)
        unknown = [np.nan] * (state["stream"]["pending"] if stream else 0)
        follower.pending.extend(np.array(state.get("pending", unknown), float))
        if len(follower.pending) != len(unknown):
            raise InputError("the pending readings do not match the stream")
        follower.waiting = [Reading(*each) for each in state["waiting"]]
        follower.finals.extend(Final(*each) for each in state["finals"])
        follower.longitude = state.get("longitude")
        rest = chain(state.get("recent_rest", ()), repeat((None, ())))
        pairs = zip(*state.get("recent", ()), strict=True)
        follower.recent.extend(Reading(*a, *b) for a, b in zip(pairs, rest, strict=False))
        count, until, repeats, told = state.get("doubts", (0, 0, 0, ()))
        follower._contradictions, follower._told = float(count), list(told)
        follower._until_settled, follower._repeats = int(until), int(repeats)
        return follower
