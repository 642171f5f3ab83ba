"""The back end for an operator: conjugate gradients, preconditioned by what is known of it.

An inexact step leaves the atoms' conditions exact, since they read the step that was taken. Its
whole error is a force on x, which the stopping test measures afresh.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plq.arrays import Array
from plq.solver.interfaces import LocalModel
from plq.solver.interruption import stop_if_interrupted
from plq.solver.linear.backend import LinearBackend
from plq.solver.linear.banded import Banded, narrow_order
from plq.solver.linear.design import Design, Hessian
from plq.solver.linear.factorisations import Sparse
from plq.solver.linear.operators import Operator

_MOST_STEPS = 2000
# The share of the decrement that a step may leave, as the preconditioner measures it.
_LEFT_BY_A_STEP = 1e-6
_LEFT_AT_UNIT_WEIGHTS = 1e-4
_ROUNDING = 1e-24  # a share that no step need go below
# The preconditioner may overstate a curvature by this factor, beyond which a factorisation would
# lose it to rounding too. The stopping test assumes the worst.
_WORST_CONDITION = 1e14


class Preconditioner:
    """A factorisation of the known rows, with only a diagonal for the opaque ones."""

    def __init__(self, A: Operator) -> None:
        self._A, self._sparse = A, Sparse(A.known)
        order = narrow_order(A.known)
        self._banded = None if order is None else Banded(A.known, *order)

    def factor(self, hessian: Hessian) -> bool:
        squares = self._A.opaque_squares(hessian.scaled_back)
        P = hessian.P + (squares if hessian.P.ndim == 1 else sparse.diags_array(squares))
        self._chosen = self._sparse if hessian.is_coupled or not self._banded else self._banded
        self._chosen.factor(Hessian(hessian.R, P))
        return False

    def solve(self, vector: Array) -> Array:
        return self._chosen.solve(vector)


class _Estimate(NamedTuple):
    """Twice the decrease that a step gains, and twice what the preconditioner sees left."""

    gained: float
    promised: float
    left: Array  # of the force


class MatrixFreeBackend(LinearBackend):
    """Residuals J x - offset, where the general rows of J are an `Operator`."""

    def factorisation_for(self, A: Any) -> Preconditioner:
        return Preconditioner(A)

    def factor(self, model: LocalModel) -> None:
        super().factor(model)
        self.x_step = np.zeros_like(self.x)

    def find_step(self, gradient: Array) -> Array:
        """Go on from the last step under this curvature: a corrector is near its predictor."""
        force = -self.design.transposed_times(gradient)
        for gained, promised, left in self._descent(force):
            # Large weights hide a force from the preconditioner, but not from the stopping test.
            is_balanced = left**2 @ self.inverse_squares <= _LEFT_AT_UNIT_WEIGHTS * gained
            if promised <= (_LEFT_BY_A_STEP if is_balanced else _ROUNDING) * gained:
                break
        return force

    def decrement(self, gradient: Array) -> float:
        return min(bound for _, bound in self._decrement_bounds(gradient))

    def promises_at_most(self, gradient: Array, allowed: float) -> bool:
        """Never take the little that unfinished conjugate gradients gained for all there is."""
        for least, most in self._decrement_bounds(gradient):
            if not least <= allowed < most:
                return most <= allowed and self.hides_no_force(gradient, allowed)
        return False

    def _decrement_bounds(self, gradient: Array) -> Iterator[tuple[float, float]]:
        force = -self.design.transposed_times(gradient)
        at_unit_weights = float(force**2 @ self.inverse_squares)
        self.x_step = np.zeros_like(self.x)
        for gained, promised, _ in self._descent(force):
            least = at_unit_weights + gained
            yield least, least + _WORST_CONDITION * promised

    def _descent(self, force: Array) -> Iterator[_Estimate]:
        """Improve the step in place, for as long as the caller asks."""
        step = self.x_step
        for promised, left in islice(self.descend(force, step, _WORST_CONDITION), _MOST_STEPS):
            yield _Estimate(float(step @ (force + left)), abs(promised), left)
            stop_if_interrupted()


def backend_for(design: Design, offset: Array) -> LinearBackend:
    """Return the back end that suits the design's general rows."""
    kind = MatrixFreeBackend if isinstance(design.A, Operator) else LinearBackend
    return kind(design, offset)
