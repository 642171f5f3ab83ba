"""A smoothing problem in the solver's terms: a chain, and penalties on its residuals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import ClassVar, TypeVar

import numpy as np

from plq.arrays import Array, median, thinned
from plq.errors import InfeasibleError, InputError, UnobservableError
from plq.models.components import Structure
from plq.models.system import System, block_diagonal, join
from plq.penalties import Interval, StudentT, decompose
from plq.penalties.evaluation import evaluate
from plq.smoothing.parts import Part
from plq.smoothing.restrictions import restrict
from plq.smoothing.reweighting import Reweighting
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings, convex
from plq.smoothing.whitening import Noise, Rows, whiten
from plq.solver.chain.backend import ChainBackend, Offsets, UndeterminedStartError
from plq.solver.chain.sweeps import Chain
from plq.solver.diagnosis import violated_residual
from plq.solver.interfaces import Group, LocalModel
from plq.solver.interior_point import InteriorPoint
from plq.solver.outcome import Outcome
from plq.solver.stopping import STALLED

T = TypeVar("T")


class Problem:
    """Some columns of y under settings in which no penalty is left to choose.

    The chain's rows are v, then the equalities, then the inequalities. Its state is x, then the
    free part of v, then the signal's last change if that is restricted.
    """

    _backend_kind: ClassVar[type[ChainBackend]] = ChainBackend

    def __init__(
        self, series: Series, settings: Settings, noise: Noise, system: System | None = None
    ) -> None:
        assert settings.model is not None
        self.series, self.settings, self.noise = series, settings, noise
        self.length, channels = series.values.shape
        self.system = system or settings.model._system(series.timeline, channels)
        self._origin = reading_origin(series, settings)
        readings = series.values - (self.system.d + self._origin)
        self.noisy, self._exact, self._free = whiten(readings, self.system.H, noise)
        if not (self.noisy.scale.any() or self._exact or self._free is not None):
            raise InputError(f"{series.label} has no observations: every reading is missing")
        self._build()

    def _build(self) -> None:
        system = self.system
        rows = _stacked([self.noisy, *filter(None, [self._exact])])
        chain = Chain(system.G, system.S, system.S0[None], rows.C, rows.scale)
        offsets = Offsets(rows.offset, system.c, system.mean)
        if self._free is not None:
            chain, offsets = _with_free_noise(chain, offsets, self._free)
        self._first_limit = self._first_inequality = len(rows.offset)
        if self.settings.restrictions.names:
            chain, offsets = self._restricted(chain, offsets)
        self._chain, self._offsets = Chain(*map(np.ascontiguousarray, chain)), offsets
        self.backend = self._new_backend(self._chain, offsets)
        self._rows, self._inputs = len(offsets.rows), chain.S.shape[1]
        self.parts = list(self._parts())

    def _restricted(self, chain: Chain, offsets: Offsets) -> tuple[Chain, Offsets]:
        restrictions, origin = self.settings.restrictions, self._state_origin()
        chain, offsets, equal, below = restrict(restrictions, self.system, origin, chain, offsets)
        self._first_inequality += sum(len(block.offset) for block in equal)
        rows = _stacked([Rows(chain.C, chain.scale, offsets.rows), *equal, *below])
        return chain._replace(C=rows.C, scale=rows.scale), offsets._replace(rows=rows.offset)

    def _whiten_limits(self) -> None:
        """Measure each restriction in the deviations that a Gaussian model gives its left side."""
        backend, limits = self.backend, slice(self._first_limit, None)
        weights = np.ones_like(backend.residual)
        rows, _, start = backend.riccati.split(weights)
        rows[limits], start[:] = 0.0, 0.0 if self.system.diffuse else 1.0
        backend.factor(LocalModel(weights, weights))
        backend.decrement(weights)
        variance = backend.riccati.variance(self._chain.C[:, limits])
        for row, spread in enumerate(variance, self._first_limit):
            usable = spread[(spread > 0) & (spread < 1e100)]
            unit = np.sqrt(median(thinned(usable))) if usable.size else 1.0
            self._chain.scale[row] /= unit
            self._offsets.rows[row] /= unit

    def _new_backend(self, chain: Chain, offsets: Offsets) -> ChainBackend:
        free = chain.S0.shape[1] - len(self.system.S0)  # v's free part may be unused at first
        return self._backend_kind(chain, offsets, self.system.optional, free)

    def _parts(self) -> Iterator[Part]:
        """Yield the measurement's residuals, then each run of inputs, then any prior's."""
        settings, system, steps = self.settings, self.system, self.length - 1
        measurement, process = convex(settings.measurement), convex(settings.process)
        assert measurement and process and settings.prior
        yield Part("measurement", measurement, 0, (len(self.noisy.offset), self.length))
        runs = system.inputs
        if process.dimension != 1 and not any(run.penalty for run in runs):
            runs = (runs[0]._replace(size=system.S.shape[1]),)
        first = self._rows * self.length
        for run, end in zip(runs, accumulate(run.size for run in runs), strict=True):
            start = first + (end - run.size) * steps
            yield Part("process", run.penalty or process, start, (run.size, steps))
        if not system.diffuse:
            yield Part("prior", settings.prior, first + self._inputs * steps, (len(system.S0), 1))

    @property
    def equalities(self) -> slice:
        """Where the rows that must be zero lie in the flat vector."""
        return slice(self.noisy.offset.size, self._first_inequality * self.length)

    def _limit_groups(self) -> list[Group]:
        exact, end = self.equalities, self._rows * self.length
        return [
            Group.zero(exact.start, exact.stop - exact.start),
            Group.at_most_zero(exact.stop, end - exact.stop),
        ]

    def _groups(self) -> list[Group]:
        return [part.group() for part in self.parts] + self._limit_groups()

    def determined(self, action: Callable[[], T]) -> T:
        """Run an action on the back end, having dropped what is redundant in the start."""
        while True:
            try:
                return action()
            except UndeterminedStartError as error:
                self._drop_start(error.index)

    def _drop_start(self, index: int) -> None:
        system = self.system
        if index < len(system.S0) - system.optional:
            raise UnobservableError(self._why_unobservable(int(system.S0[index].argmax())))
        S0 = np.delete(system.S0, index, axis=0)
        self.system = replace(system, S0=S0, optional=system.optional - 1)
        self._build()

    def _why_unobservable(self, state: int) -> str:
        label, model = self.series.label, self.settings.model
        if isinstance(model, Structure):
            return (
                f"{label} has too few observations at distinct times to determine the model "
                f"{model!r}; give more readings or a lower order"
            )
        return (
            f"the observations in {label} cannot determine state {state} of the model; "
            "observe it, remove it, or give initial_cov"
        )

    def solve(self) -> Outcome:
        """Minimise the objective, leaving the result in the back end."""
        if self._rows > self._first_limit:
            self.determined(self._whiten_limits)
        outcome = self.determined(lambda: self._minimise(self._groups()))
        if outcome.status == STALLED:
            self._raise_if_infeasible()
        if outcome.converged and (heavy := self._heavy_parts()):
            convex_parts = [part.group() for part in self.parts if part not in heavy]
            outcome = Reweighting(self.backend, heavy, convex_parts + self._limit_groups()).solve(
                outcome, self.settings.tol, self.settings.max_iter
            )
        return replace(outcome, objective=outcome.objective - self._absent_loss())

    def _minimise(self, groups: list[Group]) -> Outcome:
        return InteriorPoint(self.backend, groups).solve(self.settings.tol, self.settings.max_iter)

    def _heavy_parts(self) -> dict[Part, StudentT]:
        """Return the parts whose Huber penalty stands in for Student's t."""
        given = {part: getattr(self.settings, part.argument) for part in self.parts}
        return {
            p: t for p, t in given.items() if isinstance(t, StudentT) and p.penalty == convex(t)
        }

    def _raise_if_infeasible(self) -> None:
        kept = self.backend.x.copy(), self.backend.residual.copy()
        position = violated_residual(self.backend, self._groups())
        self.backend.x[:], self.backend.residual[:] = kept
        if position is None:
            return
        row = self.series.timeline.row(position % self.length)
        where = f", for one in row {row}" if position < self._rows * self.length else ""
        causes = self.settings.restrictions.names
        causes += ["readings with no noise (sigma 0, or a singular measurement_cov)"] * bool(
            self._exact
        )
        raise InfeasibleError(
            f"the problem is infeasible{where}: {', '.join(causes) or 'the penalties'} and the "
            "model are contradictory; loosen one of them"
        )

    def _absent_loss(self) -> float:
        """Return what the solver counted for absent residuals, which it holds at zero."""
        _, penalty, _, (size, length) = self.parts[0]
        if self.noisy.scale.all():
            return 0.0
        absent = np.broadcast_to(self.noisy.scale == 0, (size, length))
        total = 0.0
        for atom in decompose(penalty, size):
            components = [atom.component] if isinstance(atom, Interval) else list(atom.components)
            if count := np.count_nonzero(absent[components].all(axis=0)):
                total += count * float(evaluate([atom], np.zeros((1, size)))[0])
        return total

    def _state_origin(self) -> Array:
        """Return what the chain's states lack, as it sees the readings less their origin."""
        origin, model = np.zeros(self.system.G.shape[1]), self.settings.model
        if isinstance(model, Structure) and (level := model._level()) is not None:
            origin[level :: len(origin) // len(self._origin)] = self._origin
        return origin

    def states(self) -> Array:
        """Return the back end's states, in the units and with the origin of y."""
        origin = self._state_origin()
        states = self.backend.x[:, : len(origin)].copy()
        for state in np.flatnonzero(origin):
            states[:, state] += origin[state]
        return states


def reading_origin(series: Series, settings: Settings) -> Array:
    """Return a typical value of each column, if the model's level can take it up."""
    origin = np.zeros(series.values.shape[1])
    if isinstance(settings.model, Structure) and settings.model._level() is not None:
        for column, sample in enumerate(thinned(series.values.T)):
            sample = sample[~np.isnan(sample)]
            origin[column] = median(sample) if sample.size else 0.0
    return origin


def _stacked(blocks: list[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    return Rows(
        join([block.C for block in blocks], axis=1),
        join([block.scale.T for block in blocks], axis=1).T,
        np.vstack([block.offset for block in blocks]),
    )


def _with_free_noise(chain: Chain, offsets: Offsets, free: Array) -> tuple[Chain, Offsets]:
    """Append states that are drawn afresh at no cost at each step, and move v along `free`."""
    _, noisy, extra = free.shape
    fresh = np.eye(extra)[None]
    columns = np.pad(free, ((0, 0), (0, chain.C.shape[1] - noisy), (0, 0)))
    return Chain(
        G=block_diagonal([chain.G, 0 * fresh]),
        S=block_diagonal([chain.S, fresh]),
        S0=block_diagonal([chain.S0, fresh]),
        C=join([chain.C, columns], axis=2),
        scale=chain.scale,
    ), offsets._replace(
        dynamics=np.pad(offsets.dynamics, ((0, 0), (0, extra))),
        start=np.pad(offsets.start, (0, extra)),
    )
