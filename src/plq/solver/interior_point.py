"""The interior point method: Mehrotra's predictor-corrector on the paper's KKT system."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from plq.arrays import Array
from plq.solver.atoms.base import Errors, Lengths, Reach
from plq.solver.atoms.collection import Atoms, is_smooth
from plq.solver.chain.backend import ChainBackend
from plq.solver.chain.screening import Screen, Short, can_screen
from plq.solver.interfaces import Backend, Group
from plq.solver.interruption import stop_if_interrupted
from plq.solver.outcome import Outcome
from plq.solver.stopping import CONVERGED, ITERATION_LIMIT, STALLED, Progress, Remainder

TOL = 1e-9
MAX_ITER = 200

# A step stops this far short of the boundary, and less the better the predictor did.
_MARGIN = 0.03
# Rounding errors are as large as the longest step so far made them. They are removed once the steps
# have shrunk enough for them to matter, unless no step exceeded this many whitened units.
_HARMLESS_TRAVEL = 1e5
# Screening costs about five iterations, and fewer are left below this share of the first gap.
_SCREENED_GAP = 1e-5
# These limit what screening can waste: its attempts, and the length of a short solve.
_SCREENINGS, _SHORT_ITERATIONS = 2, 50
# A step may leave these shares of the gap undone, as the next will aim elsewhere anyway. With ten
# times as much, the further iterations cost more than is saved.
_PREDICTOR_LEEWAY, _LEEWAY = 1e-2, 1e-3
# A gap of more than this for each reading puts most of them on tails, which are as bad as corners.
_LARGEST_LOSS = 1.0


class InteriorPoint:
    """Minimises the groups' penalties over the back end's unknowns, and leaves it at the result.

    The stopping test takes a residual's mean loss to be at least `least_unit`.
    """

    _atoms: Atoms
    _progress: Progress

    def __init__(self, backend: Backend, groups: Sequence[Group], least_unit: float = 0.0) -> None:
        self._backend, self._groups, self._least_unit = backend, groups, least_unit
        self._model = backend.blank_model()
        self._iterations = 0
        self._screenings = _SCREENINGS if can_screen(backend, groups) else 0

    def solve(self, tol: float = TOL, max_iter: int = MAX_ITER) -> Outcome:
        """Go without a barrier where the penalties are smooth, unless that stalls."""
        with np.errstate(all="ignore"):  # the stopping test sees any NaN or overflow
            status = self._run(tol, max_iter, barrier=not is_smooth(self._groups))
            if status == STALLED and self._atoms.forgoes_barrier:
                status = self._run(tol, max_iter, barrier=True)
            if status == STALLED and self._atoms.barriers and self._iterations < max_iter:
                status = self._try_from_afar(tol, max_iter)
        progress = self._progress
        return Outcome(progress.objective, progress.errors.gap, self._iterations, status)

    def gradient(self) -> Array:
        """Return Bᵀu for each residual, at the last iterate."""
        self._atoms.write_gradient()
        return self._model.gradient

    def remainder(self) -> Remainder:
        """Return the errors of the last iterate."""
        return Remainder(*self._progress.errors, self._backend.decrement(self.gradient()))

    def _try_from_afar(self, tol: float, max_iter: int) -> str:
        """Run once more after a stall. If that fails too, return to where the stall was."""
        backend = self._backend
        earlier = backend.x.copy(), backend.residual.copy(), self._atoms, self._progress
        if self._run(tol, max_iter, barrier=True, afar=True) == CONVERGED:
            return CONVERGED
        backend.x[:], backend.residual[:], self._atoms, self._progress = earlier
        return STALLED

    def _run(self, tol: float, max_iter: int, *, barrier: bool, afar: bool = False) -> str:
        self._is_lenient = not afar and self._has_curved_readings()
        errors = self._start(tol, barrier)
        errors = self._atoms.start_afar() if afar else errors
        progress, self._first_gap = self._progress, errors.gap
        while True:
            stop_if_interrupted()
            progress.record(errors)
            if progress.is_polished():
                return CONVERGED
            if progress.is_stalled or self._iterations >= max_iter:
                return self._last_word()
            self._iterations += 1
            lengths, gap = self._find_step(errors.gap)
            if progress.may_settle(gap):
                if progress.is_optimal():
                    return CONVERGED
                lengths, gap = self._find_step(errors.gap)  # the test overwrote the direction
            if progress.is_jammed(min(lengths), gap):
                errors = self._atoms.recentre(progress.wider_gap())
            elif math.isfinite(gap):
                errors = self._advance(lengths)
                if self._is_worth_screening(errors):
                    errors = self._screened(errors, tol)

    def _has_curved_readings(self) -> bool:
        """Ask the first group. At a corner, a force that a step leaves costs many iterations."""
        return all(np.any(part.M) for group in self._groups[:1] for part in group.parts)

    def _is_worth_screening(self, errors: Errors) -> bool:
        """An unknown mismatch means that the back end no longer holds the last step."""
        is_early = errors.gap > _SCREENED_GAP * self._first_gap
        return self._screenings > 0 and is_early and not math.isnan(errors.mismatch)

    def _screened(self, errors: Errors, tol: float) -> Errors:
        """Go to the solution by way of a shorter problem, or else stay at the present x."""
        assert isinstance(self._backend, ChainBackend)
        screen = Screen(self._backend, self._groups, self._model)
        if not screen.is_promising():
            return errors
        self._screenings -= 1
        self._atoms.release()  # or the short problem's memory would come on top
        solution = screen.search(partial(_solve_short, tol, self._progress.unit()))
        if solution is None:
            return self._atoms.resume(errors.gap)
        self._backend.advance(1.0)
        return screen.hand_over(solution, self._atoms)

    def _last_word(self) -> str:
        if self._progress.is_optimal():
            return CONVERGED
        self._progress.fall_back()
        return STALLED if self._progress.is_stalled else ITERATION_LIMIT

    def _start(self, tol: float, barrier: bool) -> Errors:
        """Solve a least squares problem, which is the answer if every penalty is quadratic."""
        backend = self._backend
        backend.reset()
        atoms = self._atoms = Atoms(self._groups, backend, self._model, barrier=barrier)
        first_size, spread = atoms.typical_size(), atoms.typical_spread()
        atoms.guess()
        backend.factor(self._model)
        backend.solve(self._model.gradient)
        self._travel = backend.advance(1.0)
        self._iterations += 1
        scale = min(first_size, spread or first_size) or 1.0
        self._progress = Progress(atoms, backend, tol, scale, self._least_unit)
        return atoms.start(least=1e-9 * min(first_size, 1.0))

    def _find_step(self, gap: float) -> tuple[Lengths, float]:
        """Leave a direction in the back end. Return how far to follow it, and the gap there."""
        atoms = self._atoms
        lenient_gap = min(gap, _LARGEST_LOSS * self._groups[0].count) if self._is_lenient else 0.0
        self._backend.leeway = _PREDICTOR_LEEWAY * lenient_gap
        reach = self._predictor()
        if not atoms.barriers:
            return Lengths(1.0, 1.0), 0.0
        while self._backend.soften():
            reach = self._predictor()
        lengths = self._lengths(reach, 1.0)
        shrink = min(max(1.0 + reach.gap_change(lengths) / (gap or math.nan), 0.0), 1.0)
        # A predictor that got nowhere says little about the second-order term.
        atoms.correct(shrink**3 * gap, damping=min(1.0, 10 * min(lengths)))
        self._backend.leeway = _LEEWAY * lenient_gap
        reach = self._direction()
        lengths = self._lengths(reach, 1.0 - min(_MARGIN, max(shrink / 10, 1e-4)))
        return lengths, gap + reach.gap_change(lengths)

    def _predictor(self) -> Reach:
        self._atoms.linearize()
        self._backend.factor(self._model)
        return self._direction()

    def _direction(self) -> Reach:
        self._backend.solve(self._model.gradient)
        return self._atoms.reach()

    def _lengths(self, reach: Reach, fraction: float) -> Lengths:
        """Go a fraction of the way to the boundary. Only M ties the two sides to one length."""
        primal, dual = (fraction / max(inverse, fraction) for inverse in reach[:2])
        return Lengths(primal, dual) if self._atoms.is_linear else Lengths(*[min(primal, dual)] * 2)

    def _advance(self, lengths: Lengths) -> Errors:
        errors = self._atoms.advance(lengths)
        moved = self._backend.advance(lengths.primal)
        self._travel = max(self._travel, moved)
        if self._travel > _HARMLESS_TRAVEL * max(moved / (lengths.primal or 1.0), 1.0):
            self._backend.restore()
            self._travel = moved
            return errors._replace(mismatch=math.nan)  # unknown until the next step
        return errors


def _solve_short(tol: float, unit: float, backend: Backend, groups: list[Group]) -> Short | None:
    """Its own loss lacks a constant, so the whole problem gives the unit of its stopping test."""
    method = InteriorPoint(backend, groups, least_unit=unit)
    if not method.solve(tol, _SHORT_ITERATIONS).converged:
        return None
    vectors = backend.residual, method._model.weights, method.gradient()
    rows = [flat[: groups[0].count].copy() for flat in vectors]
    return Short(method._progress.errors, method._atoms.duals(), *rows)
