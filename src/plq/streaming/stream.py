"""The stream that users hold."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import asdict
from functools import partial
from typing import Any, Self

import numpy as np

from plq.arrays import Array, as_count
from plq.data.faults import SCREEN
from plq.errors import InputError
from plq.models.components import Structure
from plq.models.model import Model
from plq.observations.decisions import Decision, Decisions
from plq.observations.flags import Flags
from plq.penalties import Penalty, StudentT
from plq.results.bands import checked_kind, normal_score
from plq.series.decided import as_decisions
from plq.smoothing.settings import Settings
from plq.solver.interior_point import MAX_ITER, TOL
from plq.solver.outcome import combined, warn_unless_converged
from plq.streaming import arguments
from plq.streaming.decided import corrected
from plq.streaming.point import Point, held, point_of
from plq.streaming.readout import WindowReadout
from plq.streaming.rows import KeptRows, checked_rows
from plq.streaming.saving import read_state, write_state
from plq.streaming.steady import SteadyWindow
from plq.streaming.watch import SHIFTS, Watch

_FORMAT = "plq-stream"
# However short the lag, a reading is judged among this many before it joins the arrival cost.
_FEWEST_KEPT = 32
#: Other terms take up a part of a change at first, and give it back as the level moves.
_MOST_SHIFTS = 4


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
    sigma : float, array_like of shape (m,) or "local"
        Required, unless a `StateSpace` states the measurement noise or the readings are counts.
        "local" is measured from the readings so far.
    measurement, process, prior, bounds, monotone, constraints, reject, transform, tol, max_iter
        As for `smooth`. Bounds do not vary in time.
    noise : component, sum of components or "white", optional
        As for `smooth`, with no parameter left open.
    faults : "bridge", "screen" or "keep", optional
        "bridge" leaves out error codes at once, and a dropout or a stuck value once it is plain.
    valid, min_outlier, decisions, holidays
        As for `smooth`. Decisions call the channels "y", or "y0", "y1", ..., or by the index of a
        first reading that is a row of a pandas frame.
    wrap : float, optional
        The period of angles, as for `smooth`. They come back in the range of the readings so far.
    max_gap : float, time delta or text, optional
        An estimate is NaN if, when it becomes final, its gap has grown longer than this.
    timescale
        Refused, since it needs readings: give it to `smooth`, and that fit's settings to this.
    together : bool
        Refused if true, since a stream smooths each channel alone.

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
        faults: str | None = None,
        valid: Any = None,
        min_outlier: Any = None,
        decisions: Any = None,
        holidays: Any = None,
        together: bool = False,
        transform: str | None = None,
        wrap: Any = None,
        timescale: Any = None,
        max_gap: Any = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "lag")}
        del given["decisions"]
        self._decisions = None if decisions is None else as_decisions(decisions)
        self._lag = as_count(lag, "lag", least=0)
        self._keywords = arguments.checked_keywords(given)
        self._count = self._pending = 0
        self._is_timed = False
        self._last_signal: Array | None = None
        self._rows: KeptRows | None = None
        self._parts: list[Settings] = []
        self._readouts: list[WindowReadout] = []
        # While the steady window is in use, the rows and readouts are made only when asked for.
        self._steady: SteadyWindow | None = None
        self._is_steady = self._is_behind = False
        self._watch = Watch(may_shift=SCREEN in np.ravel(self._keywords.get("faults", ())).tolist())

    def update(
        self,
        y: Any,
        t: Any = None,
        *,
        sigma: Any = None,
        regressors: Any = None,
        transition_offset: Any = None,
    ) -> Point | None:
        """Take one reading. If this raises an error, the stream is as it was.

        Parameters
        ----------
        y : float or array_like, shape (m,)
            NaN or None is a missing reading.
        t : number or date, optional
            No earlier than the last. Give it always or never; by default 0, 1, 2, ...
        sigma : float or array_like, shape (m,), optional
            For this reading, in place of the stream's.
        regressors : dict, pandas row or sequence, optional
            The covariates' values, by name or in the order of the model's effects. NaN is missing.
        transition_offset : array_like, shape (n,), optional
            A known input, added to the `states` on the way to this reading, beside the model's own
            offset. No step leads to the first reading, so there it has no effect.

        Returns
        -------
        Point or None
            The estimate for the reading `lag` places back, unless there is none or it was flushed.
        """
        if self._count >= self._watch.due:
            self._look()
        decisions, marks = self._decisions, None
        if decisions is not None:
            rows, time = self._present_rows(), self._times_with(t)[-1:]
            decisions, y, marks = corrected(
                decisions, y, t, time, rows, self._keywords, self._parts
            )
        is_steady = self._is_steady and regressors is None  # a model with effects never is
        mark = 0 if marks is None else marks[0]
        if not (is_steady and self._advance(y, t, sigma, mark, transition_offset)):
            self._update_plainly(y, t, sigma, marks, regressors, transition_offset)
        self._decisions = decisions
        self._count, self._pending = self._count + 1, self._pending + 1
        return self._release() if self._pending > self._lag else None

    def _look(self) -> None:
        """Follow a lasting change if the settings allow that, and warn of what they cannot."""
        watch, steady = self._watch, self._steady if self._is_steady else None
        watch.due, told, shifts = self._count + watch.stride, len(watch.found), 0
        if steady and watch.is_calm(steady.scores()):
            return
        misses = [steady.misses()] if steady else [m for r in self._readouts for m in r.misses]
        while watch.may_shift and any(each.change(self._lag) is not None for each in misses):
            self._catch_up()
            rows = self._rows and self._rows.shifted(self._readouts, self._lag)
            if rows is None or (shifts := shifts + 1) > _MOST_SHIFTS:
                break
            self._rows, self._readouts = rows, rows.solved(self._parts)
            self._try_steady()
            misses = [each for readout in self._readouts for each in readout.misses]
        watch.weigh(misses, shifts > 0)
        for doubt in (each for each in watch.found[told:] if each != SHIFTS):
            warnings.warn(f"{doubt}; tune a new stream on the recent readings", stacklevel=3)

    def _present_rows(self) -> KeptRows | None:
        return self._steady.rows() if self._is_behind and self._steady else self._rows

    def _advance(self, y: Any, t: Any, sigma: Any, mark: int, offset: Any) -> bool:
        """Offer a reading to the steady window. Errors are left for the plain way to explain."""
        if not (isinstance(y, float) and abs(y) != math.inf):
            y = arguments.checked_reading(y, ()).item()
        if sigma is not None:
            if not (
                isinstance(sigma, float) and 0 < sigma < math.inf and "sigma" in self._keywords
            ):
                return False
            sigma = 1.0 if math.isnan(y) else sigma
        if self._steady is None or self._is_timed == (t is None):
            return False
        if is_taken := self._steady.advance(
            y, self._count if t is None else t, sigma, mark, offset
        ):
            self._is_behind = True
        return is_taken

    def _update_plainly(
        self, y: Any, t: Any, sigma: Any, marks: Flags | None, regressors: Any, offset: Any
    ) -> None:
        self._catch_up()
        earlier = self._rows
        reading = arguments.checked_reading(y, earlier and earlier.values.shape[1:])
        times = self._times_with(t)
        keywords = self._keywords if earlier else arguments.in_calendar(self._keywords, t)
        parts = self._parts or arguments.column_settings(keywords, reading.size, times)
        rows = earlier or KeptRows.empty(reading.shape, parts, self._decisions is not None)
        if sigma is not None and any(part.is_local for part in parts):
            raise InputError("the stream's sigma is 'local', so a reading cannot bring its own")
        rows = rows.with_reading(reading, times, sigma, self._keywords.get("sigma"))
        rows = rows.with_covariates(self._keywords, regressors).with_offset(offset, parts)
        rows = rows.with_last_placed(parts, self._readouts)
        if len(rows.values) > self._full_length():
            rows = rows.without_first(self._readouts)
        if rows.zone is None and any(part.whole_model.needs_phases() for part in parts):
            rows = rows._replace(zone=getattr(t, "tzinfo", None))
        rows = rows.with_last_judged(parts, marks)
        readouts = rows.solved(parts)
        warn_unless_converged(combined([each.estimate.outcome for each in readouts]), stacklevel=3)
        for notice in filter(None, (readout.off_scale() for readout in readouts)):
            warnings.warn(notice, stacklevel=3)
        self._rows, self._parts, self._readouts = rows, parts, readouts
        self._is_timed, self._keywords = t is not None, keywords
        self._try_steady()

    def _try_steady(self) -> None:
        """Hand the rows to the steady window, if there can be one and it can solve them."""
        self._is_steady = False
        if self._rows is not None and self._rows.are_settled(self._full_length()):
            self._steady = self._steady or SteadyWindow.of(
                self._readouts[0].estimate, self._parts[0]
            )
            self._is_steady = self._steady is not None and self._steady.take(self._rows)

    def _catch_up(self) -> None:
        """Make the rows and the readouts those of the steady window."""
        if self._is_behind and self._steady is not None:
            rows = self._steady.rows()
            self._rows, self._readouts, self._is_behind = rows, rows.solved(self._parts), False

    def _reader(self) -> SteadyWindow | None:
        """Return the steady window if it can give the results, and else bring the readouts up."""
        if self._is_steady and self._steady is not None and not self._steady.may_hide:
            return self._steady
        self._catch_up()
        return None

    def _full_length(self) -> int:
        size = self._readouts[0].estimate.states.shape[1] if self._readouts else 0
        return max(self._lag + 1, _FEWEST_KEPT, 2 * size)

    def flush(self) -> list[Point]:
        """Return the estimates that are not yet final, as they stand. The stream can go on."""
        return [self._release() for _ in range(self._pending)]

    @property
    def signal(self) -> Array:
        """The signal at the last lag + 1 readings. The last row is the filtered estimate."""
        if steady := self._reader():
            return steady.signal()[-self._lag - 1 :]
        return self._latest([readout.signal() for readout in self._readouts])

    @property
    def states(self) -> Array:
        """The states at the last lag + 1 readings, of shape (lag + 1, n)."""
        if steady := self._reader():
            return steady.states()[-self._lag - 1 :]
        blocks = [each.estimate.states[-self._lag - 1 :] for each in self._readouts]
        return np.hstack(blocks) if blocks else np.empty((0, 0))

    def interval(self, level: float = 0.95, kind: str = "signal") -> tuple[Array, Array]:
        """Return the ends of a pointwise band around `signal`; with "reading", for a new one."""
        score = normal_score(level)  # bad input is refused before the first reading too
        steady = self._reader() if checked_kind(kind) == "signal" else None
        if ends := steady and steady.band(score):
            return ends[0][-self._lag - 1 :], ends[1][-self._lag - 1 :]
        self._catch_up()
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

    def _release(self) -> Point:
        """Make the estimate of the oldest pending reading final."""
        if steady := self._reader():
            self._pending -= 1
            return point_of(*steady.point(-self._pending - 1))
        assert self._rows is not None
        row, readouts, y = -self._pending, self._readouts, self._rows.values[-self._pending]
        signal = np.concatenate([readout.signal()[row] for readout in readouts])
        if direction := self._parts[0].restrictions.direction:
            has_gaps = self._parts[0].max_gap is not None
            self._last_signal, signal = held(self._last_signal, signal, direction, has_gaps)
        flags = np.concatenate([readout.flags[row] for readout in readouts])
        state = np.concatenate([readout.estimate.states[row] for readout in readouts])
        self._pending -= 1
        own: Any = (x.reshape(y.shape)[()] for x in (signal, flags))
        signal, flag = own
        return point_of(self._rows.times[row], y.copy(), signal, state, flag)

    def _latest(self, blocks: list[Array]) -> Array:
        if self._rows is None:
            return np.empty(0)
        return np.hstack(blocks)[-self._lag - 1 :].reshape(-1, *self._rows.values.shape[1:])

    def __getstate__(self) -> dict[str, Any]:
        rows = self._present_rows()
        return {
            "lag": self._lag,
            "settings": self._keywords,
            "decisions": self._decisions and list(map(list, self._decisions.rows)),
            "count": self._count,
            "pending": self._pending,
            "is_timed": self._is_timed,
            "last_signal": self._last_signal,
            "rows": rows and rows.saved(),
            "watch": asdict(self._watch),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Stream.__init__(self, lag=state["lag"], **state["settings"])
        self._count, self._pending = (as_count(state[k], k, least=0) for k in ("count", "pending"))
        if (decisions := state.get("decisions")) is not None:
            self._decisions = Decisions(tuple(Decision(*row) for row in decisions))
        self._is_timed = bool(state["is_timed"])
        self._watch = Watch.restored(state.get("watch") or asdict(self._watch))
        if state["rows"] is not None:
            rows = self._rows = checked_rows(
                **state["rows"], holidays=self._keywords.get("holidays")
            )
            self._parts = arguments.column_settings(self._keywords, rows.values[0].size, rows.times)
            rows.check_against(self._parts, self._decisions is not None)
            self._readouts = rows.solved(self._parts)
            self._try_steady()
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


def watch_of(stream: Stream) -> Watch:
    """Return the evidence against a stream's settings."""
    return stream._watch


def steady_of(stream: Stream) -> SteadyWindow | None:
    """Return the steady window, if it can give the results."""
    return stream._reader()


def readouts_of(stream: Stream) -> list[WindowReadout]:
    """Return the estimates on a stream's present window."""
    stream._catch_up()
    return stream._readouts
