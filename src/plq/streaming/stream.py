"""The stream that users hold."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from plq.arrays import Array, as_count, as_finite
from plq.data.series import Container, Series
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.gaussian.arrival import Arrival
from plq.models.components import Structure
from plq.models.model import Model
from plq.penalties import Penalty, StudentT
from plq.results.bands import checked_kind, normal_score
from plq.smoothing import driver
from plq.smoothing.settings import Settings
from plq.solver.interior_point import MAX_ITER, TOL
from plq.solver.outcome import combined, warn_unless_converged
from plq.streaming import arguments
from plq.streaming.departure import next_arrival
from plq.streaming.readout import WindowReadout
from plq.streaming.saving import read_state, write_state
from plq.streaming.window import Window
from plq.streaming.zones import restored_zone, stored_zone

_FORMAT = "plq-stream"
# However short the lag, a reading is judged among this many before it joins the arrival cost.
_FEWEST_KEPT = 32
_CONTAINER = Container("numpy", is_column=False)


class Point(NamedTuple):
    """The final estimate for one reading.

    Attributes
    ----------
    t : number or NumPy date
        Dates that had a zone are in UTC.
    y, signal, outlier
        The reading, H x + d, and whether they lie far apart; each in the shape of the reading.
    state : ndarray, shape (n,)
    """

    t: Any
    y: Any
    signal: Any
    state: Array
    outlier: Any


class _Rows(NamedTuple):
    """The readings that are kept, and an arrival cost for each independent part of them."""

    times: Any
    values: Array  # (N,) or (N, m)
    sigma: Array | None  # (N, m), once a reading has brought its own
    arrivals: list[Arrival | None]
    silence: Array | None = None  # (m,), under max_gap: the time without a reading at the first row
    zone: Any = None  # the first that a time had, if a model may follow its clock


class Stream:
    """Smooth readings as they arrive, in constant time and memory for each.

    The estimate for a reading becomes final once `lag` more have come. With quadratic penalties it
    is that of `smooth` on all the readings so far, and with others it is close to that.

    Parameters
    ----------
    model : component, sum of components or constant StateSpace
        No parameter may be left open. ``Stream(**fit.settings)`` takes them from an earlier fit.
    lag : int
        Zero gives a filter.
    sigma : float or array_like, shape (m,)
        Required, unless a `StateSpace` states the measurement noise.
    measurement, process, prior, bounds, monotone, constraints, reject, transform, tol, max_iter
        As for `smooth`. Bounds do not vary in time.
    noise : component, sum of components or "white", optional
        As for `smooth`, with no parameter left open.
    max_gap : float, time delta or text, optional
        An estimate is NaN if, when it becomes final, its gap has grown longer than this.
    timescale
        Refused, since it needs readings: give it to `smooth`, and that fit's settings to this.

    Examples
    --------
    >>> from plq import Trend
    >>> stream = Stream(Trend(order=1, intensity=1.0), lag=1, sigma=1.0, measurement="l2")
    >>> stream.update(0.0)
    >>> round(float(stream.update(3.0).signal), 6)
    1.0
    >>> [round(float(point.signal), 6) for point in stream.flush()]
    [2.0]
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        lag: int = 50,
        sigma: Any = None,
        measurement: Penalty | StudentT | str | None = None,
        process: Penalty | StudentT | str | None = None,
        prior: Penalty | str | None = None,
        bounds: Any = None,
        monotone: str | None = None,
        constraints: Any = None,
        reject: float | None = None,
        noise: Structure | str | None = None,
        transform: str | None = None,
        timescale: Any = None,
        max_gap: Any = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        self._lag = as_count(lag, "lag", least=0)
        penalties = {"measurement": measurement, "process": process, "prior": prior}
        limits = {"bounds": bounds, "monotone": monotone, "constraints": constraints}
        others = {"noise": noise, "reject": reject, "tol": tol, "max_iter": max_iter}
        scales = {"transform": transform, "timescale": timescale, "max_gap": max_gap}
        given = {"model": model, "sigma": sigma} | penalties | limits | scales | others
        self._keywords = arguments.checked_keywords(given)
        self._count = self._pending = 0
        self._is_timed = False
        self._last_signal: Array | None = None
        self._rows: _Rows | None = None
        self._parts: list[Settings] = []
        self._readouts: list[WindowReadout] = []

    def update(self, y: Any, t: Any = None, *, sigma: Any = None) -> Point | None:
        """Take one reading. If this raises an error, the stream is as it was.

        Parameters
        ----------
        y : float or array_like, shape (m,)
            NaN or None is a missing reading.
        t : number or date, optional
            No earlier than the last. Give it always or never; by default 0, 1, 2, ...
        sigma : float or array_like, shape (m,), optional
            For this reading, in place of the stream's.

        Returns
        -------
        Point or None
            The estimate for the reading `lag` places back, unless there is none or it was flushed.
        """
        earlier = self._rows
        reading = arguments.checked_reading(y, earlier and earlier.values.shape[1:])
        times = self._times_with(t)
        parts = self._parts or arguments.column_settings(self._keywords, reading.size, times)
        rows = self._extended(reading, times, sigma, parts)
        if rows.zone is None and any(part.whole_model.needs_phases() for part in parts):
            rows = rows._replace(zone=getattr(t, "tzinfo", None))
        readouts = _solved(rows, parts)
        warn_unless_converged(combined([each.estimate.outcome for each in readouts]), stacklevel=2)
        self._rows, self._parts, self._readouts = rows, parts, readouts
        self._count, self._pending = self._count + 1, self._pending + 1
        self._is_timed = t is not None
        return self._release() if self._pending > self._lag else None

    def flush(self) -> list[Point]:
        """Return the estimates that are not yet final, as they stand. The stream can go on."""
        return [self._release() for _ in range(self._pending)]

    @property
    def signal(self) -> Array:
        """The signal at the last lag + 1 readings. The last row is the filtered estimate."""
        return self._latest([readout.signal() for readout in self._readouts])

    @property
    def states(self) -> Array:
        """The states at the last lag + 1 readings, of shape (lag + 1, n)."""
        blocks = [each.estimate.states[-self._lag - 1 :] for each in self._readouts]
        return np.hstack(blocks) if blocks else np.empty((0, 0))

    def interval(self, level: float = 0.95, kind: str = "signal") -> tuple[Array, Array]:
        """Return the ends of a pointwise band around `signal`; with "reading", for a new one."""
        normal_score(level)  # bad input is refused before the first reading too
        checked_kind(kind)
        bands = [readout.band(level, kind) for readout in self._readouts]
        return self._latest([low for low, _ in bands]), self._latest([high for _, high in bands])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the stream to a JSON file, which appears whole or not at all."""
        write_state(path, _FORMAT, self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a stream that `save` wrote. It continues exactly as that one would have."""
        return read_state(path, _FORMAT, partial(restored, kind=cls))

    def _times_with(self, t: Any) -> Any:
        if self._count and self._is_timed != (t is not None):
            raise InputError("t must be given with every reading, or with none")
        earlier = self._rows and self._rows.times
        return arguments.appended_time(earlier, self._count if t is None else t)

    def _extended(self, reading: Array, times: Any, sigma: Any, parts: list[Settings]) -> _Rows:
        """Return the rows with one more reading, and without the first if they were full."""
        rows = self._rows or _no_rows(reading.shape, parts)
        values = np.concatenate([rows.values, reading[None]])
        sigmas = self._sigmas(rows, reading, sigma)
        size = self._readouts[0].estimate.states.shape[1] if self._readouts else 0
        if len(values) <= max(self._lag + 1, _FEWEST_KEPT, 2 * size):
            return _Rows(times, values, sigmas, rows.arrivals, rows.silence, rows.zone)
        arrivals: list[Arrival | None] = [next_arrival(each.estimate) for each in self._readouts]
        sigmas = None if sigmas is None else sigmas[1:]
        return _Rows(times[1:], values[1:], sigmas, arrivals, _next_silence(rows), rows.zone)

    def _sigmas(self, rows: _Rows, reading: Array, own: Any) -> Array | None:
        if own is None and rows.sigma is None:
            return None
        if (usual := self._keywords.get("sigma")) is None:
            raise InputError("give sigma or the model's measurement noise, not both")
        sigmas = np.empty((len(rows.values) + 1, reading.size))
        sigmas[:-1] = usual if rows.sigma is None else rows.sigma
        sigmas[-1:] = usual if own is None else arguments.checked_sigma(own, reading)
        return sigmas

    def _release(self) -> Point:
        """Make the estimate of the oldest pending reading final."""
        assert self._rows is not None
        row, readouts, y = -self._pending, self._readouts, self._rows.values[-self._pending]
        signal = np.concatenate([readout.signal()[row] for readout in readouts])
        if direction := self._parts[0].restrictions.direction:
            signal = self._held(signal, direction)
        outlier = np.concatenate([readout.outliers()[row] for readout in readouts])
        state = np.concatenate([readout.estimate.states[row] for readout in readouts])
        self._pending -= 1
        signal, outlier = (each.reshape(y.shape)[()] for each in (signal, outlier))
        return Point(self._rows.times[row], y.copy(), signal, state, outlier)

    def _held(self, signal: Array, direction: float) -> Array:
        """Keep a monotone signal from turning back, since what has gone out cannot be revised."""
        last = signal if self._last_signal is None else self._last_signal
        self._last_signal = direction * np.fmax(direction * signal, direction * last)
        stays_blank = np.isnan(signal) & (self._parts[0].max_gap is not None)
        return np.where(stays_blank, np.nan, self._last_signal)

    def _latest(self, blocks: list[Array]) -> Array:
        if self._rows is None:
            return np.empty(0)
        return np.hstack(blocks)[-self._lag - 1 :].reshape(-1, *self._rows.values.shape[1:])

    def __getstate__(self) -> dict[str, Any]:
        rows = None
        if self._rows is not None:
            arrivals = [arrival and _entries(arrival) for arrival in self._rows.arrivals]
            rows = self._rows._asdict() | {"arrivals": arrivals}
            if (zone := rows.pop("zone")) is not None:
                rows["zone"] = stored_zone(zone)
        return {
            "lag": self._lag,
            "settings": self._keywords,
            "count": self._count,
            "pending": self._pending,
            "is_timed": self._is_timed,
            "last_signal": self._last_signal,
            "rows": rows,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Stream.__init__(self, lag=state["lag"], **state["settings"])
        self._count, self._pending = (as_count(state[k], k, least=0) for k in ("count", "pending"))
        self._is_timed = bool(state["is_timed"])
        if state["rows"] is not None:
            rows = self._rows = _checked_rows(**state["rows"])
            self._parts = arguments.column_settings(self._keywords, rows.values[0].size, rows.times)
            self._readouts = _solved(rows, self._parts)
            if state["last_signal"] is not None:
                self._last_signal = np.array(state["last_signal"], float).reshape(
                    rows.values[0].size
                )
        if self._pending > min(self._lag, len(self._rows.values) if self._rows else 0):
            raise InputError("more readings are pending than are kept")

    def __repr__(self) -> str:
        return f"<Stream of {self._keywords['model']!r}, lag {self._lag}, {self._count} readings>"


def restored(state: dict[str, Any], kind: Any = Stream) -> Any:
    """Undo `Stream.__getstate__`."""
    stream = kind.__new__(kind)
    stream.__setstate__(state)
    return stream


def expected_with_noise(stream: Stream) -> Array | None:
    """Return the signal and the noise terms, like `Stream.signal`, if there are such terms."""
    if not any(part.noise_terms for part in stream._parts):
        return None
    return stream._latest([readout.expected() for readout in stream._readouts])


def _entries(arrival: Arrival) -> dict[str, Array]:
    return {name: value for name, value in arrival._asdict().items() if value is not None}


def _no_rows(shape: tuple[int, ...], parts: list[Settings]) -> _Rows:
    silence = None if parts[0].max_gap is None else np.zeros(shape or 1)
    return _Rows(None, np.empty((0, *shape)), None, [None] * len(parts), silence)


def _next_silence(rows: _Rows) -> Array | None:
    """Return how long each column had been without a reading at the second row."""
    if rows.silence is None:
        return None
    step = np.ptp(Timeline(2, rows.times[:2]).times)
    return np.asarray(np.where(np.isnan(rows.values[0]), rows.silence, 0.0) + step)


def _solved(rows: _Rows, parts: list[Settings]) -> list[WindowReadout]:
    timeline, readouts = Timeline(len(rows.times), rows.times, zone=rows.zone), []
    values = rows.values.reshape(timeline.length, -1)
    for j, (settings, arrival) in enumerate(zip(parts, rows.arrivals, strict=True)):
        columns = slice(None) if len(parts) == 1 else slice(j, j + 1)
        if rows.sigma is not None:
            settings = replace(settings, sigma=rows.sigma[:, columns])
        series = Series(values[:, columns], timeline, _CONTAINER)
        window = Window(series, settings, arrival=arrival)
        silence = None if rows.silence is None else rows.silence[columns]
        readouts.append(WindowReadout(driver.estimate(window.on_working_scale()), window, silence))
    return readouts


def _checked_rows(
    times: Any,
    values: Array,
    sigma: Array | None,
    arrivals: list[Any],
    silence: Any = None,
    zone: Any = None,
) -> _Rows:
    """Check saved rows, since the kernels trust the shapes that they are given."""
    timeline = Timeline.of(times, len(values))
    if timeline.order is not None or values.dtype != float or np.isinf(values).any():
        raise InputError("the readings must be finite and in the order of time")
    if sigma is not None:
        sigma = as_finite(sigma, "sigma").reshape(len(values), values[0].size)
    if silence is not None:
        silence = as_finite(silence, "silence").reshape(values[0].size)
    costs = [a and Arrival(**{k: as_finite(v, k) for k, v in a.items()}) for a in arrivals]
    for loadings, factor, information, pattern in filter(None, costs):
        is_square = pattern is None or pattern.shape == (min(len(pattern), len(loadings)),) * 2
        if (information.shape[1], factor.shape[1]) != loadings.shape or not is_square:
            raise InputError("the parts of an arrival cost differ in size")
    return _Rows(timeline.given, values, sigma, costs, silence, restored_zone(zone))
