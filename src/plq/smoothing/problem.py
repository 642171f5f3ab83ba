"""A smoothing problem in the solver's terms: a chain, and penalties on its residuals."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from plq.arrays import Array, median, thinned
from plq.data.cached import cached_property
from plq.data.series import Series
from plq.errors import InfeasibleError, InputError, UnobservableError
from plq.gaussian.chain import GaussianChain
from plq.gaussian.whitening import Rows, whiten
from plq.models.noise import Noise
from plq.models.system import System, block_diagonal, join
from plq.penalties import Interval, Penalty, decompose, l2
from plq.penalties.evaluation import evaluate
from plq.smoothing import quick
from plq.smoothing.border import PatternRows, pattern_rows
from plq.smoothing.parts import Part, Sizes, laid_out
from plq.smoothing.quick import Unknowns
from plq.smoothing.restrictions import restrict
from plq.smoothing.settings import Settings, convex
from plq.solver.chain.backend import ChainBackend, Offsets, UndeterminedStartError
from plq.solver.chain.border import Border, BorderedBackend
from plq.solver.chain.sweeps import Chain
from plq.solver.diagnosis import violated_residual
from plq.solver.exchange import Shifts
from plq.solver.interfaces import Group
from plq.solver.interior_point import InteriorPoint
from plq.solver.outcome import Outcome
from plq.solver.stopping import STALLED

T = TypeVar("T")


class Problem:
    """Some columns of y under settings in which no penalty is left to choose.

    The chain's rows are v, then the equalities, then the inequalities. Its state is x, then the
    free part of v, then the signal's last change if that is restricted. A pattern's
    coefficients are the chain's border, and come last among the residuals.
    """

    #: Whether the sweeps may be compiled for this chain's own shape.
    unrolls = True
    #: Whether the quick solve found the solution with no corners, and whether it can start there.
    is_quick = leaves_a_start = False
    _has_whitened_limits = _gave_up = False
    _earlier: "Problem | None" = None

    def __init__(
        self, series: Series, settings: Settings, noise: Noise, system: System | None = None
    ) -> None:
        self.series, self.settings, self.noise = series, settings, noise
        self.model = settings.whole_model
        self.length, channels = series.values.shape
        self.system = system or self.model.shared_system(series.timeline, channels)
        self.given_system = self.system
        self.origin = self.choose_origin()
        readings = series.values - (self.system.d + self.origin)
        H = self.system.with_pattern_columns(self.system.H)
        self.noisy, self._exact, self.free = whiten(readings, H, noise)
        self.build()

    def choose_origin(self) -> Array:
        """Return a typical value of each column, if the model's level can take it up."""
        origin = np.zeros(self.series.values.shape[1])
        if self.model.level_state() is not None:
            for column in range(len(origin)):
                origin[column] = typical_value(self.series.values[:, column])
        return origin

    def check_has_readings(self) -> None:
        if not (np.count_nonzero(self.noisy.scale) or self._exact or self.free is not None):
            raise InputError(f"{self.series.label} has no observations: every reading is missing")

    def build(self) -> None:
        """Set up the chain and its back end from the system."""
        system = self.system
        rows = self.noisy if self._exact is None else _stacked([self.noisy, self._exact])
        size = system.G.shape[1]
        C, mixing = rows.C[:, :, :size], rows.C[:, :, size:]
        chain = Chain(system.G, system.S, system.S0[None], C, rows.scale)
        offsets = Offsets(rows.offset, system.c, system.mean)
        if self.free is not None:
            chain, offsets = _with_free_noise(chain, offsets, self.free)
        self.first_limit = self.first_inequality = len(rows.offset)
        if self.settings.restrictions.are_given:
            chain, offsets, mixing = self._restricted(chain, offsets, mixing)
        self.chain, self._offsets = Chain(*map(np.ascontiguousarray, chain)), offsets
        self._mixing = mixing
        vars(self).pop("backend", None)
        if system.pattern is not None:  # setting the border up tells a window of its drift
            self.backend = self._new_backend()
        self.row_count = len(offsets.rows)
        self.parts = self._parts()

    def _restricted(
        self, chain: Chain, offsets: Offsets, mixing: Array
    ) -> tuple[Chain, Offsets, Array]:
        restrictions, origin = self.settings.restrictions, self.state_origin()
        steps = self.series.timeline.steps
        chain, offsets, equal, below = restrict(
            restrictions, self.system, origin, chain, offsets, steps
        )
        self.first_inequality += sum(len(block.offset) for block in equal)
        C, size = join([chain.C, mixing, np.zeros_like(mixing)], axis=2), chain.C.shape[2]
        rows = _stacked([Rows(C, chain.scale, offsets.rows), *equal, *below])
        chain = chain._replace(C=rows.C[:, :, :size], scale=rows.scale)
        return chain, offsets._replace(rows=rows.offset), rows.C[:, :, size:]

    def _unit_weights(self) -> Array:
        weights = np.ones_like(self.backend.residual)
        rows, _, start = self.backend.riccati.split(weights)
        rows[self.first_limit :], start[self.system.penalised :] = 0.0, 0.0
        return weights

    def unit_gaussian(self) -> GaussianChain:
        """Factor the model with Gaussian noises and without its restrictions."""
        return GaussianChain(self.backend, self._unit_weights())

    def _whiten_limits(self) -> None:
        """Measure each restriction in the deviations that a Gaussian model gives its left side."""
        variance = self.backend.rough_variance(self._unit_weights())[self.first_limit :]
        for row, spread in enumerate(variance, self.first_limit):
            usable = spread[(spread > 0) & (spread < 1e100)]
            unit = np.sqrt(median(thinned(usable))) if usable.size else 1.0
            self.chain.scale[row] /= unit
            self._offsets.rows[row] /= unit

    @cached_property
    def backend(self) -> ChainBackend:
        """Made at first use, since the quick solve needs none."""
        return self._new_backend()

    def _new_backend(self) -> ChainBackend:
        chain, offsets, system = self.chain, self._offsets, self.system
        start = system.optional, chain.S0.shape[1] - len(system.S0)  # v's free part may be unused
        if system.pattern is None:
            return ChainBackend(chain, offsets, *start, unrolls=self.unrolls)
        border = self.new_border(pattern_rows(system, self._mixing, self.first_limit))
        return BorderedBackend(chain, offsets, border, *start, unrolls=self.unrolls)

    def new_border(self, rows: PatternRows) -> Border:
        return rows

    def border_signal(self, system: System, coefficients: Array) -> Array:
        """Return what the border adds to H times the back end's states, as a pattern's values.

        `system` is the problem's, with or without its noise terms.
        """
        assert system.pattern is not None
        return system.pattern.values(coefficients)

    def learn_from(self, earlier: "Problem") -> None:
        """Take over what is of use from a solved problem that kept other readings."""
        self._earlier = earlier if earlier.leaves_a_start and earlier is not self else None
        if self.system.pattern is not None:
            own, other = self.backend, earlier.backend
            if isinstance(own, BorderedBackend) and isinstance(other, BorderedBackend):
                own.take_complement(other)

    def _warm_start(self) -> Unknowns | None:
        """Return a copy of an earlier solution, around this problem's origin."""
        earlier, self._earlier = self._earlier, None
        if earlier is None or not np.array_equal(earlier.chain.S0, self.chain.S0):
            return None
        shift = earlier.state_origin() - self.state_origin()
        x, residual = earlier.solution.x + shift, earlier.solution.residual.copy()
        first = self.row_count * self.length + self.chain.S.shape[1] * (self.length - 1)
        residual[first : first + self.chain.S0.shape[1]] += self.chain.S0[0] @ shift
        return Unknowns(x, residual)

    def solved_system(self) -> System:
        """Return the system, with the back end's coefficients if it has a pattern."""
        if self.system.pattern is None or not isinstance(self.backend, BorderedBackend):
            return self.system
        return replace(self.system, coefficients=self.backend.coefficients.copy())

    def _parts(self) -> list[Part]:
        """Return the parts, and note their penalties as `ramps` if the quick solve takes them."""
        settings, system = self.settings, self.system
        measurement, process = convex(settings.measurement), convex(settings.process)
        sizes = Sizes(
            self.length,
            len(self.noisy.offset),
            self.row_count,
            self.chain.S.shape[1],
            self.chain.S0.shape[1],
            system.penalised,
            system.noise_starts,
        )
        parts, self.ramps = laid_out(measurement, process, settings.prior, system.inputs, sizes)
        if system.pattern is None:
            return list(parts)
        return [*parts, Part("pattern", l2(), self.backend.riccati.size, (1, system.pattern.size))]

    @property
    def equalities(self) -> slice:
        """Where the rows that must be zero lie in the flat vector."""
        return slice(self.noisy.offset.size, self.first_inequality * self.length)

    def _groups(self, parabolas: Mapping[Part, Array]) -> list[Group]:
        exact, end = self.equalities, self.row_count * self.length
        return [
            *(part.group(parabolas.get(part)) for part in self.parts),
            Group.zero(exact.start, exact.stop - exact.start),
            Group.at_most_zero(exact.stop, end - exact.stop),
        ]

    def determined(self, action: Callable[[], T]) -> T:
        """Run an action on the back end, having dropped what is redundant in the start."""
        while True:
            try:
                return action()
            except UndeterminedStartError as error:
                self.drop_start(error.index)

    def drop_start(self, index: int) -> None:
        system = self.system
        if index < len(system.S0) - system.optional:
            state = int(system.S0[index].argmax())
            raise UnobservableError(self.model.why_undetermined(self.series.label, state))
        S0 = np.delete(system.S0, index, axis=0)
        self.system = replace(system, S0=S0, optional=system.optional - 1)
        self.build()

    def solve(self, parabolas: Mapping[Part, Array]) -> Outcome:
        """Minimise the objective, leaving the result in `solution`.

        `parabolas` replaces the penalties of some parts by weighted squares, after a first solve.
        """
        self.is_quick = self.leaves_a_start = False
        outcome = self._solve_quickly() if not parabolas and self.suits_quick_solve() else None
        self._earlier = None
        outcome = outcome or self.solve_plainly(parabolas)
        self.leaves_a_start = outcome.converged and (self.is_quick or self.leaves_a_start)
        absent = self._absent_loss()
        return replace(outcome, objective=outcome.objective - absent) if absent else outcome

    def suits_quick_solve(self) -> bool:
        """Say whether it has no equalities and no further states."""
        is_plain = self.chain.G.shape[1] == self.system.G.shape[1]
        return is_plain and self.first_inequality == len(self.noisy.offset)

    def is_worth_a_kernel(self) -> bool:
        """Say whether to compile the quick solve for this chain, if that has not been done."""
        return quick.suits(self.chain, self.first_limit, self.length, bool(self.model.terms))

    def _solve_quickly(self) -> Outcome | None:
        has_limits, has_border = self.row_count > self.first_limit, self.system.pattern is not None
        had_corners = self._earlier is not None and not self._earlier.is_quick
        if self._earlier is not None and self._earlier._gave_up:  # and so would this one
            self._gave_up = self.leaves_a_start = True
            return None
        start, limits = self._warm_start(), (self.settings.tol, self.settings.max_iter)
        if self.ramps is not None and not has_border and not (had_corners and start):
            if not self.is_worth_a_kernel():
                return None
            solve = partial(quick.on_chain, self.chain, self._offsets, self.ramps, *limits)
            if not (found := (start and solve(start)) or solve(None)):
                return None
            start, outcome = found
            if (
                start.residual[self.first_limit * self.length : self._offsets.rows.size] <= 0
            ).all():
                self.solution, self.is_quick = start, True
                return outcome
        if (shifts := quick.shifts_of(self.chain, self.parts, self.length)) is None:
            return None
        self.leaves_a_start = has_corners = has_limits or bool(shifts)
        stepped = self._through_backend(shifts, start)
        if stepped is None and start is not None and not has_corners:
            stepped = self._through_backend(shifts, None)
        self.is_quick = stepped is not None and not has_corners
        self._gave_up = stepped is None and has_corners
        return stepped

    def _through_backend(self, shifts: Shifts, start: Unknowns | None) -> Outcome | None:
        self._whiten_limits_once()
        start = start if start and start.residual.size == self.backend.residual.size else None
        try:
            quick.stand_at(self.backend, self._offsets, start)
            newton = quick.newton_on(self.backend, self.parts, self.first_limit, shifts)
            self.solution = Unknowns(self.backend.x, self.backend.residual)
            return newton.solve(self.settings.tol, self.settings.max_iter, is_warm=bool(start))
        except UndeterminedStartError as error:
            self.drop_start(error.index)
            return self._through_backend(shifts, None)

    def _whiten_limits_once(self) -> None:
        if self.row_count > self.first_limit and not self._has_whitened_limits:
            self._has_whitened_limits = True
            self.determined(self._whiten_limits)

    def solve_plainly(self, parabolas: Mapping[Part, Array]) -> Outcome:
        """Run the interior point method, which takes any problem."""
        self._whiten_limits_once()
        limits = self.settings.tol, self.settings.max_iter
        outcome = self.determined(
            lambda: InteriorPoint(self.backend, self._groups(parabolas)).solve(*limits)
        )
        if outcome.status == STALLED and not parabolas:
            self._raise_if_infeasible()
        self.solution = Unknowns(self.backend.x, self.backend.residual)
        return outcome

    def _raise_if_infeasible(self) -> None:
        kept = self.backend.x.copy(), self.backend.residual.copy()
        position = violated_residual(self.backend, self._groups({}))
        self.backend.x[:], self.backend.residual[:] = kept
        if position is None:
            return
        row = self.series.timeline.row(position % self.length)
        where = f", for one in row {row}" if position < self.row_count * self.length else ""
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
        (_, penalty, _, (size, length)), scale = self.parts[0], self.noisy.scale
        if np.count_nonzero(scale) == scale.size or _vanishes_at_zero(penalty, size):
            return 0.0
        absent = np.broadcast_to(self.noisy.scale == 0, (size, length))
        total = 0.0
        for atom in decompose(penalty, size):
            components = [atom.component] if isinstance(atom, Interval) else list(atom.components)
            if count := np.count_nonzero(absent[components].all(axis=0)):
                total += count * float(evaluate([atom], np.zeros((1, size)))[0])
        return total

    def state_origin(self) -> Array:
        """Return what the chain's states lack, as it sees the readings less their origin."""
        origin = np.zeros(self.system.G.shape[1])
        if (level := self.model.level_state()) is not None:
            origin[level :: len(origin) // len(self.origin)] = self.origin
        return origin

    def states(self) -> Array:
        """Return the solution's states, in the units and with the origin of y."""
        size = self.system.G.shape[1]
        states = self.solution.x[:, :size].copy()
        if (level := self.model.level_state()) is not None:
            for column, origin in enumerate(self.origin.tolist()):
                levels = states[:, level + column * size // len(self.origin)]
                levels += origin
        return states


def typical_value(readings: Array) -> float:
    """Return the median of a sample of some readings, or 0 if it holds none."""
    sample = thinned(readings)
    if np.count_nonzero(missing := np.isnan(sample)):
        sample = sample[~missing]
    return median(sample) if sample.size else 0.0


@lru_cache(maxsize=256)
def _vanishes_at_zero(penalty: Penalty, size: int) -> bool:
    return not any(evaluate([atom], np.zeros((1, size)))[0] for atom in decompose(penalty, size))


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
