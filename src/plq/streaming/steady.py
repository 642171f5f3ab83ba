"""A full window of one channel under smooth penalties, which moves on in a few compiled calls.

It gives what `KeptRows` would, without building a problem for each reading. It declines a reading
that is unusual or whose solve is not certain, and the stream then takes the plain way. Every solve
starts cold, so that a result depends on nothing but what a stream saves.
"""

import math
from typing import Any

import numpy as np

from plq.arrays import Array, Mask
from plq.data.faults import SCREEN, bridges
from plq.data.pilot import look_at
from plq.data.stretches import habitual_readings
from plq.gaussian.arrival import Arrival
from plq.models.components import Structure
from plq.observations.decisions import as_seconds
from plq.observations.families import GAUSSIAN
from plq.observations.flags import (
    OUTLIER_LEVEL,
    Flag,
    Sifting,
    are_far,
    are_gaps,
    good_values,
    judged,
    marked,
    screened,
)
from plq.observations.scales import IDENTITY
from plq.smoothing.estimate import Estimate
from plq.smoothing.settings import Settings
from plq.solver.binding import bound
from plq.solver.chain import sliding
from plq.solver.chain.newton import ChainNewton
from plq.solver.chain.riccati import MOST_STATES
from plq.solver.chain.sliding import MEAN, ORIGIN, Constants, Frame
from plq.solver.chain.sweeps import Chain
from plq.solver.ramps import Ramps
from plq.streaming import departure
from plq.streaming.arguments import checked_offset
from plq.streaming.rows import KeptRows
from plq.streaming.sensor import Sensor
from plq.streaming.steps import StepMatrices, in_seconds, put_time
from plq.streaming.watch import Departures, size_of
from plq.streaming.window import window_problem

_GOOD = int(Flag.GOOD)


class _Position:
    """A frame with its solver, and what else changes as the window moves."""

    def __init__(self, steps: StepMatrices, ramps: Ramps, fixed: Constants, length: int) -> None:
        system, (p, n) = steps.system, steps.system.S.shape[1:]
        G, S = (np.repeat(matrices[:1], length - 1, axis=0) for matrices in (system.G, system.S))
        shapes = (1, n, n), (sliding.VECTORS, n), (1, length), (length, n)
        rest = map(np.zeros, (*shapes, length + p * (length - 1) + n))
        frame = self.frame = Frame(np.zeros(length, np.int64), np.zeros((4, length)), G, S, *rest)
        chain = Chain(G, S, frame.factor, np.ascontiguousarray(system.H), frame.scale)
        self.newton = ChainNewton(chain, steps.patterns, ramps, frame.x, frame.residual)
        self._own_shift, self._shifts = fixed.shift, np.repeat(fixed.shift, length - 1, axis=0)
        self.offsets: Array | None = None
        self.set_up = bound(sliding.set_up, frame, fixed._replace(shift=self._shifts))
        self.given, self.working, self.used, self.sigma = frame.readings
        self.origin, self.has_sigmas = frame.vectors[ORIGIN], False
        self.silence, self.last_step = 0.0, math.nan
        self.sensors: tuple[Sensor, ...] = ()
        self.slide_to: Any = None

    def set_offsets(self, offsets: Array | None) -> None:
        """Take the known input on the way to each row. The array is shared, and never changed."""
        self.offsets = offsets
        np.add(self._own_shift, 0.0 if offsets is None else offsets[1:], out=self._shifts)

    def keep_times_as(self, dtype: Any) -> None:
        """`numbers` are the times, or for dates their ticks."""
        self.times = self.frame.ticks.view(dtype)
        self.numbers = self.frame.ticks if dtype.kind in "mM" else self.times


class SteadyWindow:
    """Holds the present position and a spare, so that a declined reading leaves no trace."""

    def __init__(self, estimate: Estimate, settings: Settings, ramps: Ramps) -> None:
        problem, self._settings = window_problem(estimate), settings
        self._steps = steps = StepMatrices(settings.whole_model)
        system, mapping = steps.system, settings.mapping
        self._mapping = None if mapping is IDENTITY else mapping
        self._limits = settings.restrictions.mapped(mapping)
        self._H, self._signal_row = system.H[0, 0].copy(), system.without_noise().H[0, 0].copy()
        self._offset, self._usual_sigma = system.d.item(), _usual_sigma(estimate, settings)
        level = np.arange(len(self._H)) == problem.model.level_state()
        fixed = Constants(
            self._H,
            np.array(system.c, order="C"),
            level.astype(float),
            self._offset,
            ramps.table[0],
            departure.least_weights_of(problem.parts),
            departure.READING_REACH,
            departure.INPUT_REACH,
        )
        now, spare = (_Position(steps, ramps, fixed, problem.length) for _ in range(2))
        now.slide_to = bound(sliding.slide, now.frame, spare.frame, fixed)
        spare.slide_to = bound(sliding.slide, spare.frame, now.frame, fixed)
        self._now, self._spare = now, spare
        self._noise_size = math.hypot(*map(size_of, settings.noise_terms))
        # No rule takes a reading that is nearer than this, in sigmas, for a far one.
        self._near = min(OUTLIER_LEVEL, (settings.reject or math.inf) / 2)

    @classmethod
    def of(cls, estimate: Estimate, settings: Settings) -> "SteadyWindow | None":
        """Return one for the stream whose full and settled window this is, if its settings suit."""
        model, problem = settings.whole_model, window_problem(estimate)
        limits = settings.restrictions
        is_simple = settings.family == GAUSSIAN and not (settings.is_local or settings.is_heavy)
        is_simple = is_simple and limits.names in ([], ["bounds"])
        if not is_simple or (isinstance(model, Structure) and not model.follows_steps):
            return None
        if estimate.states.shape[1] > MOST_STATES or not _usual_sigma(estimate, settings) > 0:
            return None
        return None if problem.ramps is None else cls(estimate, settings, problem.ramps)

    def take(self, rows: KeptRows) -> bool:
        """Stand at some rows whose arrival cost has settled, and say whether they were solved."""
        at, (arrival,) = self._now, rows.arrivals
        assert arrival is not None
        for position in (at, self._spare):
            position.keep_times_as(rows.times.dtype)
        at.times[:], at.given[:], at.has_sigmas = rows.times, rows.values, rows.sigma is not None
        at.sigma[:] = self._usual_sigma if rows.sigma is None else rows.sigma[:, 0]
        at.frame.factor[0], at.frame.vectors[MEAN] = arrival.factor, arrival.mean
        at.sensors, at.silence = rows.sensors, 0.0 if rows.silence is None else rows.silence.item()
        at.set_offsets(rows.offsets)
        if not (at.sigma > 0).all():
            return False
        self._find_working(at)
        return all(self._set_step(at, k) for k in range(len(at.times) - 1)) and self._solve(at)

    def rows(self) -> KeptRows:
        """Return what `take` would need to stand here."""
        at, vectors = self._now, self._now.frame.vectors
        arrival = Arrival(vectors[MEAN, None].copy(), at.frame.factor[0].copy(), np.zeros((0, 1)))
        sigma = at.sigma[:, None].copy() if at.has_sigmas else None
        silence = None if self._settings.max_gap is None else np.array([at.silence])
        return KeptRows(
            at.times.copy(),
            at.given.copy(),
            sigma,
            [arrival],
            silence,
            None,
            at.sensors,
            offsets=at.offsets,
        )

    def advance(self, y: float, t: Any, sigma: float | None, mark: int, offset: Any) -> bool:
        """Move on by a reading that is not infinite, and say whether it was taken."""
        now, at = self._now, self._spare
        now.slide_to()
        at.given[-1] = at.working[-1] = at.used[-1] = y
        at.sigma[-1] = sigma or self._usual_sigma
        at.has_sigmas, at.last_step = now.has_sigmas or sigma is not None, now.last_step
        if not put_time(t, at.times):
            return False
        if offset is not None or now.offsets is not None:
            offsets = np.zeros(at.frame.x.shape)
            offsets[:-1] = 0.0 if now.offsets is None else now.offsets[1:]
            offsets[-1] = 0.0 if offset is None else checked_offset(offset, len(self._H))
            at.set_offsets(offsets)
        elif at.offsets is not None:  # left by a reading that was refused
            at.set_offsets(None)
        is_even = at.numbers.item(-1) - at.numbers.item(-2) == at.last_step
        if not (is_even or self._set_step(at, len(at.times) - 2)):
            return False
        if now.sensors or self._settings.max_gap is not None:
            self._remember(now, at, mark)
        if self._mapping or at.sensors:
            self._find_working(at)
            if math.isnan(at.working[-1]) and not math.isnan(y) and self._may_object(at):
                return False
        if not self._solve(at):
            return False
        self._now, self._spare = at, now
        return True

    def _may_object(self, at: _Position) -> bool:
        """Say whether a last reading that does not count may call for an error or a warning."""
        if not at.sensors:
            return True
        is_lenient = bridges(self._settings.faults) and self._settings.faults != SCREEN
        return not (is_lenient or at.sensors[0].left_out[-1])

    def _set_step(self, at: _Position, k: int) -> bool:
        at.last_step = step = at.numbers.item(k + 1) - at.numbers.item(k)
        if not 0 <= step < 2**63:
            return False
        return self._steps.write(in_seconds(step, at.times.dtype), at.frame.G[k], at.frame.S[k])

    def _remember(self, now: _Position, at: _Position, mark: int) -> None:
        step = in_seconds(now.numbers.item(1) - now.numbers.item(0), now.times.dtype)
        first = now.given.item(0)
        is_gap = math.isnan(first)
        if now.sensors and math.isnan(now.working.item(0)):
            is_gap = are_gaps(now.sensors[0].flags(now.given))[0]
        at.silence = (now.silence if is_gap else 0.0) + step
        at.sensors = tuple(
            s.without_first(first, step).with_last(at.times, at.given, self._settings, 0, mark)
            for s in now.sensors
        )

    def _find_working(self, at: _Position) -> None:
        sound = np.where(at.sensors[0].left_out, np.nan, at.given) if at.sensors else at.given
        at.working[:] = at.used[:] = self._mapping.forward(sound) if self._mapping else sound

    def _solve(self, at: _Position) -> bool:
        level = self._settings.reject
        return self._solve_used(at) if level is None else self._solve_rejecting(at, level)

    def _solve_used(self, at: _Position) -> bool:
        at.set_up()
        if at.newton.solve(self._settings.tol, self._settings.max_iter) is None:
            return False
        if self._limits.low is None or self._limits.high is None:
            return True
        signal = self._along(at, self._signal_row)[:, None]
        working = at.working[:, None]
        is_past = ((working < self._limits.low) | (working > self._limits.high))[:, 0]
        if is_past.any() and (np.abs(self._scores(at)[is_past]) > self._near).any():
            return False  # the plain way judges such a reading as if it lay on the bound
        return bool(((self._limits.low < signal) & (signal < self._limits.high)).all())

    def _solve_rejecting(self, at: _Position, level: float) -> bool:
        implausible = ~look_at(at.working[:, None]).inliers[:, 0]
        seen = ~np.isnan(at.working)
        if self._settings.faults == SCREEN and (implausible & seen).any():
            implausible[seen] &= ~habitual_readings(as_seconds(at.times[seen]), at.working[seen])
        marks = at.sensors[0].marks if at.sensors else None
        sifting = Sifting(marked(at.working, marks, None), implausible, level)
        while True:
            at.used[:] = good_values(at.working, sifting.flags)
            if not self._solve_used(at):
                return False
            if not sifting.revise(np.abs(self._scores(at)), self._are_small(at)):
                return True

    def _are_small(self, at: _Position) -> Mask | np.bool_:
        if (least := self._settings.min_outlier) is None:
            return np.False_
        return self._settings.mapping.distance(at.working, self._along(at, self._H)) < least

    def _along(self, at: _Position, row: Array) -> Array:
        return np.asarray((at.frame.x + at.origin) @ row + self._offset)

    def _scores(self, at: _Position) -> Array:
        return np.asarray((at.working - self._along(at, self._H)) / at.sigma)

    def _in_units(self, working: Any) -> Any:
        if self._mapping is None:
            return working
        return self._settings.restrictions.clip(self._mapping.inverse(working)).reshape(
            working.shape
        )[()]

    @property
    def may_hide(self) -> bool:
        """Whether `max_gap` may withhold a row, which only the plain readout can tell."""
        return self._settings.max_gap is not None and bool(np.isnan(self._now.working).any())

    def states(self) -> Array:
        return np.asarray(self._now.frame.x + self._now.origin)

    def signal(self) -> Array:
        return np.asarray(self._in_units(self._along(self._now, self._signal_row)))

    def scores(self) -> Array:
        """Return the readings less the signal, in sigmas."""
        return (self._now.working - self._along(self._now, self._signal_row)) / self._now.sigma

    def misses(self) -> Departures:
        at = self._now
        span = in_seconds(at.numbers.item(-1) - at.numbers.item(0), at.times.dtype)
        rest = at.working / at.sigma, at.sigma.item(-1), span, self._settings
        return Departures(self.scores(), self._scores(at), *rest)

    def point(self, row: int) -> tuple[Any, Any, Any, Array, int] | None:
        """Return a `Point`'s time, reading, signal and state, and its flag, if that is plain."""
        at = self._now
        state, y, working = at.frame.x[row] + at.origin, at.given[row], at.working.item(row)
        signal = state.dot(self._signal_row) + self._offset
        expected = state.dot(self._H) + self._offset if self._settings.noise else signal
        size = abs(working - float(expected)) / at.sigma.item(row)
        if self._settings.noise:
            spread = math.hypot(at.sigma.item(row), self._noise_size)
            size = max(size, abs(working - float(signal)) / spread)
        flag = at.sensors[0].marks.item(row) if at.sensors else _GOOD
        if math.isnan(working):
            before = at.sensors[0].flags(at.given) if at.sensors else screened(at.given)
            flag = before.item(row) or Flag.OUTLIER
        # Most readings are too near for the others' spread to matter.
        elif size > OUTLIER_LEVEL and not flag:
            far = are_far(self._scores(at)[:, None])[:, 0]
            if not far[row] and self.misses().astray()[row]:
                far[row] = True
            if far[row] and self._settings.faults == SCREEN:
                return None  # whether it is only suspect takes the whole estimate to tell
            flag = judged(screened(at.working), far, self._are_small(at)).item(row)
        return at.times[row], y, self._in_units(signal), state, flag


def _usual_sigma(estimate: Estimate, settings: Settings) -> float:
    """Return NaN for a factor of the noise, whose sign and whose free part matter."""
    noise = settings.white_noise(estimate.series)
    return math.nan if noise is None or noise.factor is not None else noise.deviations().item()
