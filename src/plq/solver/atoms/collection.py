"""All the atoms of a problem, acting as one."""

from collections.abc import Sequence

import numpy as np

from plq.arrays import Array, Indices, median
from plq.penalties import BlockAtom, Entropic, Interval
from plq.solver.atoms.barrier import Barrier
from plq.solver.atoms.base import Atom, Errors, Lengths, Reach
from plq.solver.atoms.conic import ConicBarrier
from plq.solver.atoms.entropic import EntropicBarrier
from plq.solver.atoms.scalar import Clipped, Equality, Quadratic, Shape, Site
from plq.solver.atoms.vector import BallShape, ClippedBall, Sites
from plq.solver.interfaces import Backend, Group, LocalModel

# The start ignores products this far above the median, which would set the scale for all others.
_TRIM_RATIO = 1e3
_LEAST_SHARE = 1e-3
_AFAR = 1e3


def _needs_no_dual(part: Interval) -> bool:
    return part.low == part.high or (part.low == -np.inf and part.high == np.inf)


def _can_be_clipped(part: Interval) -> bool:
    return part.M > 0 and part.high - part.low < np.inf and not isinstance(part, Entropic)


def is_smooth(groups: Sequence[Group]) -> bool:
    """Say whether the problem can be solved with no barrier."""
    return all(
        (_needs_no_dual(part) or _can_be_clipped(part))
        if isinstance(part, Interval)
        else BallShape.of(part)
        for group in groups
        for part in group.parts
    )


class Atoms:
    """The dual side of a problem. With `barrier` false, the problem must be smooth."""

    def __init__(
        self, groups: Sequence[Group], backend: Backend, model: LocalModel, *, barrier: bool
    ) -> None:
        self.model, self._backend, self._barrier = model, backend, barrier
        self._written: set[int] = set()
        self._to_clear: list[slice] = []
        self._atoms = [self._atom(group, part) for group in groups for part in group.parts]
        self.is_linear = not any(np.any(part.M) for group in groups for part in group.parts)
        self.forgoes_barrier = any(isinstance(atom, Clipped | ClippedBall) for atom in self._atoms)
        self.barriers = sum(atom.barriers for atom in self._atoms)

    def _claim(self, component: slice) -> bool:
        """Say whether no earlier atom writes to this part of the model."""
        first = component.start not in self._written
        self._written.add(component.start)
        return first

    def _atom(self, group: Group, part: Interval | BlockAtom) -> Atom:
        backend, model = self._backend, self.model
        if isinstance(part, BlockAtom):
            components = tuple(group.component(index) for index in part.components)
            self._to_clear += filter(self._claim, components)
            factor = 1.0 if group.importance is None else group.importance
            sites, ball = Sites(components, backend, model, factor), BallShape.of(part)
            return (
                ClippedBall(ball, sites)
                if ball and not self._barrier
                else ConicBarrier(part, sites)
            )
        where, shape = group.component(part.component), Shape(*map(float, part[1:]))
        vectors = backend.residual, backend.step, model.weights, model.gradient
        residual, step, weights, gradient = (vector[where] for vector in vectors)
        importance = residual[:0] if group.importance is None else group.importance
        site = Site(residual, step, weights, gradient, self._claim(where), importance)
        if isinstance(part, Entropic) and part.M > 0:
            return EntropicBarrier(shape, site)
        if _needs_no_dual(part):
            if part.M == 0 and part.low < part.high:
                return Equality(shape, site, backend)
            return Quadratic(shape, site, False)
        if not self._barrier:
            return Clipped(shape, site)
        return Barrier(shape, site, group.constraint, backend, where.start)

    def _clear(self) -> None:
        self.model.couplings = []
        for component in self._to_clear:
            self.model.weights[component] = self.model.gradient[component] = 0.0

    def guess(self) -> None:
        """Make the model a least squares problem whose solution is a good start."""
        self._clear()
        for atom in self._atoms:
            atom.guess()

    def _sizes(self) -> list[float]:
        """Return the mean loss of each atom's ordinary residuals."""
        return [_ordinary_mean(atom.sizes()) for atom in self._atoms]

    def typical_size(self) -> float:
        """Return the loss of an ordinary residual."""
        return max(self._sizes(), default=0.0)

    def typical_spread(self) -> float:
        """Return what that loss would be without dead zones. Constraints do not count."""
        own = (atom.spreads() for atom in self._atoms if not atom.is_constraint)
        return max(map(_ordinary_mean, own), default=0.0)

    def start(self, least: float) -> Errors:
        """Choose dual variables that suit the residuals, with products s q of `least` or more.

        Each atom keeps, along the whole path, products in proportion to its residuals' first size.
        With one product for all, l1 on both sides of a long stiff chain takes hundreds of steps.
        Likewise for constraints, where many neighbours share each force.
        """
        sizes = self._sizes() if self.barriers else [0.0] * len(self._atoms)
        centre = max([*sizes, least]) or 1.0
        self._shares = [
            max(atom.barriers**-0.5 if atom.is_constraint else size / centre, _LEAST_SHARE)
            for atom, size in zip(self._atoms, sizes, strict=True)
        ]
        return self._start_at(centre)

    def start_afar(self) -> Errors:
        """Start with equal products, far above the loss of a residual and the whitened unit.

        It is slower than `start`, but leaves room for multipliers that the residuals do not show.
        """
        self._shares = [1.0] * len(self._atoms)
        return self._start_at(_AFAR * max(self.typical_size(), 1.0))

    def recentre(self, gap: float) -> Errors:
        """Choose the dual variables afresh for about this gap, with products more nearly equal."""
        self._shares = [share**0.5 for share in self._shares]
        return self.resume(gap)

    def _intervals(self) -> list[Barrier]:
        return [atom for atom in self._atoms if isinstance(atom, Barrier)]

    def release(self) -> None:
        """Free the memory of the barriers on intervals, until `resume`."""
        for atom in self._intervals():
            atom.release()

    def resume(self, gap: float) -> Errors:
        """Choose the dual variables afresh for about this gap."""
        return self._start_at(gap / self._weighted_barriers())

    def duals(self) -> list[Array]:
        """Return the dual variables of each barrier on an interval."""
        return [atom.duals() for atom in self._intervals()]

    def set_duals(self, where: Indices, duals: list[Array]) -> None:
        """Take the `duals` of a problem with the same barriers on some of the residuals."""
        for atom, own in zip(self._intervals(), duals, strict=True):
            atom.set_duals(where, own)

    def _weighted_barriers(self) -> float:
        return sum(s * atom.barriers for atom, s in zip(self._atoms, self._shares, strict=True))

    def _start_at(self, centre: float) -> Errors:
        pairs = zip(self._atoms, self._shares, strict=True)
        return _combined([atom.start(share * centre) for atom, share in pairs])

    def linearize(self) -> None:
        self._clear()
        for atom in self._atoms:
            atom.linearize()

    def reach(self) -> Reach:
        primal, dual, *sums = zip(*(atom.reach() for atom in self._atoms), strict=True)
        return Reach(max(primal), max(dual), *map(sum, sums))

    def correct(self, gap: float, damping: float) -> None:
        """Aim the next direction at this gap."""
        centre = gap / self._weighted_barriers()
        for atom, share in zip(self._atoms, self._shares, strict=True):
            atom.correct(share * centre, damping)

    def advance(self, lengths: Lengths) -> Errors:
        errors = _combined([atom.advance(lengths) for atom in self._atoms])
        for atom in self._atoms:
            if isinstance(atom, Equality) and errors.gap > 0:
                atom.keep_up(errors.gap / self.barriers)
        return errors

    def write_gradient(self) -> None:
        """Make the model's gradient Bᵀu."""
        self._clear()
        for atom in self._atoms:
            atom.add_gradient()

    def loss(self) -> float:
        return sum(atom.loss() for atom in self._atoms)

    def quadratic_loss(self) -> float:
        return sum(atom.loss() for atom in self._atoms if isinstance(atom, Quadratic))


def _ordinary_mean(sizes: Array) -> float:
    if not sizes.size:
        return 0.0
    return float(np.minimum(sizes, _TRIM_RATIO * max(median(sizes), 1.0)).mean())


def _combined(errors: list[Errors]) -> Errors:
    return Errors(sum(e.gap for e in errors), max((e.mismatch for e in errors), default=0.0))
