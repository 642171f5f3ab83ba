"""The smoothing problem on the latest readings, which starts from an arrival cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plq.arrays import Array, Mask
from plq.data.faults import bridges
from plq.errors import InputError
from plq.gaussian.arrival import Arrival
from plq.gaussian.curvature import slopes_of
from plq.models.noise import Noise
from plq.models.patterns import Seasons, Tabulated
from plq.models.system import System
from plq.penalties import l2
from plq.smoothing import quick
from plq.smoothing.border import PatternRows
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.solver.chain.border import Border
from plq.solver.outcome import Outcome
from plq.streaming.pattern import WindowPattern

_GAUSSIAN = l2()


@dataclass(frozen=True, eq=False)
class Window(Job):
    """The latest readings of some columns. Until one has left there is no arrival cost.

    They are too few to show faults, so the stream gives their `screening`.
    """

    arrival: Arrival | None = None
    guide: Array | None = None  # where the last estimate expects angles, with their whole turns
    offsets: Array | None = None  # the known input on the way to each row
    seeks_stops: bool = False  # a window is too short to tell them
    keeps_problem = True

    def _working_values(self) -> Array:
        """The arrival cost has counted the turns so far, so angles must go on from there."""
        if self.arrival is None or self.guide is None:
            return super()._working_values()
        return self.settings.mapping.continued(self.sound, self.guide)

    def check_transform(self) -> None:
        """A reading that is off the scale may be the first of a dropout, so it is left out."""
        if not bridges(self.settings.faults) and self.settings.reject is None:
            self.settings.mapping.check_window(self.sound)

    def problem(self, noise: Noise, system: System | None = None) -> Problem:
        return WindowProblem(self, noise)


class WindowProblem(Problem):
    """A problem whose start may be partly diffuse, and which may lack the readings to fix it.

    A free row of S0 that proves undetermined joins those under a penalty, which holds it at zero
    and leaves alone whatever is determined.

    Attributes
    ----------
    slopes : ndarray
        After a solve, Bᵀu for each residual.
    waves : ndarray or None
        The matrix of any fixed seasons, of shape (channels, N, coefficients). If some are noise,
        the channels follow again without those.
    """

    unrolls = False  # each new shape of the start would hold a stream up to compile

    def __init__(self, window: Window, noise: Noise) -> None:
        series, settings = window.used, window.settings
        self.given_system = settings.whole_model.shared_system(
            series.timeline, series.values.shape[1]
        )
        if window.offsets is not None and len(window.offsets) > 1:
            c = self.given_system.c + window.offsets[1:]
            self.given_system = replace(self.given_system, c=c)
        self.arrival, self._held = window.arrival, 0
        self.waves = _waves(self.given_system)
        if self.arrival is not None:
            _check_coefficients(self.arrival, self.waves)
        has_prior = self.given_system.penalised > self.given_system.noise_starts
        if self.arrival is not None or not has_prior:
            settings = replace(settings, prior=_GAUSSIAN)
        super().__init__(series, settings, noise, self.given_system)

    def choose_origin(self) -> Array:
        """Start from the arrival cost. The median of a window of sentinels would be no origin."""
        if self.arrival is None:
            if self.waves is not None:
                none = np.zeros((0, len(self.system.mean)))
                start = Arrival.of(self.system.mean, none, none)
                self._see_pattern(start.with_pattern(self.waves.shape[2]))
            return super().choose_origin()
        arrival, channels = self.arrival.explicit(), self.series.values.shape[1]
        mean = arrival.mean if self.waves is None else self._see_pattern(arrival)
        self.origin = np.zeros(channels)
        if (level := self.model.level_state()) is not None:
            self.origin = mean[level :: len(mean) // channels]
        self.system = replace(
            self.system,
            mean=mean - self.state_origin(),
            S0=np.concatenate([arrival.factor, arrival.free]),
            penalised=len(arrival.factor),
            optional=min(self.system.optional, len(arrival.free)),
        )
        return self.origin

    def _see_pattern(self, arrival: Arrival) -> Array:
        """Put the window's own directions in place of the seasons. Return the start's mean."""
        assert self.waves is not None
        seen = self._pattern = WindowPattern.of(self.waves, arrival)
        system, channels = self.system, self.series.values.shape[1]
        d, pattern = system.d + seen.mean[:, :channels], Tabulated(seen.loadings[:channels])
        if (part := system.signal_part) is not None:
            own = pattern if len(self.waves) == channels else Tabulated(seen.loadings[channels:])
            part = part._replace(d=part.d + seen.mean[:, -channels:], pattern=own)
        self.system = replace(system, d=d, pattern=pattern, signal_part=part)
        return seen.state_mean

    def new_border(self, rows: PatternRows) -> Border:
        """The back end's states lack what the pattern's coefficients add to the first one."""
        self._pattern_rows, self._drift = rows, self._pattern.drift(self.chain.G)
        through_states = (self.chain.C @ self._drift).transpose(1, 0, 2)
        return Tabulated(
            np.ascontiguousarray(rows.of_values(self._pattern.loadings) + through_states)
        )

    def border_signal(self, system: System, coefficients: Array) -> Array:
        H = system.H
        through_states = (H @ self._drift[:, : H.shape[2]]).transpose(1, 0, 2)
        return super().border_signal(system, coefficients) + through_states @ coefficients

    def states(self) -> Array:
        states = super().states()
        if (coefficients := self.solved_system().coefficients) is not None:
            states += self._drift[:, : states.shape[1]] @ coefficients
        return states

    @cached_property
    def pattern_rows(self) -> Array:
        """The rows' change from the solution, before their scale, as a map from (b, 1)."""
        coefficients = self.solved_system().coefficients
        assert self.waves is not None and coefficients is not None
        solved = self._pattern.mean.T + self._pattern.loadings @ coefficients
        return self._pattern_rows.of_values(np.dstack([self.waves, -solved]))

    def drop_start(self, index: int) -> None:
        system = self.system
        if not system.penalised <= index < len(system.S0):
            return
        S0 = np.insert(np.delete(system.S0, index, axis=0), 0, system.S0[index], axis=0)
        self._held, penalised = self._held + 1, system.penalised + 1
        optional = min(system.optional, len(S0) - penalised)
        self.system = replace(system, S0=S0, penalised=penalised, optional=optional)
        self.build()

    def solve(self, parabolas: Mapping[Part, Array]) -> Outcome:
        if self.system.penalised < len(self.system.S0) and not parabolas:
            self.determined(self.unit_gaussian)
        outcome = super().solve(parabolas)
        # The stopping test ends with Bᵀu.
        self.slopes = self._smooth_slopes() if self.is_quick else self.backend.last_gradient.copy()
        return outcome

    def _smooth_slopes(self) -> Array:
        slopes = np.zeros_like(residual := self.solution.residual)
        for part in self.parts:
            if part.shape[0]:
                part.view(slopes)[:] = slopes_of(part.penalty, part.view(residual))
        return slopes

    def is_worth_a_kernel(self) -> bool:
        """A stream runs long, but only once its start has settled does that keep one shape."""
        is_settled = self.arrival is not None and len(self.system.S0) == len(self.system.mean)
        return is_settled and quick.suits(self.chain, self.first_limit, self.length, has_terms=True)

    @cached_property
    def undetermined(self) -> Mask | None:
        """Where the signal would move with the inputs of the start that are held."""
        if not self._held:
            return None
        self.unit_gaussian()
        push, H = np.zeros_like(self.backend.residual), self.system.H[0]
        self.backend.riccati.split(push).start[: self._held, 0] = np.sqrt(2 + np.arange(self._held))
        self.backend.solve(push)
        moves = self.backend.x_step[:, : H.shape[1]]
        sizes = np.abs(moves).max(axis=0)
        has_moved = np.abs(moves @ H.T) > (1e-6 * sizes + 1e-12 * sizes.max()) @ np.abs(H.T)
        return np.asarray(has_moved & np.isnan(self.series.values))


def _waves(system: System) -> Array | None:
    whole, signal = system.pattern, system.without_noise().pattern
    if not (isinstance(whole, Seasons) and isinstance(signal, Seasons)):
        return None
    return whole.matrix() if signal is whole else np.concatenate([whole.matrix(), signal.matrix()])


def _check_coefficients(arrival: Arrival, waves: Array | None) -> None:
    held = 0 if arrival.pattern is None else len(arrival.pattern) - 1
    if held != (needed := 0 if waves is None else waves.shape[2]):
        raise InputError(f"an arrival cost has {held} coefficients, but the model has {needed}")


def window_problem(estimate: Estimate) -> WindowProblem:
    """Return the solved problem of an estimate on a window."""
    assert isinstance(estimate.solved, WindowProblem)
    return estimate.solved
