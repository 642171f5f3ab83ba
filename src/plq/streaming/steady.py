"""A full window of one channel which moves on in fixed arrays.

It gives what `KeptRows` would, without building a problem for each reading. It declines a reading
that is unusual or whose solve is not certain, and the stream then takes the plain way. Every solve
starts cold, so that a result depends on nothing but what a stream saves.
"""

import math
from typing import Any

import numpy as np

from plq.arrays import Array, Mask
from plq.data.faults import SCREEN, bridges
from plq.data.pilot import LONGEST_BURST, look_at
from plq.data.series import Series
from plq.data.timeline import Timeline
from plq.gaussian.arrival import Arrival
from plq.models.components import Component
from plq.models.seasonal import Seasonal
from plq.models.sparse import Steps
from plq.observations.families import GAUSSIAN
from plq.observations.flags import (
    OUTLIER_LEVEL,
    Flag,
    Sifting,
    are_abrupt,
    are_far,
    are_gaps,
    good_values,
    judged,
    marked,
    screened,
)
from plq.observations.scales import IDENTITY
from plq.penalties import l2
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.rejection import plausible_readings
from plq.smoothing.settings import Settings
from plq.solver.chain.riccati import MOST_STATES
from plq.solver.chain.sliding import Constants
from plq.solver.ramps import Ramps
from plq.streaming import departure
from plq.streaming.arguments import checked_offset
from plq.streaming.dense import LONGEST, DensePosition, laws_of
from plq.streaming.position import EXPECTED, SIGNAL, Position, RampPosition
from plq.streaming.rows import CONTAINER, KeptRows
from plq.streaming.sifting import habits, starts_from_all
from plq.streaming.steps import StepMatrices, in_seconds, put_time
from plq.streaming.watch import Departures, size_of
from plq.streaming.window import window_problem

_GOOD = int(Flag.GOOD)


class SteadyWindow:
    """Holds the present position and a spare, so that a declined reading leaves no trace."""

    def __init__(self, estimate: Estimate, settings: Settings, way: Ramps | Array) -> None:
        """It is solved by its ramps, or else by its `laws_of`."""
        problem, self._settings = window_problem(estimate), settings
        sample = None if isinstance(way, Ramps) else estimate.series.timeline
        self._steps = steps = StepMatrices(settings.whole_model, sample)
        system, mapping = steps.system, settings.mapping
        self._mapping = None if mapping is IDENTITY else mapping
        self._limits = settings.restrictions.mapped(mapping)
        self._H = system.H[0, 0].copy()
        self._rows = self._H, system.without_noise().H[0, 0].copy()
        self._offset, self._usual_sigma = system.d.item(), _usual_sigma(estimate, settings)
        level = np.arange(len(self._H)) == problem.model.level_state()
        fixed = Constants(
            self._H,
            np.array(system.c, order="C"),
            level.astype(float),
            self._offset,
            way.table[0] if isinstance(way, Ramps) else np.empty((0, 0)),
            departure.least_weights_of(problem.parts),
            departure.READING_REACH,
            departure.INPUT_REACH,
        )
        self._now, self._spare = (
            RampPosition(steps, fixed, problem.length, way)
            if isinstance(way, Ramps)
            else DensePosition(steps, fixed, problem.length, way, settings)
            for _ in range(2)
        )
        terms = settings.whole_model.terms
        self._has_phases, self._is_local = any(t.has_phase for t in terms), settings.is_local
        self._periods = [t.period for t in terms if isinstance(t, Seasonal) and not t.size]
        self._starts_from_all = system.pattern is not None and starts_from_all(settings)
        self.has_noise_terms = bool(settings.noise_terms)
        self._noise_size = math.hypot(*map(size_of, settings.noise_terms))
        # No rule takes a reading that is nearer than this, in sigmas, for a far one.
        self._near = min(OUTLIER_LEVEL, (settings.reject or math.inf) / 2)

    @classmethod
    def of(cls, estimate: Estimate, settings: Settings) -> "SteadyWindow | None":
        """Return one for the stream whose full and settled window this is, if its settings suit."""
        model, problem = settings.whole_model, window_problem(estimate)
        limits = settings.restrictions
        is_simple = settings.family == GAUSSIAN and not settings.is_heavy
        is_simple = is_simple and limits.names in ([], ["bounds"])
        if not (
            is_simple and _usual_sigma(estimate, settings) > 0 and all(map(_suits, model.terms))
        ):
            return None
        is_small = estimate.states.shape[1] <= MOST_STATES
        if problem.ramps and is_small and not any(term.has_phase for term in model.terms):
            return cls(estimate, settings, problem.ramps)
        laws = (
            laws_of(problem.parts) if problem.length <= LONGEST and estimate.states.size else None
        )
        return None if laws is None else cls(estimate, settings, laws)

    def take(self, rows: KeptRows) -> bool:
        """Stand at some rows whose arrival cost has settled, and say whether they were solved."""
        at, (arrival,) = self._now, rows.arrivals
        assert arrival is not None
        for position in (at, self._spare):
            position.keep_times_as(rows.times.dtype)
            position.zone = rows.zone
        at.times[:], at.given[:], at.has_sigmas = rows.times, rows.values, rows.sigma is not None
        at.sigma[:] = self._usual_sigma if rows.sigma is None else rows.sigma[:, 0]
        at.start_from(arrival)
        at.sensors, at.silence = rows.sensors, 0.0 if rows.silence is None else rows.silence.item()
        at.set_offsets(rows.offsets)
        if not (at.sigma > 0).all():
            return False
        self._find_working(at)
        return all(self._set_step(at, k) for k in range(len(at.times) - 1)) and self._solve(at)

    def rows(self) -> KeptRows:
        """Return what `take` would need to stand here."""
        at = self._now
        sigma = at.sigma[:, None].copy() if at.has_sigmas else None
        silence = None if self._settings.max_gap is None else np.array([at.silence])
        arrivals: list[Arrival | None] = [at.arrival()]
        rest = sigma, arrivals, silence, at.zone, at.sensors
        return KeptRows(at.times.copy(), at.given.copy(), *rest, offsets=at.offsets)

    def advance(self, y: float, t: Any, sigma: float | None, mark: int, offset: Any) -> bool:
        """Move on by a reading that is not infinite, and say whether it was taken."""
        now, at = self._now, self._spare
        brings_zone = self._has_phases and now.zone is None and getattr(t, "tzinfo", None)
        if brings_zone or (sigma and self._is_local):
            return False
        now.slide_to(at)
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

    def _may_object(self, at: Position) -> bool:
        """Say whether a last reading that does not count may call for an error or a warning."""
        if not at.sensors:
            return True
        is_lenient = bridges(self._settings.faults) and self._settings.faults != SCREEN
        return not (is_lenient or at.sensors[0].left_out[-1])

    def _set_step(self, at: Position, k: int) -> bool:
        at.last_step = step = at.numbers.item(k + 1) - at.numbers.item(k)
        if not 0 <= step < 2**63:
            return False
        return self._steps.write(in_seconds(step, at.times.dtype), at.frame.G[k], at.frame.S[k])

    def _remember(self, now: Position, at: Position, mark: int) -> None:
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

    def _find_working(self, at: Position) -> None:
        sound = np.where(at.sensors[0].left_out, np.nan, at.given) if at.sensors else at.given
        at.working[:] = at.used[:] = self._mapping.forward(sound) if self._mapping else sound
        if self._is_local:
            times = self._timeline(at).times
            at.sigma[:] = at.sensors[0].sigma(times, at.given, self._settings.mapping)

    def _timeline(self, at: Position) -> Timeline:
        return Timeline(len(at.times), at.times, zone=at.zone)

    def _solve(self, at: Position) -> bool:
        level = self._settings.reject
        return self._solve_used(at) if level is None else self._solve_rejecting(at, level)

    def _solve_used(self, at: Position) -> bool:
        if not at.solve(self._settings.tol, self._settings.max_iter):
            return False
        if self._limits.low is None or self._limits.high is None:
            return True
        signal = self._along(at, SIGNAL)[:, None]
        working = at.working[:, None]
        is_past = ((working < self._limits.low) | (working > self._limits.high))[:, 0]
        if is_past.sum() > LONGEST_BURST and (np.abs(self._scores(at)[is_past]) > self._near).any():
            return False  # the plain way judges such a reading as if it lay on the bound
        return bool(((self._limits.low < signal) & (signal < self._limits.high)).all())

    def _solve_rejecting(self, at: Position, level: float, habitual: Mask | None = None) -> bool:
        """Do as `Rejection` does, but seek habits only if a reading was left out."""
        flags = marked(at.working, at.sensors[0].marks if at.sensors else None, None)
        sifting = Sifting(
            flags, self._implausible(at), level, np.False_ if habitual is None else habitual
        )
        was_out, goes_on = np.zeros(len(flags), bool), True
        while goes_on:
            at.used[:] = good_values(at.working, sifting.flags)
            was_out |= sifting.flags != flags
            if not self._solve_used(at):
                return False
            goes_on = sifting.revise(np.abs(self._scores(at)), self._are_small(at))
        if habitual is not None or self._settings.faults != SCREEN or not was_out.any():
            return True
        habitual = habits(self._timeline(at).times, at.working)
        return not habitual[was_out].any() or self._solve_rejecting(at, level, habitual)

    def _implausible(self, at: Position) -> Mask:
        values = at.working[:, None]
        if self._starts_from_all or (self._periods and self._span(at) < min(self._periods)):
            return np.zeros(len(values), bool)
        implausible = ~(look_at(values).inliers | np.isnan(values))
        if self._has_phases and implausible.any():
            series = Series(values, self._timeline(at), CONTAINER)
            implausible = ~plausible_readings(Job(series, self._settings))
        return implausible[:, 0]

    def _span(self, at: Position) -> float:
        return in_seconds(at.numbers.item(-1) - at.numbers.item(0), at.times.dtype)

    def _are_small(self, at: Position) -> Mask | np.bool_:
        if (least := self._settings.min_outlier) is None:
            return np.False_
        return self._settings.mapping.distance(at.working, self._along(at, EXPECTED)) < least

    def _are_plausible(self, at: Position) -> Mask | np.bool_:
        """As in `Estimate`."""
        settings = self._settings
        if settings.faults != SCREEN or settings.reject is None:
            return np.bool_(settings.faults == SCREEN and settings.process != l2())
        rejected = np.isnan(at.used) & ~np.isnan(at.working)
        columns: Any = at.working, self._along(at, EXPECTED), at.sigma, rejected
        return ~are_abrupt(*(each[:, None] for each in columns))[:, 0]

    def _along(self, at: Position, which: int) -> Array:
        values = (at.frame.x + at.origin) @ self._rows[which] + self._offset
        return np.asarray(values if at.pattern is None else values + at.pattern[which])

    def _scores(self, at: Position) -> Array:
        return np.asarray((at.working - self._along(at, EXPECTED)) / at.sigma)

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
        return np.asarray(self._in_units(self._along(self._now, SIGNAL)))

    def expected(self) -> Array:
        return np.asarray(self._in_units(self._along(self._now, EXPECTED)))

    def last_heard(self) -> Any:
        at = self._now
        return (
            np.nan if at.sensors and are_gaps(at.sensors[0].flags(at.given)[-1]) else at.given[-1]
        )

    def band(self, score: float) -> tuple[Array, Array] | None:
        """Return the signal's band, unless only the plain way can."""
        if not isinstance(at := self._now, DensePosition) or np.isnan(at.used).all():
            return None
        half = score * np.sqrt(at.variance(are_far(self._scores(at)[:, None])[:, 0]))
        centre, limits = self._along(at, SIGNAL), self._settings.restrictions
        low, high = (limits.clip(x).ravel() for x in self._settings.mapping.around(centre, half))
        return low, high

    def scores(self) -> Array:
        """Return the readings less the signal, in sigmas."""
        return (self._now.working - self._along(self._now, SIGNAL)) / self._now.sigma

    def misses(self) -> Departures:
        at = self._now
        rest = at.working / at.sigma, at.sigma.item(-1), self._span(at), self._settings
        return Departures(self.scores(), self._scores(at), *rest)

    def point(self, row: int) -> tuple[Any, Any, Any, Array, int]:
        """Return a `Point`'s time, reading, signal and state, and its flag."""
        at = self._now
        state, y, working = at.frame.x[row] + at.origin, at.given[row], at.working.item(row)
        signal = state.dot(self._rows[SIGNAL]) + self._offset
        expected = state.dot(self._H) + self._offset if self._settings.noise else signal
        if at.pattern is not None:
            signal, expected = (
                signal + at.pattern[SIGNAL][row],
                expected + at.pattern[EXPECTED][row],
            )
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
            is_astray = self.misses().astray()[row]
            excused = self._are_small(at) | (far[row] and not is_astray and self._are_plausible(at))
            flag = judged(screened(at.working), far | is_astray, excused).item(row)
        return at.times[row], y, self._in_units(signal), state, flag


def _suits(term: Component) -> bool:
    """Say whether its matrices depend on the steps alone, but for known shifts of level."""
    is_fixed = isinstance(term, Steps) or (isinstance(term, Seasonal) and not term.size)
    return term.follows_steps or is_fixed


def _usual_sigma(estimate: Estimate, settings: Settings) -> float:
    """Return NaN for a factor of the noise, whose sign and whose free part matter."""
    if settings.is_local:
        return 1.0
    noise = settings.white_noise(estimate.series)
    return math.nan if noise is None or noise.factor is not None else noise.deviations().item()
