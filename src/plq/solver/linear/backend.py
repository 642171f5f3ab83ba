"""The back end for any matrix: a factorisation, corrected by conjugate gradients."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from plq.arrays import Array
from plq.solver.interfaces import Backend, LocalModel
from plq.solver.linear.design import Design
from plq.solver.linear.factorisations import column_squares, for_shape
from plq.solver.vectors import move

_MOST_CORRECTIONS = 12
# Corrections end at a direction that only the shift holds, or once rounding makes their size grow.
_FLAT, _DIVERGING = 1e8, 1e4
_UNIT_SHARE = 1e-2
_SETTLED = 1e-16  # a correction's share of the decrement, which goes as its square
_REGULARIZATION, _SOFTENING, _MOST_SOFTENING = 1e-11, 30.0, 1e8
_ACCURATE = 1e-8  # the share of the squared force that a step may leave
_HIDDEN_SHARE, _ROUNDING = 1e-5, 1e-12  # of the gradient's work over the residuals, and the offset


def inverse_squares(squares: Array) -> Array:
    """Return the weight of each squared force in the decrement, from the columns' squares."""
    return _UNIT_SHARE / np.where(squares > 0, squares, 1.0)


class LinearBackend(Backend):
    """Residuals J x - offset."""

    stiffness = 1e8
    #: The factor by which the weights of the general rows are capped lower than the others'.
    relief = 1.0

    def __init__(self, design: Design, offset: Array) -> None:
        self.design, self._offset = design, offset
        self.factorisation = self.factorisation_for(design.A)
        self.inverse_squares = inverse_squares(column_squares(design.A) + column_squares(design.E))
        self.x = np.zeros(design.A.shape[1])
        self.residual, self.step = np.zeros((2, len(offset)))

    def factorisation_for(self, A: Any) -> Any:
        return for_shape(A, self.design.fills_in)

    def reset(self) -> None:
        self.x.fill(0.0)
        self.softening = self._enough_softening = 1.0
        self._may_soften = True
        self.restore()

    def regularization(self, centre: float, first: int) -> float:
        factor = self.softening * (self.relief if first < self.design.A.shape[0] else 1.0)
        return _REGULARIZATION * factor * min(centre, 1.0)  # T shrinks with the residuals

    def soften(self) -> bool:
        """Huge weights drown the directions that only the curve of a cone holds."""
        if not (self.hessian.is_coupled and self._may_soften) or self._is_accurate():
            self._enough_softening = self.softening
            return False
        self.softening *= _SOFTENING
        if self.softening > _MOST_SOFTENING:  # the barriers are not the cause
            self.softening, self._may_soften = self._enough_softening, False
        return True

    def _is_accurate(self) -> bool:
        if self._is_exact:
            return True
        force, units = self._force, self.inverse_squares
        left = force - self.design.hessian_times(self.hessian, self.x_step)
        return bool(left**2 @ units <= _ACCURATE * (force**2 @ units))

    def restore(self) -> None:
        self.residual[:] = self.design.times(self.x) - self._offset

    def factor(self, model: LocalModel) -> None:
        self.hessian = self.design.hessian(model)
        self._is_exact = self.factorisation.factor(self.hessian)

    def decrement(self, gradient: Array) -> float:
        """Add a share of the decrement at unit weights, as a shifted factor can hide a force."""
        force = self.find_step(gradient)
        return abs(float(force @ self.x_step)) + float(force**2 @ self.inverse_squares)

    def promises_at_most(self, gradient: Array, allowed: float) -> bool:
        return self.decrement(gradient) <= allowed and self.hides_no_force(gradient, allowed)

    def hides_no_force(self, gradient: Array, allowed: float) -> bool:
        """Say whether what the last solve left of the force could do little work over x.

        Rows a million times heavier than the others leave the others' curvature to rounding.
        """
        if self._is_exact:
            return True
        left = self.design.transposed_times(gradient)
        left += self.design.hessian_times(self.hessian, self.x_step)
        sizes = _HIDDEN_SHARE * np.abs(self.residual) + _ROUNDING * np.abs(self._offset)
        return bool(np.abs(left) @ np.abs(self.x) <= allowed + np.abs(gradient) @ sizes)

    def find_step(self, gradient: Array) -> Array:
        force = -self.design.transposed_times(gradient)
        self.x_step = self.factorisation.solve(force)
        if not self._is_exact:
            self._correct(force)
        return force

    def _correct(self, force: Array) -> None:
        """Run conjugate gradients on what the step leaves of the force, as long as they gain."""
        step, least = self.x_step, np.inf
        enough, self.x_step = _SETTLED * abs(force @ step), step.copy()
        for size, _ in islice(self.descend(force, step, _FLAT), _MOST_CORRECTIONS + 1):
            if 0 <= size < least:
                least, self.x_step = size, step.copy()
            if not enough < size < _DIVERGING * least:
                return

    def descend(self, force: Array, step: Array, flat: float) -> Iterator[tuple[float, Array]]:
        """Improve a step in place by conjugate gradients, with the factorisation to precondition.

        Before each move, yield the decrement that the factorisation sees left, and the force left.
        Stop at a direction whose curvature it overstates by the factor `flat`.
        """
        solve = self.factorisation.solve
        left = force - self.design.hessian_times(self.hessian, step) if step.any() else force.copy()
        direction = solve(left)
        promised = float(left @ direction)
        while True:
            yield promised, left
            image = self.design.hessian_times(self.hessian, direction)
            curvature = float(direction @ image)
            if not 0 < promised < flat * curvature:
                return
            step += promised / curvature * direction
            left -= promised / curvature * image
            corrected, before = solve(left), promised
            promised = float(left @ corrected)
            direction = corrected + promised / before * direction

    def solve(self, gradient: Array) -> None:
        self._force = self.find_step(gradient)
        self.step[:] = self.design.times(self.x_step)

    def advance(self, length: float) -> float:
        move(self.x, self.x_step, length)
        return move(self.residual, self.step, length)
