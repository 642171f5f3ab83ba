"""The smoothing problem on the latest readings, which starts from an arrival cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plq.arrays import Array, Mask
from plq.gaussian.arrival import Arrival
from plq.models.noise import Noise
from plq.models.system import System
from plq.penalties import l2
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.solver.outcome import Outcome

_GAUSSIAN = l2()


@dataclass(frozen=True, eq=False)
class Window(Job):
    """The latest readings of some columns. Until one has left there is no arrival cost."""

    arrival: Arrival | None = None
    keeps_problem = True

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
    """

    unrolls = False  # each new shape of the start would hold a stream up to compile

    def __init__(self, window: Window, noise: Noise) -> None:
        series, settings = window.used, window.settings
        assert settings.model is not None
        self.given_system = settings.model.discretise(series.timeline, series.values.shape[1])
        self.arrival, self._held = window.arrival, 0
        if self.arrival is not None or not self.given_system.penalised:
            settings = replace(settings, prior=_GAUSSIAN)
        super().__init__(series, settings, noise, self.given_system)

    def choose_origin(self) -> Array:
        """Start from the arrival cost. The median of a window of sentinels would be no origin."""
        if self.arrival is None:
            return super().choose_origin()
        arrival, channels = self.arrival.explicit(), self.series.values.shape[1]
        self.origin = np.zeros(channels)
        if (level := self.model.level_state()) is not None:
            self.origin = arrival.mean[level :: len(arrival.mean) // channels]
        self.system = replace(
            self.system,
            mean=arrival.mean - self.state_origin(),
            S0=np.concatenate([arrival.factor, arrival.free]),
            penalised=len(arrival.factor),
            optional=min(self.system.optional, len(arrival.free)),
        )
        return self.origin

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
        self.slopes = self.backend.last_gradient.copy()  # the stopping test ends with Bᵀu
        return outcome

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


def window_problem(estimate: Estimate) -> WindowProblem:
    """Return the solved problem of an estimate on a window."""
    assert isinstance(estimate.solved, WindowProblem)
    return estimate.solved


def known_signal(estimate: Estimate) -> Array:
    """Return the signal, with NaN where too few readings have come to determine it."""
    unknown = window_problem(estimate).undetermined
    return estimate.signal if unknown is None else np.where(unknown, np.nan, estimate.signal)
