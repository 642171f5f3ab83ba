"""The smoothing problem on the latest readings, which starts from an arrival cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plq.arrays import Array, Mask
from plq.models.components import Structure
from plq.penalties import l2
from plq.smoothing.estimate import Estimate
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem, reading_origin
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.stream.arrival import Arrival
from plq.smoothing.whitening import Noise, whiten
from plq.solver.chain.backend import ChainBackend, Offsets
from plq.solver.chain.riccati import Riccati
from plq.solver.chain.sweeps import Chain
from plq.solver.interfaces import LocalModel
from plq.solver.outcome import Outcome

_GAUSSIAN = l2()


@dataclass(frozen=True, eq=False)
class Window(Series):
    """The latest readings of some columns. Until one has left there is no arrival cost."""

    arrival: Arrival | None = None


class _GeneralRiccati(Riccati):
    """Never unrolls: each new shape of the start would hold a stream up to compile."""

    def _patterns_of(self, chain: Chain) -> None:
        return None


class _Backend(ChainBackend):
    """Keeps the last gradient. After a solve that is Bᵀu, which the stopping test ends with."""

    gradient: Array

    def __init__(self, chain: Chain, offsets: Offsets, optional: int, idle: int) -> None:
        super().__init__(chain, offsets, optional, idle)
        self.riccati = _GeneralRiccati(chain, len(self.x))

    def decrement(self, gradient: Array) -> float:
        self.gradient = gradient
        return super().decrement(gradient)


class WindowProblem(Problem):
    """A problem whose start may be partly diffuse, and which may lack the readings to fix it.

    The rows of S0 under a penalty come first. A free one that proves undetermined joins them,
    which holds it at zero and leaves alone whatever is determined.
    """

    backend: _Backend
    _backend_kind = _Backend

    def __init__(self, window: Window, settings: Settings, noise: Noise) -> None:
        assert settings.model is not None
        self.series, self.settings, self.noise = window, settings, noise
        self.length, channels = window.values.shape
        self.system = self.given_system = settings.model._system(window.timeline, channels)
        self._penalised, self._held = 0 if self.system.diffuse else len(self.system.S0), 0
        if window.arrival is None:
            self._origin = reading_origin(window, settings)
        else:
            self._start_from(window.arrival.explicit(), window)
        if window.arrival is not None or self.system.diffuse:
            self.settings = replace(settings, prior=_GAUSSIAN)
        readings = window.values - (self.system.d + self._origin)
        self.noisy, self._exact, self._free = whiten(readings, self.system.H, noise)
        self._build()

    def _start_from(self, arrival: Arrival, window: Window) -> None:
        model, channels = self.settings.model, window.values.shape[1]
        self._origin = np.zeros(channels)
        # The median of a window that holds little but a sentinel would be no origin.
        if isinstance(model, Structure) and (level := model._level()) is not None:
            self._origin = arrival.mean[level :: len(arrival.mean) // channels]
        self._penalised = len(arrival.factor)
        self.system = replace(
            self.system,
            mean=arrival.mean - self._state_origin(),
            S0=np.concatenate([arrival.factor, arrival.free]),
            diffuse=not self._penalised,
            optional=min(self.system.optional, len(arrival.free)),
        )

    def _parts(self) -> Iterator[Part]:
        for part in super()._parts():
            yield part._replace(shape=(self._penalised, 1)) if part.argument == "prior" else part

    def _drop_start(self, index: int) -> None:
        system = self.system
        if not self._penalised <= index < len(system.S0):
            return
        S0 = np.insert(np.delete(system.S0, index, axis=0), 0, system.S0[index], axis=0)
        self._penalised, self._held = self._penalised + 1, self._held + 1
        optional = min(system.optional, len(S0) - self._penalised)
        self.system = replace(system, S0=S0, diffuse=False, optional=optional)
        self._build()

    def _factor_plainly(self) -> None:
        weights = np.ones_like(self.backend.residual)
        rows, _, start = self.backend.riccati.split(weights)
        rows[self._first_limit :], start[self._penalised :] = 0.0, 0.0
        self.backend.factor(LocalModel(weights, weights))
        self.backend.decrement(weights)

    def solve(self) -> Outcome:
        if self._penalised < len(self.system.S0):
            self.determined(self._factor_plainly)
        return super().solve()

    def undetermined(self) -> Mask | None:
        """Return where the signal would move with the inputs of the start that are held."""
        if not self._held:
            return None
        self._factor_plainly()
        push, H = np.zeros_like(self.backend.residual), self.system.H[0]
        self.backend.riccati.split(push).start[: self._held, 0] = np.sqrt(2 + np.arange(self._held))
        self.backend.solve(push)
        moves = self.backend._x_step[:, : H.shape[1]]
        sizes = np.abs(moves).max(axis=0)
        has_moved = np.abs(moves @ H.T) > (1e-6 * sizes + 1e-12 * sizes.max()) @ np.abs(H.T)
        return np.asarray(has_moved & np.isnan(self.series.values))


class WindowEstimate(Estimate):
    """The solution on a window, with its solved problem and the penalties' slopes there."""

    series: Window
    slopes: Array
    _problem: WindowProblem

    @classmethod
    def _solved(cls, series: Series, settings: Settings, noise: Noise, used: Series) -> Estimate:
        assert isinstance(used, Window)
        problem = WindowProblem(used, settings, noise)
        outcome = problem.solve()
        states, residual = problem.states(), problem.backend.residual
        estimate = cls(series, settings, noise, problem.system, states, residual, outcome, used)
        estimate._problem, estimate.slopes = problem, problem.backend.gradient.copy()
        return estimate

    def problem(self) -> WindowProblem:
        return self._problem

    @cached_property
    def known_signal(self) -> Array:
        """The signal, with NaN where too few readings have come to determine it."""
        unknown = self._problem.undetermined()
        return self.signal if unknown is None else np.where(unknown, np.nan, self.signal)
